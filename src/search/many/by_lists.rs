//! Finding the rows within a radius of many points, list by list.
//!
//! Under a radius the bound never moves, so each point's buckets are known before any is scanned. The loop can then be
//! turned inside out: each list is read once, and scanned for all the points that want it while it is in the cache. The
//! buckets, the survivors and so the hits are those of a [walk](crate::search::segment::walk).

use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::family::{Bucket, Effort, ProbeState, Scanner, SearchParams};
use crate::kernel::{Candidate, LANES, List};
use crate::search::collector::Collector;
use crate::search::measure;
use crate::search::scope::SegmentSearch;
use crate::search::stopping::{Findings, StoppingRule, Verdict};
use crate::snapshot::HashTables;
use crate::storage::PageCache;

/// A point with more survivors than this is left to a walk, which need not hold them all, and may end at its first hit.
/// It allows ten for each of the hits that make a crowd.
const MOST_SURVIVORS: usize = 1024;
/// Survivors are measured this many at a time, so that their cache misses overlap.
const ITEMS_AT_ONCE: usize = 16;

/// One point's search of the segment.
struct Member<'a> {
    scanner: Box<dyn Scanner + 'a>,
    bound: f64,
    /// It wants no row before this one.
    first_row: u32,
    /// `None` once they are too many.
    survivors: Option<Vec<Candidate>>,
}

/// A member wants a bucket.
struct Visit {
    bucket: Bucket,
    member: u32,
}

/// Whether a ball holds more rows than were calibrated for, so that it needs more buckets than a join chooses.
pub(in crate::search) fn is_crowded(collector: &Collector) -> bool {
    collector.len() > Effort::MOST_HITS
}

/// Carries out searches of one segment, each for the collector at its place. One that meets a crowd loses its
/// collector, and one that has none is passed over.
pub(in crate::search) fn search(
    searches: &[SegmentSearch],
    params: SearchParams,
    collectors: &mut [Option<Collector>],
) -> Result<()> {
    let mut members = Vec::with_capacity(searches.len());
    let mut places = Vec::with_capacity(searches.len());
    let mut visits = Vec::new();
    let mut buckets = Vec::new();
    for (&search, place) in searches.iter().zip(collectors) {
        let Some(collector) = place else { continue };
        let Some(first_row) = collector.scope.first_row_in(search.number) else { continue };
        if collector.is_final() {
            continue;
        }
        let bound = collector.bound();
        let scanner = choose_buckets(search, params, bound, &mut buckets)?;
        visits.extend(buckets.drain(..).map(|bucket| Visit { bucket, member: members.len() as u32 }));
        members.push(Member { scanner, bound, first_row, survivors: Some(Vec::new()) });
        places.push((search, place));
    }

    visits.sort_unstable_by_key(|visit| visit.bucket.keys.map(|[first, _]| first));
    for visits in visits.chunk_by(|a, b| a.bucket.keys == b.bucket.keys) {
        scan_list(searches[0].segment.tables()?, visits, &mut members)?;
    }

    for (member, (search, place)) in members.into_iter().zip(places) {
        let is_answered = match member.survivors.zip(place.as_mut()) {
            Some((survivors, collector)) => offer(search, survivors, collector)? && !is_crowded(collector),
            None => false,
        };
        place.take_if(|_| !is_answered);
    }
    Ok(())
}

fn choose_buckets<'a>(
    search: SegmentSearch<'a>,
    params: SearchParams,
    bound: f64,
    buckets: &mut Vec<Bucket>,
) -> Result<Box<dyn Scanner + 'a>> {
    let tables = search.segment.tables()?;
    let (mut probe, scanner) = tables.hashing(search.space)?.probe(search.point, params);
    let stopping = StoppingRule::new(params, None);
    let findings = Findings { bound, rows_within: 0, recaptures: None, dimension: search.space.coordinates() };

    while stopping.judge(probe.coverage(bound), &findings) != Verdict::Stop {
        let chosen = buckets.len();
        probe.advance(ProbeState { bound, scanned: 0, rows: tables.postings.entries(0) }, buckets);
        if buckets.len() == chosen {
            break;
        }
    }
    Ok(scanner)
}

/// Scans one list for all its visits.
fn scan_list(tables: &HashTables, visits: &[Visit], members: &mut [Member]) -> Result<()> {
    let list = tables.request(visits[0].bucket, PageCache::Warm)?.take()?;

    // Each member may want only the rows after its own, and members have neighbouring rows. A bucket is in order of
    // row, so that spares about half its blocks. An entry also stands for its row's copies, which come later.
    let first_row = visits.iter().map(|visit| members[visit.member as usize].first_row).min().unwrap_or(0);
    let copied = tables.copied_rows()?;
    let is_wanted = |rows: &[u32; LANES]| rows.iter().any(|&row| row >= first_row) || copied.may_hold_any(rows);
    let stretches_of = |run: Range<usize>| {
        run.clone().step_by(MOST_SURVIVORS).map(move |first| list.slice(first, MOST_SURVIVORS.min(run.end - first)))
    };
    let stretches: Vec<List> = list.runs(is_wanted).flat_map(stretches_of).collect();

    for visit in visits {
        let member = &mut members[visit.member as usize];
        for &stretch in &stretches {
            let Some(survivors) = &mut member.survivors else { break };
            let first_new = survivors.len();
            member.scanner.scan(stretch, visit.bucket.value, member.bound, survivors);

            // Dropping at once what is not wanted makes the count the same whoever the other members are.
            let is_unwanted = |new: &mut Candidate| new.row() < member.first_row && !copied.may_hold_any(&[new.row()]);
            survivors.extract_if(first_new.., is_unwanted).for_each(drop);
            member.survivors.take_if(|survivors| survivors.len() > MOST_SURVIVORS);
        }
    }
    Ok(())
}

/// Offers the collector the survivors and their copies, the most promising first. Returns false if
/// the copies are a crowd.
fn offer(search: SegmentSearch, mut survivors: Vec<Candidate>, collector: &mut Collector) -> Result<bool> {
    survivors.sort_unstable();
    let mut met = FxHashSet::default();
    survivors.retain(|survivor| met.insert(survivor.row()));

    let postings = &search.segment.tables()?.postings;
    for group in survivors.chunks(ITEMS_AT_ONCE) {
        for survivor in group.iter().filter(|_| collector.scope.copies) {
            if postings.copies_of(survivor.row())?.len() > Effort::MOST_HITS {
                return Ok(false);
            }
        }
        measure::scan_entries(search, group.iter().map(|survivor| survivor.row()).collect(), collector)?;
    }
    Ok(true)
}
