//! The `.fvecs` family: each row is its length as an `i32`, then its numbers.

use super::parser::{Context, Parser, Position};
use super::scalar::Scalar;
use super::source::Source;
use crate::error::Result;
use crate::limits;
use crate::record::Record;

const LENGTH: usize = size_of::<i32>();

pub(super) fn open(source: Source, scalar: Scalar) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Vecs { source, scalar, row: Vec::new(), rows: 0 }))
}

struct Vecs {
    source: Source,
    scalar: Scalar,
    row: Vec<u8>,
    rows: u64,
}

impl Parser for Vecs {
    fn advance(&mut self) -> Result<bool> {
        self.row.clear();
        self.source.read_up_to(LENGTH, &mut self.row)?;
        if self.row.is_empty() {
            return Ok(false);
        }
        self.rows += 1;
        let cut_short =
            |this: &Self| this.source.error_at(this.position(), "the file ends inside this row; was it cut short?");
        let claimed = i32::from_le_bytes(self.row[..].try_into().map_err(|_| cut_short(self))?);
        let most = limits::DIMENSION;
        let Some(len) = usize::try_from(claimed).ok().filter(|len| (1..=most).contains(len)) else {
            let reason = format!("it claims {claimed} dimensions, and the limit is {most}; is this the right format?");
            return Err(self.source.error_at(self.position(), reason));
        };
        self.source.read_up_to(len * self.scalar.size(), &mut self.row)?;
        if self.row.len() < LENGTH + len * self.scalar.size() { Err(cut_short(self)) } else { Ok(true) }
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        self.scalar.item(&self.row[LENGTH..], context).map(Record::new)
    }

    fn position(&self) -> Position {
        Position::Row(self.rows.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.row
    }
}
