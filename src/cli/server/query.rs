//! The body of `POST /query`: one query or a list of them, with the command line's options.

use std::time::Instant;

use axum::http::StatusCode;
use nearkin::formats::memory::{Value, Wanted, parse_json};
use nearkin::{Id, Index, Item, ItemKind, Search};
use serde_json::value::RawValue;

use super::Server;
use super::audit::{Answered, Sampler};
use super::body::Body;
use super::guard::Ticket;
use super::options::Options;
use super::refusal::Refusal;
use crate::cli::answer::Answer;

/// The keys of a query that are not among its options.
const ITEM_KEYS: [&str; 6] = ["vector", "bits", "set", "text", "flat", "id"];

struct Query {
    item: Item,
    options: Options,
}

pub fn answer(body: &[u8], server: &Server, ticket: &Ticket, out: &mut Body) -> Result<(), Refusal> {
    let limits = &server.config.limits;
    let request = Request { index: server.latest.get(), max_k: limits.max_k, ticket, sampler: &server.sampler };
    if !body.trim_ascii_start().starts_with(b"[") {
        request.ask(request.read(std::str::from_utf8(body).map_err(Refusal::unreadable)?)?, out)?;
        server.metrics.queries.inc();
        return Ok(());
    }
    // The queries stay unparsed until they are known to be few enough.
    let list: Vec<&RawValue> = serde_json::from_slice(body).map_err(Refusal::unreadable)?;
    if list.len() > limits.max_batch {
        let message = format!("that is {} queries, over the limit of {}; split the list", list.len(), limits.max_batch);
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    let read = |(number, json): (usize, &&RawValue)| request.read(json.get()).map_err(|it| it.about_query(number));
    let queries: Vec<Query> = list.iter().enumerate().map(read).collect::<Result<_, _>>()?;
    if queries.iter().any(|query| query.options.search.outline().is_group) {
        request.ask_group(&queries, out)?;
    } else {
        out.put_list(queries, |out, number, query| request.ask(query, out).map_err(|it| it.about_query(number)))?;
    }
    server.metrics.queries.inc_by(list.len() as u64);
    Ok(())
}

/// What the queries of one request share. They all see one snapshot.
struct Request<'a> {
    index: Index,
    max_k: usize,
    ticket: &'a Ticket,
    sampler: &'a Sampler,
}

impl Request<'_> {
    fn read(&self, json: &str) -> Result<Query, Refusal> {
        let Value::Object(members) = parse_json(json).map_err(Refusal::unreadable)? else {
            return Err(Refusal::unreadable(r#"expected an object such as {"id": 7, "k": 10}"#));
        };
        let (mut items, others): (Vec<_>, _) = members.into_iter().partition(|(key, _)| ITEM_KEYS.contains(&&**key));
        let options = Options::read(others, &ITEM_KEYS)?;
        items.retain(|(_, value)| *value != Value::Null);
        let Ok([(key, value)]) = <[_; 1]>::try_from(items) else {
            return Err(Refusal::bad_request("give exactly one of vector, bits, set, text, flat and id"));
        };
        Ok(Query { item: self.item(&key, value)?, options })
    }

    fn item(&self, key: &str, value: Value) -> Result<Item, Refusal> {
        let kind = match key {
            "id" => return self.stored_item(&value.id()?),
            "flat" => return serde_json::from_str(&value.json()?).map(Item::Flat).map_err(Refusal::unreadable),
            "vector" => ItemKind::Vector,
            "bits" => ItemKind::Bits,
            "set" => ItemKind::Set,
            _ => ItemKind::Text,
        };
        let wanted = if self.index.item_kind() == Some(kind) { Wanted::by(&self.index) } else { Wanted::only(kind) };
        Ok(value.into_item(wanted).map_err(|error| error.about(key))?)
    }

    fn stored_item(&self, id: &Id) -> Result<Item, Refusal> {
        let record = self.index.get(id)?.ok_or_else(|| Refusal::no_record(id))?;
        Ok(record.item)
    }

    fn ask(&self, Query { item, options }: Query, out: &mut Body) -> Result<(), Refusal> {
        let search = self.within_limits(options.search, out.room())?;
        let to_audit = self.sampler.picks().then(|| item.clone());
        let hits = self.index.search(item, &search)?;
        if hits.len() > self.max_k {
            let message = format!("the hits are over the limit of {}; give a k, or ask to count", self.max_k);
            return Err(Refusal::bad_request(message));
        }

        if let Some(item) = to_audit {
            let index = self.index.clone();
            self.sampler.offer(Answered { index, item, search, hits: hits.bare(), at: Instant::now() });
        }
        out.put(&Answer::new(None, hits, options.reports_work))
    }

    /// Answers related queries, of which there is at least one.
    fn ask_group(&self, queries: &[Query], out: &mut Body) -> Result<(), Refusal> {
        let options = &queries[0].options;
        if queries.iter().any(|query| query.options != *options) {
            return Err(Refusal::bad_request("related queries are one group, so each must have the same options"));
        }
        let search = self.within_limits(options.search.clone(), out.room())?;
        let answers = self.index.search_batch(queries.iter().map(|query| &query.item), &search)?;
        out.put_list(answers, |out, _, hits| out.put(&Answer::new(None, hits, options.reports_work)))
    }

    /// Holds a search to the server's limits on hits, on bytes and on time.
    fn within_limits(&self, mut search: Search, room: usize) -> Result<Search, Refusal> {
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
        Ok(search.most_payload_bytes(room).timeout(outline.timeout.map_or(left, |asked| asked.min(left))))
    }
}
