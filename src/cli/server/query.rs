//! The body of `POST /query`: one query or a list of them, with the command line's options.

use std::time::Instant;

use axum::http::StatusCode;
use nearkin::{Bits, Element, Id, Index, Item, Search};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::Server;
use super::audit::{Answered, Sampler};
use super::guard::Ticket;
use super::options::Options;
use super::refusal::Refusal;
use crate::cli::answer::Answer;

/// The keys of a [`Body`] that are not among its options.
const ITEM_KEYS: [&str; 6] = ["vector", "bits", "set", "text", "flat", "id"];

#[derive(Deserialize)]
#[serde(expecting = "an object such as {\"id\": 7, \"k\": 10}")]
struct Body {
    /// JSON has no NaN, so null marks an unknown coordinate.
    vector: Option<Vec<Option<f32>>>,
    bits: Option<Value>,
    set: Option<Vec<Value>>,
    text: Option<String>,
    flat: Option<Vec<Vec<f32>>>,
    id: Option<Id>,
    #[serde(flatten)]
    options: Map<String, Value>,
}

struct Query {
    item: Item,
    options: Options,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Answers {
    One(Answer),
    Many(Vec<Answer>),
}

pub fn answer(body: &[u8], server: &Server, ticket: &Ticket) -> Result<Answers, Refusal> {
    let limits = &server.config.limits;
    let request = Request { index: server.latest.get(), max_k: limits.max_k, ticket, sampler: &server.sampler };
    if !body.trim_ascii_start().starts_with(b"[") {
        let answer = request.ask(request.read(body)?)?;
        server.metrics.queries.inc();
        return Ok(Answers::One(answer));
    }

    // The queries stay unparsed until they are known to be few enough.
    let list: Vec<&RawValue> = serde_json::from_slice(body).map_err(Refusal::unreadable)?;
    if list.len() > limits.max_batch {
        let message = format!("that is {} queries, over the limit of {}; split the list", list.len(), limits.max_batch);
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    let queries = map_queries(list, |json| request.read(json.get().as_bytes()))?;
    let answers = if queries.iter().any(|query| query.options.search.outline().is_group) {
        request.ask_group(&queries)?
    } else {
        map_queries(queries, |query| request.ask(query))?
    };
    server.metrics.queries.inc_by(answers.len() as u64);
    Ok(Answers::Many(answers))
}

/// Applies `work` to each query of a list. A refusal says which was at fault.
fn map_queries<I, T>(list: Vec<I>, work: impl Fn(I) -> Result<T, Refusal>) -> Result<Vec<T>, Refusal> {
    let mut outputs = Vec::with_capacity(list.len());
    for (number, query) in list.into_iter().enumerate() {
        outputs.push(work(query).map_err(|refusal| refusal.about_query(number))?);
    }
    Ok(outputs)
}

/// What the queries of one request share. They all see one snapshot.
struct Request<'a> {
    index: Index,
    max_k: usize,
    ticket: &'a Ticket,
    sampler: &'a Sampler,
}

impl Request<'_> {
    fn read(&self, json: &[u8]) -> Result<Query, Refusal> {
        let body: Body = serde_json::from_slice(json).map_err(Refusal::unreadable)?;
        let options = Options::read(body.options, &ITEM_KEYS)?;

        let items = [
            body.vector.map(|values| Ok(vector(&values))),
            body.bits.map(|bits| self.bits(bits)),
            body.set.map(|elements| set(&elements)),
            body.text.map(|text| Ok(Item::Text(text))),
            body.flat.map(|points| Ok(Item::Flat(points))),
            body.id.map(|id| self.stored_item(&id)),
        ];
        let mut given = items.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(item), None) => Ok(Query { item: item?, options }),
            _ => Err(Refusal::bad_request("give exactly one of vector, bits, set, text, flat and id")),
        }
    }

    fn bits(&self, bits: Value) -> Result<Item, Refusal> {
        match bits {
            Value::String(digits) => Ok(self.index.parse_bits(&digits)?.into()),
            list => serde_json::from_value::<Bits>(list).map(Item::Bits).map_err(Refusal::unreadable),
        }
    }

    fn stored_item(&self, id: &Id) -> Result<Item, Refusal> {
        let record = self.index.get(id)?.ok_or_else(|| Refusal::no_record(id))?;
        Ok(record.item)
    }

    fn ask(&self, Query { item, options }: Query) -> Result<Answer, Refusal> {
        let search = self.within_limits(options.search)?;
        let to_audit = self.sampler.picks().then(|| item.clone());
        let hits = self.index.search(item, &search)?;
        if hits.len() > self.max_k {
            let message = format!("the hits are over the limit of {}; give a k, or ask to count", self.max_k);
            return Err(Refusal::bad_request(message));
        }

        if let Some(item) = to_audit {
            let index = self.index.clone();
            self.sampler.offer(Answered { index, item, search, hits: hits.clone(), at: Instant::now() });
        }
        Ok(Answer::new(None, hits, options.reports_work))
    }

    /// Answers related queries, of which there is at least one.
    fn ask_group(&self, queries: &[Query]) -> Result<Vec<Answer>, Refusal> {
        let options = &queries[0].options;
        if queries.iter().any(|query| query.options != *options) {
            return Err(Refusal::bad_request("related queries are one group, so each must have the same options"));
        }
        let search = self.within_limits(options.search.clone())?;
        let answers = self.index.search_batch(queries.iter().map(|query| &query.item), &search)?;
        Ok(answers.into_iter().map(|hits| Answer::new(None, hits, options.reports_work)).collect())
    }

    /// Holds a search to the server's limits on hits and on time.
    fn within_limits(&self, mut search: Search) -> Result<Search, Refusal> {
        let outline = search.outline();
        if let Some(wanted) = outline.hits_asked
            && wanted > self.max_k
        {
            return Err(Refusal::bad_request(format!("that is {wanted} hits, over the limit of {}", self.max_k)));
        }
        if outline.lists_whole_ball {
            // One hit past the limit shows that a ball holds too many, without listing it.
            search = search.k(self.max_k.saturating_add(1));
        }
        // This ends a list of queries as soon as its client has gone.
        self.ticket.check()?;
        let left = self.ticket.time_left();
        Ok(search.timeout(outline.timeout.map_or(left, |asked| asked.min(left))))
    }
}

fn vector(values: &[Option<f32>]) -> Item {
    Item::Vector(values.iter().map(|value| value.unwrap_or(f32::NAN)).collect())
}

fn set(elements: &[Value]) -> Result<Item, Refusal> {
    Ok(Item::Set(elements.iter().map(element).collect::<Result<_, _>>()?))
}

fn element(value: &Value) -> Result<Element, Refusal> {
    if let Some(integer) = value.as_number().and_then(|number| number.as_i128()) {
        return Ok(Element::Integer(integer));
    }
    match value.as_str() {
        Some(text) => Ok(text.into()),
        None => Err(Refusal::bad_request("the elements of a set must be 64-bit integers or strings")),
    }
}
