//! Searching one segment along its links.
//!
//! The query's own bucket is *met* first. Then come rounds, in each of which all the cache misses overlap:
//!
//! 1. Of the rows that have been met, those with the least lower bounds are *refined* by their nodes.
//! 2. The links of the best refined rows are *followed*.
//! 3. The rows that those lead to are met, and given lower bounds by their entries.
//!
//! When the best so many have all been followed, the stopping rule may ask for more. No item is read before the end.
//! Rows that are dead or out of scope lead to their neighbours like any others, but do not count among the best.

use std::cell::Cell;

use crate::error::Result;
use crate::family::{Coder, DEGREE, Effort, QueryCodes};
use crate::kernel::{self, Buffer, Candidate, Gathered, Head, LANES, Line, floats};
use crate::maths::standard_errors;
use crate::search::collector::Collector;
use crate::search::measure::Measurer;
use crate::search::scope::SegmentSearch;
use crate::search::stopping::links::{self as rule, Sightings, Witnesses};
use crate::snapshot::{LinkLayout, Links};

/// A round refines this many rows, or half the number to follow if that is more. Fewer would wait for memory more
/// often, and more would refine what a better row is about to rule out.
const BEAM: usize = 16;

/// A query that is within reach of more buckets than this is served better by the small ones.
const MOST_BUCKETS: usize = 4;

/// Once this many rows have been refined, a search gives up if most of them are dead or out of scope.
const REFINED_ON_TRIAL: usize = 32;

/// These bound the look for lone rows, which is wasted on most queries that make it.
const LONE_FOLLOWED: usize = 48;
const LONE_ROUNDS: usize = 3;
const LONE_BEAM: usize = 32;

/// Buckets are the cheaper way once a search has met one row in this many,
const ROWS_PER_ROW_MET: usize = 8;

/// or this many in all, which bounds its memory.
const MOST_MET: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::search) struct Following {
    /// Its reach says how many rows to follow at least.
    pub effort: Effort,
    /// If it is given, the search does not stop before its own evidence has it miss less than this.
    pub miss_by_evidence: Option<f64>,
    /// A row that is taken not to exist, so that calibration can ask with it.
    pub shunned: Option<u32>,
}

/// What a search has seen. It is kept between the searches of a thread, which spares each its allocations.
#[derive(Default)]
struct Trail {
    sightings: Sightings,
    /// Positions, filled up to whole lines with the one that stands for no row.
    met: Vec<u32>,
    /// For each of those, its lower bound until it is refined, and the product of its signs.
    lower_bounds: Vec<Line>,
    products: Vec<Line>,
    refined: usize,
    /// The refined rows that could be hits, by their estimates, each with its position.
    best: Vec<Candidate>,
    /// The same for all that have not been followed, in no order.
    unfollowed: Vec<Candidate>,
    // The working space of a round.
    chosen: Vec<Candidate>,
    positions: Vec<u32>,
    newcomers: Vec<Candidate>,
}

thread_local! {
    static TRAIL: Cell<Trail> = Cell::default();
}

/// Offers the collector what the links lead to. Returns whether the search can vouch for that.
pub(in crate::search) fn search(
    search: SegmentSearch,
    following: Following,
    collector: &mut Collector,
) -> Result<bool> {
    let Some(links) = search.segment.links() else { return Ok(false) };
    let layout = links.layout(search.space)?;
    let mut follower = Follower {
        query: layout.coder.prepare(search.point, following.effort.errors),
        errors: standard_errors(search.accuracy.miss()).min(3.0) as f32,
        measurer: Measurer::of_entries(search, collector, None),
        // A thread that is ending has none.
        trail: TRAIL.try_with(Cell::take).unwrap_or_default(),
        entries: &[],
        nodes: &[],
        entry_words: layout.coder.entry_words(),
        node_words: layout.coder.node_words(),
        search,
        links,
        layout,
        following,
    };
    let outcome = follower.run();
    let mut trail = follower.trail;
    trail.clear();
    _ = TRAIL.try_with(|kept| kept.set(trail));
    outcome
}

