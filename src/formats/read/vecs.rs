//! The `.fvecs` family: each row is its length as an `i32`, then its numbers.

use super::Parser;
use super::scalar::Scalar;
use super::{Position, Row};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::limits;

const LENGTH_BYTES: usize = size_of::<i32>();

pub fn open(source: Source, scalar: Scalar) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Vecs { source, scalar, row: Vec::new(), rows_read: 0 }))
}

struct Vecs {
    source: Source,
    scalar: Scalar,
    /// The current row, with its length.
    row: Vec<u8>,
    rows_read: u64,
}

impl Vecs {
    fn cut_short(&self) -> Error {
        self.source.error_at(self.position(), "the file ends inside this row; was it cut short?")
    }
}

impl Parser for Vecs {
    fn advance(&mut self) -> Result<bool> {
        self.row.clear();
        self.source.read_up_to(LENGTH_BYTES, &mut self.row)?;
        if self.row.is_empty() {
            return Ok(false);
        }
        self.rows_read += 1;

        let Some(&length) = self.row.first_chunk() else { return Err(self.cut_short()) };
        let claimed = i32::from_le_bytes(length);
        let most = limits::DIMENSION;
        let Some(dimension) = usize::try_from(claimed).ok().filter(|len| (1..=most).contains(len)) else {
            let reason = format!("it claims {claimed} dimensions, and the limit is {most}; is this the right format?");
            return Err(self.source.error_at(self.position(), reason));
        };

        let number_bytes = dimension * self.scalar.size();
        self.source.read_up_to(number_bytes, &mut self.row)?;
        if self.row.len() < LENGTH_BYTES + number_bytes {
            return Err(self.cut_short());
        }
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        Ok(Row::of(self.scalar.row(&self.row[LENGTH_BYTES..])))
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.row
    }
}
