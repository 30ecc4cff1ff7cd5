//! The nearest groups of records, where a group is all that have one value in a field.
//!
//! One document may have more near chunks than any search would return. So the groups are found in rounds, each an
//! ordinary search among the records of the groups that have not been found yet. Its recall is then that of the groups.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::filter::{Field, Filter, GroupKey};
use crate::metric::Point;
use crate::search::hits::{Hit, Hits, Work};
use crate::search::query::{Grouping, Neighbours};
use crate::search::scope::Scope;
use crate::search::searcher::Searcher;
use crate::snapshot::Limit;

/// A round asks for this many hits for each group that is still wanted. Most groups have few near records, so one round
/// is often enough; more would make every round dearer.
const HITS_PER_GROUP: usize = 2;
/// Where the first hits of a round are all of one group, the others' lie among its last, which are missed more often
/// than the average. So a round may miss this many times less than was asked.
const STRICTER: f64 = 2.0;

struct Group {
    /// Nearest first, and at least one.
    hits: Vec<Hit>,
    /// Whether its round saw every record in scope.
    is_whole: bool,
}

/// The first `skipped` groups are left out.
pub(in crate::search) fn answer(
    searcher: &Searcher,
    point: &Point,
    field: &str,
    wanted: Grouping,
    skipped: usize,
) -> Result<Hits> {
    let field = Field::parse(field)?;
    let mut finder = Finder { searcher, point, radius: wanted.radius, work: Work::default() };
    let mut groups: BTreeMap<GroupKey, Group> = BTreeMap::new();
    while groups.len() < wanted.groups {
        let asked = (wanted.groups - groups.len()).saturating_mul(HITS_PER_GROUP);
        let hits = finder.nearest(asked, &field.among(groups.keys(), true))?;
        let is_whole = hits.len() < asked;
        let found_before = groups.len();
        for hit in hits {
            let key = field.key_of(&hit.id, hit.payload.as_ref());
            groups.entry(key).or_insert(Group { hits: Vec::new(), is_whole }).hits.push(hit);
        }
        if is_whole || groups.len() == found_before {
            break;
        }
    }

    let mut groups: Vec<(GroupKey, Group)> = groups.into_iter().collect();
    groups.sort_by(|(_, a), (_, b)| a.hits[0].order(&b.hits[0]));
    let mut page = Vec::new();
    for (key, Group { mut hits, is_whole }) in groups.into_iter().take(wanted.groups).skip(skipped) {
        if hits.len() < wanted.per_group && !is_whole {
            hits.extend(finder.nearest(wanted.per_group, &field.among([&key].into_iter(), false))?);
            hits.sort_by(Hit::order);
            hits.dedup_by(|a, b| a.id == b.id);
        }
        hits.truncate(wanted.per_group);
        page.push(hits);
    }
    // The search of a group may have found it a nearer hit.
    page.sort_by(|a, b| a[0].order(&b[0]));
    Ok(Hits::new(page.concat(), finder.work))
}

struct Finder<'a> {
    searcher: &'a Searcher<'a>,
    point: &'a Point,
    radius: Option<f64>,
    work: Work,
}

impl Finder<'_> {
    /// Of the records in scope that also pass `filter`.
    fn nearest(&mut self, k: usize, filter: &Filter) -> Result<Hits> {
        let Searcher { corpus, scope, accuracy, .. } = *self.searcher;
        let mut passing = corpus.passing_one(filter, Limit { deadline: scope.deadline, job: None })?;
        for (rows, in_scope) in passing.iter_mut().zip(scope.passing.into_iter().flatten()) {
            *rows &= in_scope;
        }
        let scope = Scope { passing: Some(&passing), ..scope };
        let searcher = Searcher { scope, accuracy: accuracy.stricter(STRICTER), ..*self.searcher };
        let hits = searcher.find(self.point, Neighbours { k, radius: self.radius, approx: None })?.into_hits(corpus)?;
        self.work += hits.work();
        Ok(hits)
    }
}
