//! Records from data in memory, which `_inputs.blocks` hands over a block at a time.

use nearkin::{Bits, Item, ItemKind, Payload, Record};
use numpy::{PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::call::Calls;
use crate::convert;
use crate::error::{GeneralError, OrRaise};

pub struct Blocks {
    pub blocks: Py<PyIterator>,
    /// The number of rows that are left, if it is known.
    pub len: Option<usize>,
    /// The kinds of item that would do, the likeliest first.
    pub kinds: Vec<ItemKind>,
}

impl Blocks {
    pub fn records(self, calls: &Calls) -> Records {
        Records { source: self, calls: calls.clone(), ready: Vec::new().into_iter() }
    }

    /// What is wrong with one record is a `BadRecord` in its place, so that it can be skipped.
    fn next_block(&self, py: Python) -> PyResult<Option<Vec<nearkin::Result<Record>>>> {
        let Some(block) = self.blocks.bind(py).clone().next() else { return Ok(None) };
        let block: Block = block?.extract()?;

        let items = block.items(&self.kinds)?;
        let mut records = Vec::with_capacity(items.len());
        for (row, item) in items.into_iter().enumerate() {
            let record = item.and_then(|item| block.record(row, item));
            records.push(record.map_err(|error| nearkin::Error::BadRecord(error.value(py).to_string())));
        }
        Ok(Some(records))
    }
}

/// It runs within [`Calls::run`], and takes the GIL once for each block.
pub struct Records {
    source: Blocks,
    calls: Calls,
    /// What is left of the last block.
    ready: std::vec::IntoIter<nearkin::Result<Record>>,
}

impl Iterator for Records {
    type Item = nearkin::Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.len() == 0 {
            match self.calls.attach(|py| self.source.next_block(py)) {
                Ok(Some(block)) => self.ready = block.into_iter(),
                Ok(None) => return None,
                Err(error) => return Some(Err(error)),
            }
        }
        if let Some(len) = &mut self.source.len {
            *len = len.saturating_sub(1);
        }
        self.ready.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.source.len)
    }
}

/// An `_inputs.Block`. Its ids and payloads, if it has any, are as many as its items.
#[derive(FromPyObject)]
struct Block<'py> {
    /// A matrix, or a list.
    items: Bound<'py, PyAny>,
    ids: Option<Vec<Bound<'py, PyAny>>>,
    /// JSON, or `None`.
    payloads: Option<Vec<Bound<'py, PyAny>>>,
}

impl Block<'_> {
    fn items(&self, kinds: &[ItemKind]) -> PyResult<Vec<PyResult<Item>>> {
        if let Ok(matrix) = self.items.cast::<PyArray2<f32>>() {
            return matrix_rows(matrix, |row| row.into());
        }
        if let Ok(matrix) = self.items.cast::<PyArray2<u8>>() {
            return matrix_rows(matrix, |row| Bits::from_bytes(row).into());
        }
        if let Ok(matrix) = self.items.cast::<PyArray2<bool>>() {
            return matrix_rows(matrix, |row| Bits::from_iter(row.iter().copied()).into());
        }
        let values = self.items.try_iter()?;
        Ok(values.map(|value| convert::prepared_item(unless_exception(&value?)?, kinds)).collect())
    }

    fn record(&self, row: usize, item: Item) -> PyResult<Record> {
        let mut record = Record::new(item);
        if let Some(ids) = &self.ids {
            record.id = Some(convert::id(&ids[row])?);
        }
        if let Some(payloads) = &self.payloads
            && !payloads[row].is_none()
        {
            let json: String = unless_exception(&payloads[row])?.extract()?;
            record.payload = Some(Payload::parse(&json).or_raise()?);
        }
        Ok(record)
    }
}

/// In a list, what could not be converted stands as its exception.
fn unless_exception<'a, 'py>(value: &'a Bound<'py, PyAny>) -> PyResult<&'a Bound<'py, PyAny>> {
    if value.is_instance_of::<GeneralError>() { Err(PyErr::from_value(value.clone())) } else { Ok(value) }
}

/// The rows of a contiguous matrix, read where it lies.
fn matrix_rows<T: numpy::Element>(
    matrix: &Bound<PyArray2<T>>,
    item_of: impl Fn(&[T]) -> Item,
) -> PyResult<Vec<PyResult<Item>>> {
    let view = matrix.try_readonly()?;
    let values = view.as_slice()?;
    let rows = matrix.shape()[0];
    let width = matrix.shape()[1];
    // The width may be zero, which `chunks` would not take.
    Ok((0..rows).map(|row| Ok(item_of(&values[row * width..][..width]))).collect())
}
