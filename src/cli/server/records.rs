//! The bodies of `POST /count` and `POST /records`.

use nearkin::Selection;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::body::Body;
use super::guard::Ticket;
use super::refusal::Refusal;
use super::{Server, options};
use crate::cli::args::with;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"where\": \"year >= 2020\"}")]
struct CountBody {
    #[serde(rename = "where")]
    condition: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"where\": \"year >= 2020\", \"limit\": 100}")]
struct RecordsBody {
    #[serde(rename = "where")]
    condition: Option<Value>,
    limit: Option<usize>,
    offset: Option<usize>,
}

pub fn count(body: &[u8], server: &Server, ticket: &Ticket, out: &mut Body) -> Result<(), Refusal> {
    let CountBody { condition } = read(body)?;
    out.put(&json!({"count": server.latest.get().count(selection(condition, ticket)?)?}))
}

pub fn page(body: &[u8], server: &Server, ticket: &Ticket, out: &mut Body) -> Result<(), Refusal> {
    let RecordsBody { condition, limit, offset } = read(body)?;
    let most = server.config.limits.max_k;
    let too_many =
        || Refusal::bad_request(format!("the records are over the limit of {most}; page with limit and offset"));
    if limit.is_some_and(|limit| limit > most) {
        return Err(too_many());
    }

    // With no limit, a page that was cut short in silence would pass for all the records.
    let selection = with(selection(condition, ticket)?, offset, Selection::offset);
    let records = server.latest.get().export_where(with(selection, limit, Selection::limit))?;
    out.put_raw(r#"{"records":"#)?;
    out.put_list(records, |out, number, record| {
        ticket.check()?;
        if number == most { Err(too_many()) } else { out.put(&record?) }
    })?;
    out.put_raw("}")
}

/// No body is as good as an empty object.
fn read<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let body = if body.trim_ascii().is_empty() { b"{}" } else { body };
    // Serde would take a list for the fields in their order.
    if body.trim_ascii_start().starts_with(b"[") {
        return Err(Refusal::bad_request("this route takes one object, and no list; send each apart"));
    }
    serde_json::from_slice(body).map_err(Refusal::unreadable)
}

fn selection(condition: Option<Value>, ticket: &Ticket) -> Result<Selection, Refusal> {
    let filter = condition.map(|condition| options::filter("where", &condition)).transpose()?;
    Ok(with(Selection::new(), filter, Selection::filter).timeout(ticket.time_left()))
}
