//! The nearest groups of records, where a group is all that have one value in a field. A record with none is alone.
//!
//! One document may have more near chunks than any search would return. So the groups are found in rounds, each an
//! ordinary search among the records of the groups that have not been found yet. Its recall is then that of the groups.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::filter::{Field, Filter, GroupKey};
use crate::metric::Point;
use crate::search::hits::Work;
use crate::search::query::{Accuracy, Grouping, Neighbours};
use crate::search::ranking::{Page, Ranked, Ranking};
use crate::search::scope::Scope;
use crate::search::searcher::Searcher;
use crate::snapshot::{Limit, RowAddress};

/// A round asks for this many hits for each group that is still wanted. Most groups have few near records, so one round
/// is often enough; more would make every round dearer.
const HITS_PER_GROUP: usize = 2;
/// Where the first hits of a round are all of one group, the others' lie among its last, which are missed more often
/// than the average. So a round may miss this many times less than was asked.
const STRICTER: f64 = 2.0;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Shared(GroupKey),
    Alone(RowAddress),
}

impl Key {
    fn shared(&self) -> Option<&GroupKey> {
        if let Self::Shared(key) = self { Some(key) } else { None }
    }
}

struct Group {
    /// Nearest first, and at least one.
    hits: Vec<Ranked>,
    /// Whether its round saw every record in scope.
    is_whole: bool,
}

pub(in crate::search) fn answer(
    searcher: &Searcher,
    point: &Point,
    field: &str,
    wanted: Grouping,
    page: Page,
) -> Result<Ranking> {
    let field = Field::parse(field)?;
    let mut finder = Finder { searcher, point, field, radius: wanted.radius, alone: Vec::new(), work: Work::default() };
    let is_stable = searcher.accuracy == Accuracy::Exact;
    let mut filled = Vec::new();
    for (key, group) in page.cut(is_stable, |count| finder.groups(count), |(key, _)| key.clone())? {
        let Group { mut hits, is_whole } = group;
        if let Key::Shared(key) = key
            && hits.len() < wanted.per_group
            && !is_whole
        {
            hits.extend(finder.nearest(wanted.per_group, &finder.field.among([&key].into_iter(), false))?);
            hits.sort();
            hits.dedup();
        }
        hits.truncate(wanted.per_group);
        filled.push(hits);
    }
    // The search of a group may have found it a nearer hit.
    filled.sort_by(|a, b| a[0].cmp(&b[0]));
    Ok(Ranking { rows: filled.concat(), count: None, work: finder.work })
}

struct Finder<'a> {
    searcher: &'a Searcher<'a>,
    point: &'a Point,
    field: Field,
    radius: Option<f64>,
    /// The rows that have been found, and belong to no group.
    alone: Vec<RowAddress>,
    work: Work,
}

impl Finder<'_> {
    /// The first `count` groups, the nearest first.
    fn groups(&mut self, count: usize) -> Result<Vec<(Key, Group)>> {
        self.alone.clear();
        let mut groups: BTreeMap<Key, Group> = BTreeMap::new();
        while groups.len() < count {
            let asked = (count - groups.len()).saturating_mul(HITS_PER_GROUP);
            let hits = self.nearest(asked, &self.field.among(groups.keys().filter_map(Key::shared), true))?;
            let is_whole = hits.len() < asked;
            let found_before = groups.len();
            for hit in hits {
                let key = self.field.key_of(&hit.id, hit.payload(self.searcher.corpus)?.as_ref());
                if key.is_none() {
                    self.alone.push(hit.found.address);
                }
                let key = key.map_or(Key::Alone(hit.found.address), Key::Shared);
                groups.entry(key).or_insert(Group { hits: Vec::new(), is_whole }).hits.push(hit);
            }
            if is_whole || groups.len() == found_before {
                break;
            }
        }
        let mut groups = Vec::from_iter(groups);
        groups.sort_by(|(_, a), (_, b)| a.hits[0].cmp(&b.hits[0]));
        groups.truncate(count);
        Ok(groups)
    }

    /// Of the records in scope that also pass `filter`.
    fn nearest(&mut self, k: usize, filter: &Filter) -> Result<Vec<Ranked>> {
        let Searcher { corpus, scope, accuracy, .. } = *self.searcher;
        let mut passing = corpus.passing_one(filter, Limit { deadline: scope.deadline, job: None })?;
        for (rows, in_scope) in passing.iter_mut().zip(scope.passing.into_iter().flatten()) {
            *rows &= in_scope;
        }
        for row in &self.alone {
            passing[row.segment as usize].remove(row.row);
        }
        let scope = Scope { passing: Some(&passing), ..scope };
        let searcher = Searcher { scope, accuracy: accuracy.stricter(STRICTER), ..*self.searcher };
        let wanted = Neighbours { k, radius: self.radius, approx: None };
        let ranking = searcher.find(self.point, wanted)?.into_ranking(corpus)?;
        self.work += ranking.work;
        Ok(ranking.rows)
    }
}