fn keep_least(candidates: &mut Vec<Candidate>, count: usize) {
    if candidates.len() > count {
        candidates.select_nth_unstable(count);
        candidates.truncate(count);
    }
}

impl Trail {
    fn clear(&mut self) {
        self.sightings.forget(&self.met);
        self.met.clear();
        self.lower_bounds.clear();
        self.products.clear();
        self.refined = 0;
        self.best.clear();
        self.unfollowed.clear();
        // An error can end a round before these are ranked.
        self.newcomers.clear();
    }

    /// Merges the newcomers into the best, from the back and without a branch to mispredict.
    fn rank_newcomers(&mut self) {
        let Self { best, newcomers, .. } = self;
        newcomers.sort_unstable();
        let (mut old, mut new) = (best.len(), newcomers.len());
        best.extend_from_slice(newcomers);
        while old > 0 && new > 0 {
            let is_old = best[old - 1] > newcomers[new - 1];
            best[old + new - 1] = best[old - 1].max(newcomers[new - 1]);
            (old, new) = (old - usize::from(is_old), new - usize::from(!is_old));
        }
        best[..new].copy_from_slice(&newcomers[..new]);
        newcomers.clear();
    }

    /// The estimate of the `rank`th best row, counting from 1.
    fn bound(&self, rank: usize) -> f32 {
        self.best.get(rank - 1).map_or(f32::INFINITY, |best| best.lower_bound())
    }
}

struct Follower<'a, 's> {
    search: SegmentSearch<'a>,
    links: &'a Links,
    layout: &'a LinkLayout,
    following: Following,
    query: QueryCodes,
    /// The margin of a node's estimate, in standard errors.
    errors: f32,
    measurer: Measurer<'a, 's>,
    trail: Trail,
    /// The whole tables, of which only what has been met or refined may be read.
    entries: &'a [u32],
    nodes: &'a [u32],
    entry_words: usize,
    node_words: usize,
}

