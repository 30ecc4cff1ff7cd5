//! The connected components of the near pairs.
//!
//! Rows are paired in order, and each pair unites two components. A row with many neighbours has met a flood, whose
//! pairs would be far too many. Its component is then explored to the end, breadth first, and a row that has been
//! reached is never measured again.

use std::fmt;

use serde::Serialize;

use super::Index;
use crate::error::Result;
use crate::job::{Job, Stage};
use crate::record::Id;
use crate::search::{Among, Found, Joiner, Members, Neighbourhood, Search};
use crate::snapshot::{Corpus, RowAddress, RowSet};
use crate::storage::{Rows, ScratchArray};

/// With fewer neighbours, a row's pairs cost less than the short waves of an exploration would.
const FLOOD: usize = 16;
const STAGE: &str = "clustering";

/// Records that are linked by a chain of near pairs. Two of them may be far apart.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cluster {
    /// Its number, from 0.
    pub cluster: u64,
    /// Two or more, in the order in which they were added.
    pub ids: Vec<Id>,
}

/// The clusters of one snapshot. All are found when the first is asked for.
pub struct Clusters {
    index: Index,
    job: Job,
    /// `None` once the rows have been joined.
    joiner: Option<Joiner>,
    /// `None` before that, and after an error.
    components: Option<Components>,
    /// The number of the first row that may start a cluster which has not been returned.
    next_row: usize,
    returned: u64,
}

impl Index {
    /// The connected components of [`Index::pairs`], in the order that their first records were added. It takes the
    /// same options, but does not go through every pair of a large cluster.
    ///
    /// ```
    /// use nearkin::{Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
    /// writer.add(["cold", "warm", "cord", "card"])?;
    /// let clusters: Vec<_> = writer.index().clusters(&Search::new().radius(1.0))?.collect::<Result<_, _>>()?;
    /// assert_eq!((clusters.len(), &clusters[0].ids), (1, &vec![0.into(), 2.into(), 3.into()]));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn clusters(&self, search: &Search) -> Result<Clusters> {
        let joiner = self.joiner(search)?;
        Ok(Clusters {
            index: self.clone(),
            job: search.resources.start()?,
            joiner,
            components: None,
            next_row: 0,
            returned: 0,
        })
    }
}

impl Clusters {
    fn next_cluster(&mut self) -> Result<Option<Cluster>> {
        let corpus = &self.index.snapshot.corpus;
        if let Some(joiner) = self.joiner.take() {
            let copies_are_near = self.index.metric().is_some_and(|metric| metric.puts_copies_nearest());
            self.components = Some(Linking::run(corpus, joiner, copies_are_near, &self.job)?);
        }
        let Some(components) = &self.components else { return Ok(None) };
        let Some(first) = components.first_cluster_from(self.next_row) else { return Ok(None) };

        let ids = components.members(first).map(|number| corpus.id(corpus.nth_place(number))).collect::<Result<_>>()?;
        self.next_row = first + 1;
        self.returned += 1;
        Ok(Some(Cluster { cluster: self.returned - 1, ids }))
    }
}

impl Iterator for Clusters {
    type Item = Result<Cluster>;

    fn next(&mut self) -> Option<Result<Cluster>> {
        let cluster = self.next_cluster().transpose();
        if !matches!(cluster, Some(Ok(_))) {
            self.components = None;
        }
        cluster
    }
}

impl fmt::Debug for Clusters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Clusters").field("index", &self.index).field("returned", &self.returned).finish_non_exhaustive()
    }
}

struct Linking<'a> {
    corpus: &'a Corpus,
    joiner: Joiner,
    job: &'a Job,
    components: Components,
    /// The rows that no search need find: they have searched, or wait to in the exploration that is going on.
    gone: RowSet,
}

impl<'a> Linking<'a> {
    fn run(corpus: &'a Corpus, joiner: Joiner, copies_are_near: bool, job: &'a Job) -> Result<Components> {
        let components = Components::new(corpus.all_rows(), job)?;
        let mut linking = Self { corpus, joiner, job, components, gone: RowSet::default() };
        if copies_are_near {
            linking.unite_copies()?;
        }
        linking.pair_in_order()?;
        linking.components.chain_members();
        Ok(linking.components)
    }

