//! A join as it goes on, a wave of members at a time. `pairs`, `clusters` and `dedup` all drive one.
//!
//! It starts with the index's own buckets. Where pages share a template those are crowded, and each member measures
//! many rows in vain. Once that waste has come to a good part of what [`Prefixes`] would cost to build, they are built,
//! and the rest of the join goes through them. So a join that does not need them never pays for them.

use std::sync::Arc;

use crate::error::Result;
use crate::job::{Job, Stage};
use crate::metric::Space;
use crate::search::collector::Collector;
use crate::search::collector::Found;
use crate::search::many::batch::{Among, Members, QueryBatch};
use crate::search::many::prefixes::{Prefixes, Rule};
use crate::search::plan::{JoinCosts, QueryOrigin};
use crate::search::query::{Accuracy, Join};
use crate::search::scope::Scope;
use crate::search::searcher::Searcher;
use crate::snapshot::{Corpus, RowAddress, RowSet, Snapshot};
use crate::storage::Rows;

/// The most members in a wave. With more, few more would share each list, and the first results
/// would be long in coming.
const LONGEST_WAVE: usize = 1 << 14;
/// A wave is at most this many times what the last one answered, which bounds what is dropped when one is cut short.
const WAVE_GROWTH: usize = 2;
/// With fewer, waves would often be too short to share among threads.
const SPARE_HITS: usize = 512;
pub(crate) struct Joiner {
    join: Join,
    snapshot: Arc<Snapshot>,
    space: Space,
    /// Whether the members are the snapshot's own rows, which want all their neighbours. Others want any one.
    is_self_join: bool,
    /// The only rows that can have a neighbour, if that is not all.
    joinable: Option<RowSet>,
    prefixes: Option<Prefixes>,
    costs: JoinCosts,
    /// What may yet be wasted before prefixes are built. `None` if they cannot serve this join, or have been built.
    allowance: Option<usize>,
    /// The most that any one member has wasted.
    worst_waste: usize,
    wave: usize,
}

/// A row, and those that were found near it.
pub(crate) struct Neighbourhood {
    pub row: RowAddress,
    pub found: Vec<Found>,
}

/// One member's neighbours.
struct Answer {
    found: Vec<Found>,
    waste: usize,
}

impl Joiner {
    /// For the rows of a snapshot among themselves. `None` if it has never had a record.
    pub fn of_rows(join: Join, snapshot: &Arc<Snapshot>) -> Result<Option<Self>> {
        let Some(space) = snapshot.schema.space() else { return Ok(None) };
        let joinable = colliding_rows(join, &snapshot.corpus, space)?;
        Self::new(join, snapshot, space, true, joinable).map(Some)
    }

    /// For other items, each of which wants to know of any one row that is near it.
    pub fn against(join: Join, snapshot: &Arc<Snapshot>) -> Result<Option<Self>> {
        snapshot.schema.space().map(|space| Self::new(join, snapshot, space, false, None)).transpose()
    }

    fn new(
        join: Join,
        snapshot: &Arc<Snapshot>,
        space: &Space,
        is_self_join: bool,
        joinable: Option<RowSet>,
    ) -> Result<Self> {
        space.check_records_are_comparable()?;
        if join.is_by_containment() {
            space.check_has_members()?;
        }
        let costs = JoinCosts::of(&snapshot.corpus);
        let members = joinable.as_ref().map_or(snapshot.corpus.len(), RowSet::len);
        Ok(Self {
            join,
            snapshot: snapshot.clone(),
            space: space.clone(),
            is_self_join,
            joinable,
            prefixes: None,
            costs,
            allowance: costs.allowance(join, space, members),
            worst_waste: 0,
            wave: 1,
        })
    }

    /// How many members to give [`Joiner::find`] next.
    pub fn wave(&self) -> usize {
        self.wave
    }

    /// The most hits to ask of a wave whose first hits may make the searches after them needless. In a flood, each
    /// member would find the same rows again.
    pub fn few_hits(&self) -> usize {
        SPARE_HITS + 2 * self.wave
    }

    /// If not, the row need not be a member.
    pub fn may_have_neighbours(&self, row: RowAddress) -> bool {
        self.joinable.as_ref().is_none_or(|rows| rows.contains(row))
    }

