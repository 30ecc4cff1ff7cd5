//! A binary matrix whose shape a header has given.

use std::fs::File;
use std::io::Seek;
use std::os::unix::fs::FileExt;

use super::scalar::Scalar;
use super::{Framing, Parser};
use super::{Position, Row};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::input::source::{Source, unreadable};
use crate::limits;

/// A matrix that is stored by columns is transposed about this many bytes at a time. Each such block costs one read for
/// each column, so smaller blocks make many tiny reads, and larger ones only take more memory.
const BLOCK_BYTES: usize = 8 << 20;
const _: () = assert!(BLOCK_BYTES >= limits::DIMENSION * size_of::<f64>(), "a block must hold the widest row");

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub rows: u64,
    pub columns: u64,
    pub scalar: Scalar,
}

impl Shape {
    fn row_bytes(self) -> usize {
        self.columns as usize * self.scalar.size()
    }

    /// Refuses a shape that is over the limits, or that needs more than the `available` bytes, if those are known.
    fn check(self, available: Option<u64>) -> Result<(), String> {
        let Self { rows, columns, .. } = self;
        if rows == 0 {
            return Ok(());
        }
        let most = limits::BATCH_RECORDS;
        if rows > most as u64 {
            return Err(format!("its header claims {rows} rows, over the limit of {most} in one batch"));
        }
        let most = limits::DIMENSION;
        if !(1..=most as u64).contains(&columns) {
            return Err(format!("its rows have {columns} numbers each; give them from 1 to the limit of {most}"));
        }
        // Within those limits the product cannot overflow.
        if let Some(found) = available
            && found < rows * self.row_bytes() as u64
        {
            return Err(format!(
                "its header claims {rows} rows of {columns}, but only {found} bytes follow; was it cut short?"
            ));
        }
        Ok(())
    }
}

/// Makes the header of a matrix of this shape, stored by rows.
pub type MakeHeader = fn(Shape) -> Vec<u8>;

/// Reads the matrix that follows a header of `header_len` bytes, which `source` has passed. If it is stored in Fortran
/// order, `fortran_axes` has those of its axes that make a row.
pub fn open(
    source: Source,
    header_len: u64,
    shape: Shape,
    fortran_axes: &[u64],
    make_header: MakeHeader,
) -> Result<Matrix> {
    let available = source.len().map(|len| len.saturating_sub(header_len));
    shape.check(available).map_err(|reason| source.error(reason))?;

    let numbers = match fortran_axes {
        [] => Numbers::ByRows(source),
        axes => Numbers::ByColumns(Columns::open(source, header_len, axes)?),
    };
    Ok(Matrix { shape, make_header, numbers, block: Vec::new(), block_start: 0, next_row: 0 })
}

enum Numbers {
    ByRows(Source),
    ByColumns(Columns),
}

/// A matrix in Fortran order, which cannot be read as a stream.
struct Columns {
    name: String,
    file: File,
    /// The offset of the first number.
    start: u64,
    axes: Vec<u64>,
}

impl Columns {
    fn open(source: Source, header_len: u64, axes: &[u64]) -> Result<Self> {
        let name = source.name().to_owned();
        let mut file = source.into_file(header_len)?;
        let start = file.stream_position().map_err(|cause| unreadable(&name, &cause))?;
        Ok(Self { name, file, start, axes: axes.to_vec() })
    }

    /// In a row the last axis changes fastest, and in the file the first.
    fn place_in_file(&self, column: u64) -> u64 {
        self.axes.iter().rev().fold((column, 0), |(rest, place), &len| (rest / len, place * len + rest % len)).1
    }

    /// Fills `block` with whole rows, from `first_row` on.
    fn read_rows(&self, shape: Shape, first_row: u64, block: &mut Vec<u8>) -> Result<()> {
        let size = shape.scalar.size();
        let row_bytes = shape.row_bytes();
        let height = (BLOCK_BYTES / row_bytes).min((shape.rows - first_row) as usize);
        block.resize(height * row_bytes, 0);

        let mut values = vec![0; height * size];
        for column in 0..shape.columns {
            let offset = self.start + (self.place_in_file(column) * shape.rows + first_row) * size as u64;
            self.file.read_exact_at(&mut values, offset).map_err(|cause| unreadable(&self.name, &cause))?;
            for (row, value) in block.chunks_exact_mut(row_bytes).zip(values.chunks_exact(size)) {
                row[column as usize * size..][..size].copy_from_slice(value);
            }
        }
        Ok(())
    }
}

pub struct Matrix {
    shape: Shape,
    make_header: MakeHeader,
    numbers: Numbers,
    /// Whole rows, from row `block_start` on. For a matrix that is stored by rows, it is just one.
    block: Vec<u8>,
    block_start: u64,
    next_row: u64,
}

impl Matrix {
    fn read_block(&mut self) -> Result<()> {
        self.block_start = self.next_row;
        match &mut self.numbers {
            Numbers::ByColumns(columns) => columns.read_rows(self.shape, self.next_row, &mut self.block),
            Numbers::ByRows(source) => {
                self.block.clear();
                source.read_up_to(self.shape.row_bytes(), &mut self.block)?;
                if self.block.len() < self.shape.row_bytes() {
                    let rows = self.shape.rows;
                    let reason = format!("the file ends here, but its header claims {rows} rows; was it cut short?");
                    return Err(source.error_at(Position::Row(self.next_row), reason));
                }
                Ok(())
            }
        }
    }

    /// Arrays that were saved one after another would otherwise be lost in silence, all but the first.
    fn check_end(&mut self) -> Result<()> {
        if let Numbers::ByRows(source) = &mut self.numbers
            && !source.peek()?.is_empty()
        {
            let rows = self.shape.rows;
            let reason = format!("more bytes follow its {rows} rows; save each array to a file of its own");
            return Err(source.error(reason));
        }
        Ok(())
    }

    /// Where a row starts in the block.
    fn offset_of(&self, row: u64) -> usize {
        (row - self.block_start) as usize * self.shape.row_bytes()
    }
}

impl Parser for Matrix {
    fn advance(&mut self) -> Result<bool> {
        if self.next_row == self.shape.rows {
            self.check_end()?;
            return Ok(false);
        }
        if self.offset_of(self.next_row) == self.block.len() {
            self.read_block()?;
        }
        self.next_row += 1;
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        Ok(Row::of(self.shape.scalar.row(self.raw())))
    }

    fn position(&self) -> Position {
        Position::Row(self.next_row.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.block[self.offset_of(self.next_row - 1)..][..self.shape.row_bytes()]
    }

    fn framing(&self, rows: u64) -> Framing {
        let header = (self.make_header)(Shape { rows, ..self.shape });
        Framing { header, ..Framing::default() }
    }
}