    /// A copy has the neighbours of its original, so only one of them need search or be found.
    fn unite_copies(&mut self) -> Result<()> {
        for (segment, reader) in (0..).zip(&self.corpus.segments) {
            let postings = &reader.tables()?.postings;
            let mut last = None;
            for first in postings.copied_rows()?.filter(|&first| last.replace(first) != Some(first)) {
                let all = std::iter::once(first).chain(postings.copies_of(first)?);
                let mut original = None;
                for row in all.filter(|&row| !reader.dead.contains(row)) {
                    if row >= reader.rows.len() {
                        return Err(postings.malformed_list());
                    }
                    let copy = RowAddress { segment, row };
                    if let Some(original) = original {
                        self.unite(original, copy);
                        self.gone.insert(copy);
                    } else {
                        original = Some(copy);
                    }
                }
            }
        }
        Ok(())
    }

    fn pair_in_order(&mut self) -> Result<()> {
        let mut next = RowAddress::START;
        while let Some(wave) =
            self.joiner.next_rows(&mut next, Some(&self.gone), self.joiner.few_hits(), self.job, STAGE)?
        {
            for Neighbourhood { row, found } in &wave {
                self.gone.insert(*row);
                for neighbour in found {
                    self.unite(*row, neighbour.address);
                }
            }
            for flood in wave.iter().filter(|each| each.found.len() >= FLOOD) {
                self.explore(&flood.found)?;
            }
        }
        Ok(())
    }

    /// Finds the rest of a component from some of its rows. Those that wait to search are hidden from each other, which
    /// loses nothing, because they are united already.
    fn explore(&mut self, found: &[Found]) -> Result<()> {
        let mut waiting: Vec<RowAddress> =
            found.iter().map(|found| found.address).filter(|&row| self.gone.insert(row)).collect();
        let mut searched = 0;
        while searched < waiting.len() {
            let rows = &waiting[searched..waiting.len().min(searched + self.joiner.wave())];
            let stage =
                Stage { name: STAGE, done: self.gone.len() - (waiting.len() - searched), total: self.corpus.len() };
            let most_hits = self.joiner.few_hits();
            let found =
                self.joiner.find(Members::Rows(rows, Among::All), Some(&self.gone), most_hits, self.job, stage)?;

            searched += found.len();
            for Found { address, .. } in found.into_iter().flatten() {
                if self.gone.insert(address) {
                    self.unite(waiting[0], address);
                    waiting.push(address);
                }
            }
        }
        Ok(())
    }

    fn unite(&mut self, a: RowAddress, b: RowAddress) {
        self.components.unite(self.corpus.number_of(a), self.corpus.number_of(b));
    }
}

/// Disjoint sets of numbers, as a forest in which each root is the least of its tree.
struct Components {
    /// How far back each number's parent lies, which is 0 for a root.
    to_parent: ScratchArray<usize>,
    /// Once they are chained, the next member of each number's set, or 0 after the last.
    next_member: ScratchArray<usize>,
}

impl Components {
    fn new(len: usize, job: &Job) -> Result<Self> {
        Ok(Self { to_parent: ScratchArray::zeroed(len, job)?, next_member: ScratchArray::zeroed(len, job)? })
    }

    /// It halves the path on its way.
    fn root(&mut self, mut number: usize) -> usize {
        let to_parent = &mut *self.to_parent;
        while to_parent[number] > 0 {
            to_parent[number] += to_parent[number - to_parent[number]];
            number -= to_parent[number];
        }
        number
    }

    fn unite(&mut self, a: usize, b: usize) {
        let a = self.root(a);
        let b = self.root(b);
        self.to_parent[a.max(b)] = a.abs_diff(b);
    }

    /// Going backwards, each number is put straight after its root, so that every chain rises.
    fn chain_members(&mut self) {
        for number in (0..self.to_parent.len()).rev() {
            let root = self.root(number);
            if root != number {
                self.next_member[number] = std::mem::replace(&mut self.next_member[root], number);
            }
        }
    }

    /// The root of the next set of two or more.
    fn first_cluster_from(&self, start: usize) -> Option<usize> {
        (start..self.to_parent.len()).find(|&number| self.to_parent[number] == 0 && self.next_member[number] != 0)
    }

    fn members(&self, root: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(root), |&number| Some(self.next_member[number]).filter(|&next| next != 0))
    }
}
