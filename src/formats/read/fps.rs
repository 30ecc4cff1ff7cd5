//! FPS, the text format of chemical fingerprints: header lines, then a fingerprint in hexadecimal and its id on each.

use super::lines::Lines;
use super::{Framing, Parser};
use super::{Position, Row};
use crate::error::{Result, ensure_record};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::record::{Bits, Id, Payload, Record};

pub const MAGIC: &[u8] = b"#FPS1";

/// The most lines that a header may have. Real ones have about ten, and a longer one would be read as records.
const LOOK_AHEAD: usize = 1000;

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut lines = Lines::new(source, context)?;
    let mut header = Vec::new();
    let mut num_bits = None;
    for line in lines.look_ahead(LOOK_AHEAD)?.iter().take_while(|line| line.starts_with('#')) {
        lines.advance()?;
        header.extend_from_slice(lines.raw());
        if let Some(value) = line.strip_prefix("#num_bits=") {
            let malformed = |_| lines.source.error_at(lines.position(), "num_bits is not a number");
            num_bits = Some(value.trim().parse().map_err(malformed)?);
        }
    }
    Ok(Box::new(Fps { lines, header, num_bits }))
}

struct Fps {
    lines: Lines,
    /// The header's lines, as they stand in the input.
    header: Vec<u8>,
    /// The length of a fingerprint, if the header gives it. It need not fill whole bytes.
    num_bits: Option<usize>,
}

impl Fps {
    fn fingerprint(&self, hex: &str) -> Result<Bits> {
        let written = Bits::from_hex(hex)?;
        let found = written.len();
        let len = self.num_bits.unwrap_or(found);
        ensure_record!(
            Some(found) == len.checked_next_multiple_of(8),
            "it has {found} bits, which are not {len} in whole bytes"
        );

        // FPS counts from the lowest bit of each byte.
        let bytes: Vec<u8> = written.as_bytes().iter().map(|byte| byte.reverse_bits()).collect();
        let bits = Bits::from_bytes(bytes);
        ensure_record!(!bits.iter().skip(len).any(|bit| bit), "a bit past the {len} of the header is set");
        Ok(bits.truncated(len))
    }
}

impl Parser for Fps {
    fn advance(&mut self) -> Result<bool> {
        self.lines.advance()
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        let mut fields = self.lines.text()?.trim().splitn(3, '\t');
        let bits = self.fingerprint(fields.next().unwrap_or_default().trim())?;
        let id = fields.next().map(Id::from);
        let payload = match fields.next() {
            Some(extra) => Some(Payload::parse(&serde_json::json!({ "extra": extra }).to_string())?),
            None => None,
        };
        Ok(Row::of_record(Record { id, item: bits.into(), payload }))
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
