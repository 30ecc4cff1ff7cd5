//! A SciPy sparse matrix in CSR form. Each row is the set of its columns that are not zero, or a dense item.

use super::archive::{Archive, Array, Output};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::unreadable;
use crate::formats::read::Parser;
use crate::formats::read::Position;
use crate::formats::read::Row;
use crate::formats::read::npy::Header;
use crate::formats::read::scalar::Scalar;
use crate::formats::table::Value;
use crate::limits;

/// Row `r` has the entries from `indptr[r]` up to `indptr[r + 1]`, whose columns are in `indices` and values in `data`.
pub struct Sparse {
    name: String,
    indptr: Array,
    indices: Array,
    data: Array,
    width: u64,
    entries_read: u64,
    rows_read: u64,
    /// The entries of the current row. Every column is below `width`.
    row: Vec<(u64, f32)>,
}

/// The next of an array of whole numbers; `None` at its end, or for anything negative or not whole.
fn next_index(array: &mut Array) -> Result<Option<u64>> {
    let scalar = array.scalar;
    Ok(array.next_row()?.and_then(|bytes| scalar.natural(bytes)))
}

fn next_value(array: &mut Array) -> Result<Option<f32>> {
    let scalar = array.scalar;
    Ok(array.next_row()?.and_then(|bytes| scalar.floats(bytes).first().copied()))
}

fn check_format(archive: &mut Archive) -> Result<()> {
    let mut array = archive.array("format")?;
    let scalar = array.scalar;
    let format = array.next_row()?.and_then(|bytes| scalar.value(bytes).as_name()).unwrap_or_default();
    if format != "csr" {
        return Err(archive.error(format!("it is a sparse matrix in the form {format:?}; save it with .tocsr() first")));
    }
    Ok(())
}

impl Sparse {
    pub fn open(archive: &mut Archive) -> Result<Self> {
        check_format(archive)?;
        let mut shape = archive.array("shape")?;
        let mut indptr = archive.array("indptr")?;
        let rows = next_index(&mut shape)?;
        let width = next_index(&mut shape)?;
        // `indptr` starts with a zero, and then has the end of each row.
        let is_sound = rows == indptr.rows.checked_sub(1) && next_index(&mut indptr)? == Some(0);
        let Some(width) = width.filter(|_| is_sound) else {
            return Err(archive.error("its shape does not fit its rows".into()));
        };

        let indices = archive.array("indices")?;
        let data = archive.array("data")?;
        let name = archive.name.clone();
        Ok(Self { name, indptr, indices, data, width, entries_read: 0, rows_read: 0, row: Vec::new() })
    }

    fn malformed(&self) -> Error {
        unreadable(&self.name, &format_args!("row {} is malformed, or over the limit of a set", self.rows_read))
    }
}

impl Parser for Sparse {
    fn advance(&mut self) -> Result<bool> {
        if self.rows_read + 1 == self.indptr.rows {
            return Ok(false);
        }
        let end = next_index(&mut self.indptr)?.ok_or_else(|| self.malformed())?;
        // An end before the start wraps round, and so is over the limit too.
        if end.wrapping_sub(self.entries_read) > limits::SET_ELEMENTS as u64 {
            return Err(self.malformed());
        }

        self.row.clear();
        for _ in self.entries_read..end {
            let column = next_index(&mut self.indices)?;
            let column = column.filter(|&column| column < self.width).ok_or_else(|| self.malformed())?;
            let value = next_value(&mut self.data)?.ok_or_else(|| self.malformed())?;
            self.row.push((column, value));
        }
        self.entries_read += self.row.len() as u64;
        self.rows_read += 1;
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        Ok(Row::of(Value::Sparse(self.width, self.row.clone())))
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }
}

/// `keeps` is asked about each row in turn.
pub fn rewrite(archive: &mut Archive, keeps: &mut dyn FnMut() -> bool, output: &mut Output) -> Result<()> {
    struct Kept {
        is_kept: bool,
        entries: usize,
    }

    let mut sparse = Sparse::open(archive)?;
    let mut rows = Vec::new();
    while sparse.advance()? {
        rows.push(Kept { is_kept: keeps(), entries: sparse.row.len() });
    }

    let mut indptr = vec![0];
    let mut end = 0;
    for row in rows.iter().filter(|row| row.is_kept) {
        end += row.entries as u64;
        indptr.push(end);
    }
    let kept_rows = indptr.len() as u64 - 1;
    write_integers(output, "shape", &[kept_rows, sparse.width])?;
    write_integers(output, "indptr", &indptr)?;

    let kept_entries = rows.iter().flat_map(|row| std::iter::repeat_n(row.is_kept, row.entries));
    output.copy_rows(archive.array("indices")?, kept_entries.clone())?;
    output.copy_rows(archive.array("data")?, kept_entries)?;
    output.copy_whole(archive, "format")
}

fn write_integers(output: &mut Output, name: &str, values: &[u64]) -> Result<()> {
    output.start(name, &Header::new(Scalar::I64, vec![values.len() as u64]))?;
    output.write(bytemuck::cast_slice(values))
}
