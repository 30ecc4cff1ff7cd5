//! Answering a query: probe the buckets, scan their sketches, and measure the few survivors exactly.

mod calibrate;
mod costs;
mod exact;
mod hits;
mod landmarks;
mod nearest;
mod options;
mod question;
mod request;
mod scope;
mod stop;
mod variants;
mod walk;

pub(crate) use calibrate::{calibrate, hold_out};
pub use hits::{Count, Hit, Hits, Work};
pub(crate) use nearest::Found;
pub use options::Search;
pub(crate) use request::Request;
pub(crate) use scope::Scope;

use std::time::Instant;

use roaring::RoaringBitmap;

use self::question::Question;
use self::request::Variant;
use self::variants::{count, diverse, fair, related};
use crate::error::{Result, ensure_option};
use crate::family::SearchParams;
use crate::limits;
use crate::metric::{Point, Space};
use crate::record::Item;
use crate::snapshot::Corpus;

impl Corpus {
    pub fn search(&self, space: &Space, item: &Item, search: &Search) -> Result<Hits> {
        let (request, query) = (search.resolve(space.metric)?, space.query(item, search.mask)?);
        if request.probes.is_some() {
            space.check_has_buckets()?;
        }
        self.ask(space, request, search, |question| match request.variant {
            Variant::Nearest => question.nearest(&query)?.into_hits(self),
            Variant::Diverse => space.check_records_are_comparable().and_then(|()| diverse::answer(question, &query)),
            Variant::Sample(draws) => fair::answer(question, &query, draws, search.seed_for(item)),
            Variant::Count => count::answer(question, &query, search.seed_for(item)),
        })
    }

    pub fn search_related<'a>(
        &self,
        space: &Space,
        items: impl ExactSizeIterator<Item = &'a Item>,
        search: &Search,
    ) -> Result<Vec<Hits>> {
        let (request, count, most) = (search.resolve(space.metric)?, items.len(), limits::RELATED_QUERIES);
        ensure_option!(count <= most, "that is {count} related queries, over the limit of {most}; split the group");
        space.check_records_are_comparable()?;
        let prepare = |(number, item)| {
            space.query(item, search.mask).map_err(|error| error.about(format_args!("query {number}")))
        };
        let queries = items.enumerate().map(prepare).collect::<Result<Vec<_>>>()?;
        self.ask(space, request, search, |question| related::answer(question, &queries, search.related.unwrap_or(0.0)))
    }

    fn ask<T>(
        &self,
        space: &Space,
        request: Request,
        search: &Search,
        answer: impl FnOnce(&Question) -> Result<T>,
    ) -> Result<T> {
        let deadline = search.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let passing = self.passing(&search.filters)?;
        let scope = Scope { passing: passing.as_deref(), deadline, ..Scope::EVERYTHING };
        answer(&Question { corpus: self, space, request, scope })
    }

    /// The rows in scope that a search finds, in no order.
    pub fn find_near(&self, space: &Space, query: &Point, request: &Request, scope: Scope) -> Result<Vec<Found>> {
        Ok(Question { corpus: self, space, request: *request, scope }.nearest(query)?.found().collect())
    }

    /// If the corpus is one segment whose rows would meet only in their own buckets, the rows that could meet any.
    /// The others, which in most corpora are most, need not be hashed again to be told that they have no neighbour.
    pub fn rows_with_company(&self, space: &Space, request: &Request) -> Result<Option<RoaringBitmap>> {
        let ([part], 0, false) = (&self.segments[..], self.tail.live(), request.exact) else { return Ok(None) };
        let params = SearchParams { miss: request.miss, radius: request.radius, probes: request.probes, effort: None };
        part.tables.hashing(space)?.stays_home(params).then(|| part.tables.postings.rows_with_company()).transpose()
    }
}
