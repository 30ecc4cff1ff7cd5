//! Building the lists in two passes over the rows: one to count their elements, and one to take their prefixes.

use std::time::Instant;

use super::lists::{Entry, Lists, token_of};
use super::rarity::Rarity;
use super::{Prefixes, Rule, parities};
use crate::error::Result;
use crate::job::Job;
use crate::metric::Space;
use crate::search::plan::JoinCosts;
use crate::snapshot::{Corpus, RowSet};
use crate::storage::{Folder, ScratchArray, ScratchWriter, Sorter};

/// A word with its space takes about this much of a text, and an integer a little more of a set.
const BYTES_PER_ELEMENT: usize = 6;

/// The entries and parities of some rows. Each entry counts its parities from the start of these.
#[derive(Default)]
struct Listing {
    entries: Vec<Entry>,
    parities: Vec<u64>,
}

struct Builder<'a> {
    rule: Rule,
    corpus: &'a Corpus,
    space: &'a Space,
    rows: &'a RowSet,
    job: &'a Job,
}

impl Prefixes {
    /// Lists these rows, and says which of them stand in any list. In a self-join only they will search.
    pub(in crate::search) fn build(
        rule: Rule,
        corpus: &Corpus,
        space: &Space,
        rows: &RowSet,
        is_self_join: bool,
        job: &Job,
    ) -> Result<(Self, RowSet)> {
        let start = Instant::now();
        let builder = Builder { rule, corpus, space, rows, job };
        let costs = JoinCosts::of(corpus);
        let mut rarity = Rarity::new(rows.len() * costs.row / BYTES_PER_ELEMENT, is_self_join, job.memory());
        builder.count(&mut rarity)?;
        let (unsorted, parities) = builder.list(&rarity)?;
        let (entries, listed) = sort(unsorted, is_self_join, job)?;

        let lists = Lists::new(entries, job.memory());
        log::info!("listed the prefixes of {} rows in {:.1?}: {} entries", rows.len(), start.elapsed(), lists.len());
        Ok((Self { rule, rarity, lists, parities, costs, patience: usize::MAX }, listed))
    }
}

impl Builder<'_> {
    fn count(&self, rarity: &mut Rarity) -> Result<()> {
        for (segment, rows) in self.rows.segments() {
            let stored = self.corpus.rows(segment);
            let gather = |rows: &[u32]| {
                let mut elements = Vec::new();
                for &row in rows {
                    elements.extend_from_slice(self.rule.elements_of(&self.space.point_at(stored, row)?));
                }
                Ok(elements)
            };
            self.job.for_each_run("counting", rows.iter(), 2 * stored.item_bytes(), gather, |elements| {
                rarity.count(&elements);
                Ok(())
            })?;
        }
        Ok(())
    }

    fn list(&self, rarity: &Rarity) -> Result<(Sorter, ScratchArray<u64>)> {
        let job = self.job;
        let mut entries = Sorter::new(&Folder::scratch(), size_of::<Entry>(), Sorter::main_share(job));
        let mut parities = ScratchWriter::new(job);
        for (segment, rows) in self.rows.segments() {
            let list = |rows: &[u32]| self.listing(segment, rows, rarity);
            job.for_each_run("listing", rows.iter(), 2 * self.corpus.rows(segment).item_bytes(), list, |listing| {
                for mut entry in listing.entries {
                    entry.parities += parities.len() as u64;
                    entries.push(entry.key(), bytemuck::bytes_of(&entry), job)?;
                }
                parities.extend(&listing.parities)
            })?;
        }
        Ok((entries, parities.finish()?))
    }

    fn listing(&self, segment: u32, rows: &[u32], rarity: &Rarity) -> Result<Listing> {
        let rule = self.rule;
        let mut listing = Listing::default();
        for &row in rows {
            let point = self.space.point_at(self.corpus.rows(segment), row)?;
            let elements = rule.elements_of(&point);
            let size = elements.len();

            let earlier = listing.entries.len();
            listing.entries.extend(rarity.prefix(elements, rule.prefix_len(size)).map(|(position, element)| Entry {
                token: token_of(element),
                size: size as u32,
                reach: rule.reach(size, position),
                segment,
                row,
                padding: 0,
                parities: listing.parities.len() as u64,
            }));
            if listing.entries.len() > earlier && matches!(rule, Rule::Jaccard(_)) {
                listing.parities.extend(parities::of(elements));
            }
        }
        Ok(listing)
    }
}

/// The entries in order, and their rows. In a self-join, an entry is left out if none in its list is within its reach:
/// that is all of them, for pages that share a template and nothing else.
fn sort(unsorted: Sorter, is_self_join: bool, job: &Job) -> Result<(ScratchArray<Entry>, RowSet)> {
    let mut entries = ScratchWriter::new(job);
    let mut listed = RowSet::default();
    let mut keep = |entry: Entry| {
        listed.insert(entry.address());
        entries.push(entry)
    };

    // The first of a list is its smallest. It is held back until a second shows whether it is of use.
    let mut smallest: Option<Entry> = None;
    let mut held: Option<Entry> = None;
    unsorted.drain(job, |_, bytes| {
        let entry: Entry = bytemuck::pod_read_unaligned(bytes);
        if !is_self_join {
            return keep(entry);
        }
        let Some(first) = smallest.filter(|first| first.token == entry.token) else {
            smallest = Some(entry);
            held = smallest;
            return Ok(());
        };
        if let Some(first) = held.take().filter(|first| first.reach >= entry.size) {
            keep(first)?;
        }
        if entry.reach >= first.size { keep(entry) } else { Ok(()) }
    })?;
    Ok((entries.finish()?, listed))
}
