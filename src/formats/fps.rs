//! FPS, the text format of chemical fingerprints: header lines, then a fingerprint in hexadecimal and its id on each.

use super::lines::Lines;
use super::parser::{Context, Framing, Parser, Position};
use super::source::Source;
use crate::error::{Result, ensure_record};
use crate::record::{Bits, Id, Payload, Record};

pub(super) const MAGIC: &[u8] = b"#FPS1";

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut fps = Fps { lines: Lines::new(source, context)?, header: Vec::new(), bits: None };
    for line in fps.lines.look_ahead(1000)?.iter().take_while(|line| line.starts_with('#')) {
        fps.lines.advance()?;
        fps.header.extend_from_slice(fps.lines.raw());
        if let Some(bits) = line.strip_prefix("#num_bits=") {
            let malformed = |_| fps.lines.source.error_at(fps.lines.position(), "num_bits is not a number");
            fps.bits = Some(bits.trim().parse().map_err(malformed)?);
        }
    }
    Ok(Box::new(fps))
}

struct Fps {
    lines: Lines,
    header: Vec<u8>,
    bits: Option<usize>,
}

impl Parser for Fps {
    fn advance(&mut self) -> Result<bool> {
        self.lines.advance()
    }

    fn record(&mut self, _context: &Context) -> Result<Record> {
        let mut fields = self.lines.text()?.trim().splitn(3, '\t');
        let given = Bits::from_hex(fields.next().unwrap_or_default().trim())?;
        let (found, len) = (given.len(), self.bits.unwrap_or(given.len()));
        ensure_record!(
            Some(found) == len.checked_next_multiple_of(8),
            "it has {found} bits, which are not {len} in whole bytes"
        );
        // FPS counts from the lowest bit of each byte.
        let bits = Bits::from_bytes(Vec::from_iter(given.as_bytes().iter().map(|byte| byte.reverse_bits())));
        ensure_record!(!bits.iter().skip(len).any(|bit| bit), "a bit past the {len} of the header is set");
        let id = fields.next().map(Id::from);
        let extra = fields.next().map(|extra| Payload::parse(&serde_json::json!({ "extra": extra }).to_string()));
        Ok(Record { id, item: bits.truncated(len).into(), payload: extra.transpose()? })
    }

    fn position(&self) -> Position {
        self.lines.position()
    }

    fn raw(&self) -> &[u8] {
        self.lines.raw()
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(self.header.clone())
    }
}
