//! A binary matrix whose shape a header has given.

use std::fs::File;
use std::io::Seek;
use std::os::unix::fs::FileExt;

use super::parser::{Context, Framing, Parser, Position};
use super::scalar::Scalar;
use super::source::{Source, unreadable};
use crate::error::Result;
use crate::limits;
use crate::record::Record;

/// A matrix that is stored by columns is turned about this many bytes at a time.
const BAND_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub rows: u64,
    pub columns: u64,
    pub scalar: Scalar,
    pub by_columns: bool,
}

impl Shape {
    fn row_bytes(self) -> usize {
        self.columns as usize * self.scalar.size()
    }

    fn check(self, source: &Source, bytes: Option<u64>) -> Result<()> {
        let Self { rows, columns, .. } = self;
        let (most_rows, most_columns) = (limits::BATCH_RECORDS, limits::DIMENSION);
        let reason = if rows > most_rows as u64 {
            format!("its header claims {rows} rows, over the limit of {most_rows} in one batch")
        } else if rows > 0 && !(1..=most_columns as u64).contains(&columns) {
            format!("its rows have {columns} numbers each; give them from 1 to the limit of {most_columns}")
        } else if let Some(found) = bytes.filter(|&bytes| rows > 0 && bytes < rows * self.row_bytes() as u64) {
            format!("its header claims {rows} rows of {columns}, but only {found} bytes follow; was it cut short?")
        } else {
            return Ok(());
        };
        Err(source.error(reason))
    }
}

/// Makes the header of a matrix of this shape, stored by rows.
pub(super) type Header = fn(Shape) -> Vec<u8>;

/// Reads the matrix that follows a header of `header_len` bytes.
pub(super) fn open(source: Source, header_len: u64, shape: Shape, header: Header) -> Result<Matrix> {
    shape.check(&source, source.len().map(|len| len.saturating_sub(header_len)))?;
    let numbers = if shape.by_columns && shape.rows > 1 {
        let name = source.name().to_owned();
        let mut file = source.into_file(header_len)?;
        let start = file.stream_position().map_err(|cause| unreadable(&name, &cause))?;
        Numbers::ByColumns { name, file, start }
    } else {
        Numbers::ByRows(source)
    };
    Ok(Matrix { shape, header, numbers, band: Vec::new(), band_start: 0, next_row: 0 })
}

enum Numbers {
    ByRows(Source),
    ByColumns { name: String, file: File, start: u64 },
}

pub(super) struct Matrix {
    shape: Shape,
    header: Header,
    numbers: Numbers,
    /// Whole rows, from row `band_start` on.
    band: Vec<u8>,
    band_start: u64,
    next_row: u64,
}

impl Matrix {
    fn read_band(&mut self) -> Result<()> {
        let (Shape { rows, columns, scalar, .. }, row_bytes) = (self.shape, self.shape.row_bytes());
        self.band_start = self.next_row;
        match &mut self.numbers {
            Numbers::ByRows(source) => {
                self.band.clear();
                source.read_up_to(row_bytes, &mut self.band)?;
                if self.band.len() < row_bytes {
                    let reason = format!("the file ends here, but its header claims {rows} rows; was it cut short?");
                    return Err(source.error_at(Position::Row(self.next_row), reason));
                }
            }
            Numbers::ByColumns { name, file, start } => {
                let (size, height) = (scalar.size(), (BAND_BYTES / row_bytes).min((rows - self.next_row) as usize));
                let mut column = vec![0; height * size];
                self.band.resize(height * row_bytes, 0);
                for number in 0..columns {
                    let offset = *start + (number * rows + self.next_row) * size as u64;
                    file.read_exact_at(&mut column, offset).map_err(|cause| unreadable(name, &cause))?;
                    for (row, value) in self.band.chunks_exact_mut(row_bytes).zip(column.chunks_exact(size)) {
                        row[number as usize * size..][..size].copy_from_slice(value);
                    }
                }
            }
        }
        Ok(())
    }

    fn offset_of(&self, row: u64) -> usize {
        (row - self.band_start) as usize * self.shape.row_bytes()
    }
}

impl Parser for Matrix {
    fn advance(&mut self) -> Result<bool> {
        if self.next_row == self.shape.rows {
            if let Numbers::ByRows(source) = &mut self.numbers
                && !source.peek()?.is_empty()
            {
                let rows = self.shape.rows;
                return Err(
                    source.error(format!("more bytes follow its {rows} rows; save each array to a file of its own"))
                );
            }
            return Ok(false);
        }
        if self.offset_of(self.next_row) == self.band.len() {
            self.read_band()?;
        }
        self.next_row += 1;
        Ok(true)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        self.shape.scalar.item(self.raw(), context).map(Record::new)
    }

    fn position(&self) -> Position {
        Position::Row(self.next_row.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.band[self.offset_of(self.next_row - 1)..][..self.shape.row_bytes()]
    }

    fn framing(&self, rows: u64) -> Framing {
        Framing { header: (self.header)(Shape { rows, ..self.shape }), ..Framing::default() }
    }
}
