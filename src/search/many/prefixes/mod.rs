//! An exact join of sets by their rarest elements: the prefix filter (Chaudhuri et al. 2006; Xiao et al. 2008).
//!
//! Put all elements in one order, the rarest first. If two sets share many, the first that they share comes early in
//! both. So each row is listed under the elements of a short *prefix*, and a search looks under those of its own. What
//! pages of one site have in common comes last, and plays no part. Any order would find every pair, so the counts
//! behind it need only be rough.
//!
//! The lists last for one join, and large ones lie in scratch files.

mod build;
mod lists;
mod parities;
mod rarity;
mod rule;

use std::cell::LazyCell;

use rustc_hash::FxHashSet;

use self::lists::{Entry, Lists, token_of};
use self::rarity::Rarity;
pub(in crate::search) use self::rule::Rule;
use crate::error::Result;
use crate::metric::Point;
use crate::search::collector::Collector;
use crate::search::measure;
use crate::search::plan::JoinCosts;
use crate::snapshot::Corpus;
use crate::storage::ScratchArray;

/// A search may always waste this much, about a millisecond, before it is left to the buckets.
const LEAST_PATIENCE: usize = 5_000_000;

pub(in crate::search) struct Prefixes {
    rule: Rule,
    rarity: Rarity,
    lists: Lists,
    /// Those of each listed row, one row after another.
    parities: ScratchArray<u64>,
    costs: JoinCosts,
    /// A search gives up once it has wasted more.
    patience: usize,
}

impl Prefixes {
    /// Tells it what a search through the buckets has been seen to waste. Sets that are drawn from few elements have no
    /// rare ones, and for them the buckets are the better way after all.
    pub fn allow_waste(&mut self, of_buckets: usize) {
        if let Rule::Jaccard(_) = self.rule {
            self.patience = of_buckets.max(LEAST_PATIENCE);
        }
    }

    /// Offers the collector every listed row that may be near. It returns false if it has given up.
    pub fn search(&self, corpus: &Corpus, point: &Point, collector: &mut Collector) -> Result<bool> {
        let elements = self.rule.elements_of(point);
        let size = elements.len();
        let mut search =
            Search { prefixes: self, corpus, point, size, parities: Vec::new(), met: FxHashSet::default() };
        match self.rule {
            Rule::Jaccard(_) => {
                search.parities = parities::of(elements);
                for (position, element) in self.rarity.prefix(elements, self.rule.prefix_len(size)) {
                    let sizes = self.rule.least_partner(size)..=self.rule.reach(size, position);
                    if !search.visit(self.lists.find(token_of(element), sizes), collector)? {
                        return Ok(false);
                    }
                }
            }
            // A row's prefix may lie anywhere in what holds it.
            Rule::ShareOfRow(_) => {
                let ranks = LazyCell::new(|| self.rarity.sorted_ranks(elements));
                let is_listed = |&&element: &&u64| !self.lists.find(token_of(element), 0..=u32::MAX).is_empty();
                for &element in elements.iter().filter(is_listed) {
                    let position = ranks.partition_point(|&rank| rank < self.rarity.rank(element));
                    let sizes = 0..=self.rule.largest_held(size - position);
                    search.visit(self.lists.find(token_of(element), sizes), collector)?;
                }
            }
        }
        Ok(true)
    }
}

struct Search<'a> {
    prefixes: &'a Prefixes,
    corpus: &'a Corpus,
    point: &'a Point,
    size: usize,
    /// Empty if the rule has no use for them.
    parities: Vec<u64>,
    /// The rows that have been measured. A row stands in several lists.
    met: FxHashSet<(u32, u32)>,
}

impl Search<'_> {
    /// Returns false if the search has wasted too much.
    #[inline]
    fn visit(&mut self, places: std::ops::Range<usize>, collector: &mut Collector) -> Result<bool> {
        let Prefixes { lists, costs, patience, .. } = self.prefixes;
        let scope = collector.scope;
        for entry in lists.left(places, |row| scope.admits.is_none_or(|admits| admits(row))) {
            if collector.is_final() {
                break;
            }
            collector.work.sketches += 1;
            let address = entry.address();
            if self.may_be_near(entry) && scope.admits(address) && self.met.insert((address.segment, address.row)) {
                collector.work.items += 1;
                measure::one(self.corpus.rows(address.segment), address, self.point, collector)?;
            }
            if costs.waste(collector) > *patience {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn may_be_near(&self, entry: &Entry) -> bool {
        let Some(most) = self.prefixes.rule.most_differing(self.size, entry.size as usize) else { return true };
        let theirs = || &self.prefixes.parities[entry.parities as usize..][..parities::words(entry.size as usize)];
        self.size <= entry.reach as usize && parities::least_differing(&self.parities, theirs()) <= most
    }
}