    /// The later neighbours of the next so many rows from `next` on, moving it past them. It leaves out rows that are
    /// `gone`, and those that can have none. `None` once no row is left.
    pub fn next_rows(
        &mut self,
        next: &mut RowAddress,
        gone: Option<&RowSet>,
        most_hits: usize,
        job: &Job,
        stage: &'static str,
    ) -> Result<Option<Vec<Neighbourhood>>> {
        let corpus = &self.snapshot.corpus;
        let is_member =
            |&row: &RowAddress| self.may_have_neighbours(row) && gone.is_none_or(|gone| !gone.contains(row));
        let rows: Vec<RowAddress> = corpus.live_from(*next).filter(is_member).take(self.wave).collect();
        let Some(&first) = rows.first() else { return Ok(None) };

        let stage = Stage { name: stage, done: corpus.number_of(first), total: corpus.all_rows() };
        let found = self.find(Members::Rows(&rows, Among::Later), gone, most_hits, job, stage)?;
        *next = rows[found.len() - 1].successor();
        Ok(Some(rows.into_iter().zip(found).map(|(row, found)| Neighbourhood { row, found }).collect()))
    }

    /// The neighbours of the first so many members, in no order. It answers at least one, and stops once it has more
    /// than `most_hits` in all. Rows that are `gone` are passed over, and must be so in every later call.
    pub fn find(
        &mut self,
        members: Members,
        gone: Option<&RowSet>,
        most_hits: usize,
        job: &Job,
        stage: Stage,
    ) -> Result<Vec<Vec<Found>>> {
        if self.allowance == Some(0) {
            self.build_prefixes(job)?;
        }
        let answers = self.answer(members, gone, most_hits, job, stage)?;

        for answer in &answers {
            self.allowance = self.allowance.map(|left| left.saturating_sub(answer.waste));
            self.worst_waste = self.worst_waste.max(answer.waste);
        }
        if let Some(prefixes) = &mut self.prefixes {
            prefixes.allow_waste(self.worst_waste);
        }
        let answered = if answers.len() < members.len() { answers.len() } else { self.wave };
        self.wave = (WAVE_GROWTH * answered).min(LONGEST_WAVE);
        Ok(answers.into_iter().map(|answer| answer.found).collect())
    }

    fn answer(
        &self,
        members: Members,
        gone: Option<&RowSet>,
        most_hits: usize,
        job: &Job,
        stage: Stage,
    ) -> Result<Vec<Answer>> {
        let Join { neighbours, accuracy, mask } = self.join;
        let is_left = |row: RowAddress| gone.is_none_or(|gone| !gone.contains(row));
        let scope = Scope {
            admits: if gone.is_some() { Some(&is_left) } else { None },
            ends_at_any_hit: !self.is_self_join,
            ..Scope::EVERYTHING
        };
        let searcher = Searcher {
            corpus: &self.snapshot.corpus,
            space: &self.space,
            accuracy,
            origin: QueryOrigin::Record,
            scope,
        };
        let prefixes = self.prefixes.as_ref();
        let batch = QueryBatch { searcher, members, wanted: neighbours, mask, timeout: None, prefixes, job, stage };

        let answer = |_, collector: Collector| {
            Ok(Answer { found: collector.found().collect(), waste: self.costs.waste(&collector) })
        };
        // Using up the allowance ends a wave too, as if it were so many hits.
        let hits_per_waste = self.allowance.map_or(0.0, |left| (most_hits as f64 / left as f64).min(most_hits as f64));
        batch.run_until(
            answer,
            |answer| answer.found.len() + (answer.waste as f64 * hits_per_waste) as usize,
            most_hits,
        )
    }

    fn build_prefixes(&mut self, job: &Job) -> Result<()> {
        let least = 1.0 - self.join.radius();
        let rule = if self.join.is_by_containment() { Rule::ShareOfRow(least) } else { Rule::Jaccard(least) };
        let corpus = &self.snapshot.corpus;
        let rows = self.joinable.clone().unwrap_or_else(|| corpus.live_rows().into());

        let (mut prefixes, listed) = Prefixes::build(rule, corpus, &self.space, &rows, self.is_self_join, job)?;
        prefixes.allow_waste(self.worst_waste);
        self.prefixes = Some(prefixes);
        self.joinable = self.is_self_join.then_some(listed);
        self.allowance = None;
        Ok(())
    }
}

/// If the corpus is one segment whose rows would meet only in their own buckets, the rows that could meet any.
/// The others, which in most corpora are most, need not be hashed again to be told that they have no neighbour.
fn colliding_rows(join: Join, corpus: &Corpus, space: &Space) -> Result<Option<RowSet>> {
    let [segment] = &corpus.segments[..] else { return Ok(None) };
    if corpus.tail.live() > 0 || join.accuracy == Accuracy::Exact {
        return Ok(None);
    }
    if !segment.tables()?.hashing(space)?.probes_only_own_buckets(join.params()) {
        return Ok(None);
    }
    let rows = segment.tables()?.postings.rows_with_company()?;
    if rows.max().is_some_and(|row| row >= segment.rows.len()) {
        return Err(segment.tables()?.postings.malformed_list());
    }
    Ok(Some(RowSet::from(vec![rows - &*segment.dead])))
}
