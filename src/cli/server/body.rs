//! The body of an answer: held to its limit as it is written, and counted until it has been sent.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Bytes;
use axum::http::StatusCode;
use serde::Serialize;

use super::Server;
use super::guard::Ticket;
use super::refusal::Refusal;

pub struct Body {
    json: Vec<u8>,
    limit: usize,
}

impl Body {
    pub fn new(limit: usize) -> Self {
        Self { json: Vec::new(), limit }
    }

    /// The bytes that may yet be written.
    pub fn room(&self) -> usize {
        self.limit - self.json.len()
    }

    pub fn put(&mut self, value: &impl Serialize) -> Result<(), Refusal> {
        serde_json::to_writer(&mut *self, value)
            .map_err(|cause| if cause.is_io() { self.too_large() } else { Refusal::internal(cause) })
    }

    pub fn put_raw(&mut self, json: &str) -> Result<(), Refusal> {
        self.write_all(json.as_bytes()).map_err(|_| self.too_large())
    }

    /// Writes a list, whose elements `put` makes one at a time, so that they are never all held.
    pub fn put_list<T>(
        &mut self,
        sources: impl IntoIterator<Item = T>,
        mut put: impl FnMut(&mut Self, usize, T) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.put_raw("[")?;
        for (number, source) in sources.into_iter().enumerate() {
            self.put_raw(if number == 0 { "" } else { "," })?;
            put(self, number, source)?;
        }
        self.put_raw("]")
    }

    fn too_large(&self) -> Refusal {
        Refusal::bad_request(format!("the answer is over the limit of {} bytes; ask for less at a time", self.limit))
    }

    /// The bytes keep the request's place, and their share of the server's memory, until the connection drops them.
    pub fn into_bytes(mut self, server: Arc<Server>, ticket: Ticket) -> Result<Bytes, Refusal> {
        self.json.shrink_to_fit();
        let others = server.unsent.fetch_add(self.json.len(), Relaxed);
        let most = server.config.limits.max_unsent;
        let unsent = Unsent { json: self.json, server, _ticket: ticket };
        if others > 0 && others + unsent.json.len() > most {
            let message = format!("the limit on answers that are being sent, {most} bytes, is reached; try again");
            return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
        }
        Ok(Bytes::from_owner(unsent))
    }
}

impl Write for Body {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.len() > self.room() {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        self.json.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Unsent {
    json: Vec<u8>,
    server: Arc<Server>,
    _ticket: Ticket,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.server.unsent.fetch_sub(self.json.len(), Relaxed);
    }
}