impl<'a> Follower<'a, '_> {
    fn run(&mut self) -> Result<bool> {
        let is_sure = self.explore()?;
        let Trail { best, refined, met, .. } = &self.trail;
        self.measurer.collector.work.sketches += (met.len() + refined) as u64;
        // The best k set a bound that rules out most of the others, unread.
        let (first, rest) = best.split_at(best.len().min(self.search.wanted.k));
        for part in [first, rest] {
            let last = self.measurer.last_wanted(self.query.scanner());
            for best in part {
                let (head, node) = (self.head(best.row()), self.node(best.row()));
                let lower_bound = self.query.lower_bound(head, node, best.lower_bound(), self.errors);
                let candidate = Candidate::new(lower_bound, head.row);
                self.measurer.candidates.waiting.extend((candidate <= last).then_some(candidate));
            }
            self.measurer.measure_best(usize::MAX, self.query.scanner())?;
        }
        Ok(is_sure)
    }

    /// Of a row that has been met.
    fn head(&self, position: u32) -> Head {
        Coder::head(&self.entries[position as usize * self.entry_words..])
    }

    /// Of a row that has been refined.
    fn node(&self, position: u32) -> &'a [u32] {
        &self.nodes[position as usize * self.node_words..][..self.node_words]
    }

    fn explore(&mut self) -> Result<bool> {
        let (k, positions) = (self.search.wanted.k, self.layout.tables.positions);
        let most_met = (positions as usize / ROWS_PER_ROW_MET).min(MOST_MET);
        self.trail.sightings.prepare(positions);
        let mut unprobed = Buffer::padded(&self.query.from_centres, self.query.from_centres.len());
        self.probe(self.query.own_bucket, &mut unprobed)?;

        let (mut probed, mut followed) = (1, rule::rows_to_follow(self.following.effort, k));
        loop {
            let witnesses = self.following.miss_by_evidence.map_or(0, |_| rule::witnesses(k, followed));
            let depth = followed.max(k).max(witnesses);
            while self.round(followed, depth)? {
                let Trail { met, refined, best, .. } = &self.trail;
                if met.len() > most_met || (*refined >= REFINED_ON_TRIAL && 3 * best.len() < *refined) {
                    return Ok(false);
                }
            }
            if self.trail.best.len() < depth {
                // The links lead no further.
                return Ok(false);
            }
            let Some(miss) = self.following.miss_by_evidence else { return Ok(true) };
            let seen = self.witnesses(witnesses);
            if seen.is_unfamiliar() {
                self.look_for_lone_rows(followed.max(LONE_FOLLOWED).max(k))?;
                return Ok(false);
            }

            let next = floats::position_of_least(&unprobed);
            let from_next = bytemuck::cast_slice::<_, f32>(&unprobed)[next as usize];
            if rule::is_within_reach(from_next, self.layout.coder.residuals(), self.trail.bound(k), miss) {
                if probed == MOST_BUCKETS {
                    return Ok(false);
                }
                self.probe(next, &mut unprobed)?;
                probed += 1;
                continue;
            }

            let growth = rule::growth(seen.estimated_miss(k, followed, |rank| self.trail.bound(rank)) / miss as f32);
            if growth <= 1.0 {
                return Ok(true);
            } else if growth.is_nan() || self.trail.met.len() as f32 * growth > most_met as f32 {
                return Ok(false);
            }
            followed = rule::more_to_follow(followed, growth);
        }
    }

    /// Buckets miss a row that lies alone beside a clump. The nearest rows of the clump lead to it, perhaps by way of
    /// other lone rows that the clump outranks, so those are followed out to twice the squared distance of the hits.
    fn look_for_lone_rows(&mut self, followed: usize) -> Result<()> {
        while self.round(followed, followed)? && self.trail.refined < 8 * followed {}
        let distance = self.trail.bound(followed);
        for _ in 0..LONE_ROUNDS {
            let is_lone = |this: &Self, position| rule::is_lone(Coder::spacing(this.head(position)), distance);
            self.choose(2.0 * distance, usize::MAX);
            let mut chosen = std::mem::take(&mut self.trail.chosen);
            chosen.retain(|chosen| is_lone(self, self.trail.met[chosen.row() as usize]));
            keep_least(&mut chosen, LONE_BEAM);
            self.trail.chosen = chosen;
            self.refine()?;

            let mut unfollowed = std::mem::take(&mut self.trail.unfollowed);
            unfollowed.retain(|row| is_lone(self, row.row()));
            self.trail.unfollowed = unfollowed;
            if !self.follow(2.0 * distance) {
                break;
            }
            self.estimate()?;
        }
        Ok(())
    }

    /// Meets the rows of a bucket, and moves its centre among the `unprobed` to infinity.
    fn probe(&mut self, bucket: u32, unprobed: &mut [Line]) -> Result<()> {
        bytemuck::cast_slice_mut(unprobed)[bucket as usize] = f32::INFINITY;
        let Trail { sightings, met, .. } = &mut self.trail;
        let known = met.len();
        sightings.note_run(self.layout.buckets[bucket as usize].clone(), met);
        self.links.file.prefetch_entries(&self.layout.tables, &met[known..]);
        self.measurer.collector.work.buckets += 1;
        self.estimate()
    }

    /// Refines rows that could be among the best `depth`, and follows the best `followed`. Returns whether any were left.
    fn round(&mut self, followed: usize, depth: usize) -> Result<bool> {
        self.measurer.collector.scope.check_time()?;
        self.choose(self.trail.bound(depth), BEAM.max(depth / 2));
        let has_refined = !self.trail.chosen.is_empty();
        if has_refined {
            self.refine()?;
        }
        let has_followed = self.follow(self.trail.bound(followed));
        self.estimate()?;
        Ok(has_refined || has_followed)
    }

    /// Chooses up to `count` rows that have been met and could be within `bound`, each as its place in `met`.
    fn choose(&mut self, bound: f32, count: usize) {
        let Trail { lower_bounds, chosen, .. } = &mut self.trail;
        let is_open = bound.is_infinite() && count <= LANES;
        let limit = if is_open { floats::bound_on_least(lower_bounds, count) } else { self.query.cutoff(bound) };
        chosen.clear();
        // A finite limit keeps out those that have been refined.
        kernel::active().select(bytemuck::cast_slice(lower_bounds), limit.min(f32::MAX), chosen);
        keep_least(chosen, count);
    }

    fn refine(&mut self) -> Result<()> {
        let Trail { positions, chosen, met, .. } = &mut self.trail;
        positions.clear();
        positions.extend(chosen.iter().map(|chosen| met[chosen.row() as usize]));
        self.nodes = self.links.file.nodes(&self.layout.tables, positions, self.measurer.collector.page_cache)?;
        self.trail.refined += self.trail.chosen.len();
        let is_every_row_wanted = self.measurer.is_every_row_wanted();

        for place in 0..self.trail.chosen.len() {
            let (at, position) = (self.trail.chosen[place].row() as usize, self.trail.positions[place]);
            self.trail.lower_bounds[at / LANES].words_mut()[at % LANES] = f32::INFINITY.to_bits();
            let head = self.head(position);
            if self.following.shunned == Some(head.row) {
                continue;
            }
            let by_signs = self.trail.products[at / LANES].floats()[at % LANES];
            let ranked = Candidate::new(self.query.refine(head, self.node(position), by_signs), position);
            self.trail.unfollowed.push(ranked);
            if is_every_row_wanted || self.measurer.stands_for_wanted(head.row)? {
                self.trail.newcomers.push(ranked);
            }
        }
        self.trail.rank_newcomers();
        Ok(())
    }

    /// Meets what the refined rows within `bound` lead to. Returns whether there were any.
    fn follow(&mut self, bound: f32) -> bool {
        let (unfollowed, last, mut left) = (&mut self.trail.unfollowed[..], Candidate::last_within(bound), 0);
        // Those to follow move to the end, without a branch.
        for at in 0..unfollowed.len() {
            let stays = unfollowed[at] > last;
            unfollowed.swap(left, at);
            left += usize::from(stays);
        }
        let count = unfollowed.len();
        for at in left..count {
            let links = &self.node(self.trail.unfollowed[at].row()).as_chunks::<DEGREE>().0[0];
            let Trail { sightings, met, .. } = &mut self.trail;
            let known = met.len();
            sightings.note_links(links, met);
            self.links.file.prefetch_entries(&self.layout.tables, &met[known..]);
        }
        self.trail.unfollowed.truncate(left);
        left < count
    }

    /// Gives the rows that have been met since the last call their lower bounds.
    fn estimate(&mut self) -> Result<()> {
        let Trail { met, lower_bounds, products, .. } = &mut self.trail;
        let done = lower_bounds.len();
        if met.len() == done * LANES {
            return Ok(());
        }
        met.resize(met.len().next_multiple_of(LANES), self.layout.tables.positions);
        let new = &met[done * LANES..];
        self.entries = self.links.file.entries(&self.layout.tables, new, self.measurer.collector.page_cache)?;
        lower_bounds.resize(met.len() / LANES, Line([0; 64]));
        products.resize(met.len() / LANES, Line([0; 64]));
        let out = Gathered { products: &mut products[done..], lower_bounds: &mut lower_bounds[done..] };
        self.query.estimate(self.entries, new.as_chunks().0, out);
        Ok(())
    }

    /// How the best `count` rows were met.
    fn witnesses(&self, count: usize) -> Witnesses {
        let Trail { best, sightings, .. } = &self.trail;
        let witness =
            |best: &Candidate| (sightings.of(best.row()), best.lower_bound(), Coder::spacing(self.head(best.row())));
        Witnesses::of(best.iter().take(count).map(witness))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_failed_leaves_no_row_to_the_next() {
        let mut trail = Trail::default();
        trail.sightings.prepare(100);
        trail.newcomers.push(Candidate::new(1.0, 99));
        trail.clear();

        trail.newcomers.push(Candidate::new(2.0, 5));
        trail.rank_newcomers();
        assert_eq!(trail.best, [Candidate::new(2.0, 5)]);
    }
}
