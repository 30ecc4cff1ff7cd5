//! NumPy's `.npz`: named arrays as the fields of records, or a SciPy sparse matrix.

mod archive;
mod sparse;

use std::borrow::Cow;
use std::fs::File;

use self::archive::{Archive, Array, Output};
use super::fields::{self, Content, FieldInfo};
use super::json::Json;
use super::parser::{Context, Parser, Position};
use super::source::Source;
use super::table::{Cell, Field, Table};
use crate::error::{Error, Result, ensure_option};
use crate::record::{Id, Item, ItemKind, Record};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut archive = Archive::open(source)?;
    if archive.is_sparse() {
        return Ok(Box::new(sparse::Sparse::open(&mut archive)?));
    }
    let arrays = archive.arrays()?;
    let npz = Npz::new(arrays, context).map_err(|reason| archive.error(reason))?;
    Ok(Box::new(npz))
}

fn as_fields(arrays: &[Array]) -> Vec<FieldInfo<'_>> {
    arrays.iter().map(|array| FieldInfo { name: &array.name, content: array.content() }).collect()
}

struct Npz {
    /// Each has `rows` rows, and they advance together.
    arrays: Vec<Array>,
    table: Table,
    rows: u64,
    rows_read: u64,
}

impl Npz {
    fn new(mut arrays: Vec<Array>, context: &Context) -> Result<Self, String> {
        let all = as_fields(&arrays);
        let id = fields::id_field(&all, context)?.or_else(|| fields::place_of(&all, "ids"));
        let item = fields::item_field(&all, id, context)?.places[0];
        let rows = arrays[item].rows;
        if let Some(id) = id
            && arrays[id].rows != rows
        {
            return Err(format!("it has {} ids for {rows} rows", arrays[id].rows));
        }
        let item_name = arrays[item].name.clone();
        let id_name = id.map(|id| arrays[id].name.clone());

        // Other arrays with one value for each row become the payload.
        arrays.retain(|array| array.name == item_name || (array.rows == rows && array.is_column()));
        // The table is told the choice, so that it does not choose afresh among the arrays that are left.
        let choice = Context { field: Some(item_name), id_field: id_name, ..context.clone() };
        let table = Table::with_fields(&as_fields(&arrays), &choice)?;
        Ok(Self { arrays, table, rows, rows_read: 0 })
    }
}

impl Parser for Npz {
    fn advance(&mut self) -> Result<bool> {
        self.rows_read += 1;
        for array in &mut self.arrays {
            array.matrix.advance()?;
        }
        Ok(self.rows_read <= self.rows)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        let fields = self.arrays.iter().map(|array| Field { name: Cow::from(&array.name), cell: array }).collect();
        self.table.record(fields, context)
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }
}

/// An array's current row.
impl Cell for &Array {
    fn content(&self) -> Content {
        if self.scalar.is_character() { Content::String } else { Content::Numbers }
    }

    fn id(&self) -> Result<Id> {
        Json(&self.json()).id()
    }

    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item> {
        if self.scalar.is_character() {
            Json(&self.json()).item(kind, context)
        } else {
            self.scalar.item(self.matrix.raw(), context)
        }
    }

    fn number(&self) -> Result<f32> {
        Json(&self.json()).number()
    }

    fn json(&self) -> Cow<'_, str> {
        self.scalar.json(self.matrix.raw()).into()
    }
}

/// `keeps` is asked about each row in turn. Arrays with as many rows as the longest lose the others; the rest stay
/// whole.
pub(super) fn rewrite(mut sources: Vec<Source>, keeps: &mut dyn FnMut() -> bool, out: &mut File) -> Result<()> {
    ensure_option!(
        sources.len() == 1,
        "the kept rows of several .npz files cannot be written as one; take them one at a time"
    );
    let mut archive = Archive::open(sources.remove(0))?;
    let mut output = Output::new(out);
    if archive.is_sparse() {
        sparse::rewrite(&mut archive, keeps, &mut output)?;
        return output.finish();
    }

    let arrays = archive.arrays()?;
    let rows = arrays.iter().map(|array| array.rows).max().unwrap_or(0);
    let kept: Vec<bool> = (0..rows).map(|_| keeps()).collect();
    let (longest, shorter): (Vec<_>, Vec<_>) = arrays.into_iter().partition(|array| array.rows == rows);
    for array in longest {
        output.copy_rows(array, kept.iter().copied())?;
    }
    for array in shorter {
        output.copy_whole(&mut archive, &array.name)?;
    }
    output.finish()
}

fn unwritable(cause: impl std::fmt::Display) -> Error {
    Error::BadInput { place: "the kept rows".into(), reason: format!("they cannot be written: {cause}") }
}
