//! The reply to one query, as both `query --json` and the server give it.

use nearkin::{Hits, Id, Work};
use serde::Serialize;

#[derive(Serialize)]
pub struct Answer {
    /// The query's id or row. The server leaves it out, because its answers line up with the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<Id>,
    #[serde(flatten)]
    hits: Hits,
    #[serde(skip_serializing_if = "Option::is_none")]
    work: Option<Work>,
}

impl Answer {
    pub fn new(query: Option<Id>, hits: Hits, reports_work: bool) -> Self {
        let work = reports_work.then(|| hits.work());
        Self { query, hits, work }
    }
}
