//! Data in memory, which `_inputs.blocks` hands over a block at a time.

use nearkin::formats::memory::{self, Rows};
use nearkin::{Bits, Item};
use numpy::{PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyTuple};

use crate::call::Calls;
use crate::convert::{self, Expected};
use crate::error::GeneralError;
use crate::frames::Frame;
use crate::values::value;

pub struct Blocks {
    pub blocks: Py<PyIterator>,
    /// The number of rows, if it is known.
    pub rows: Option<u64>,
    pub expected: Expected,
}

impl Blocks {
    /// It runs within [`Calls::run`], and takes the GIL once for each block.
    pub fn iter(self, calls: &Calls) -> impl Iterator<Item = nearkin::Result<memory::Block>> + use<> {
        let calls = calls.clone();
        std::iter::from_fn(move || calls.attach(|py| self.next_block(py)).transpose())
    }

    fn next_block(&self, py: Python) -> PyResult<Option<memory::Block>> {
        let Some(block) = self.blocks.bind(py).clone().next() else { return Ok(None) };
        let block: Block = block?.extract()?;

        let rows = block.rows(&self.expected)?;
        let ids = block.ids.map(|ids| ids.iter().map(|id| in_its_row(py, convert::id(id))).collect());
        let payloads = block.payloads.map(|payloads| payloads.iter().map(value).collect()).transpose()?;
        Ok(Some(memory::Block { rows, ids, payloads }))
    }
}

/// What is wrong with one record is a `BadRecord` in its place, so that it can be skipped.
fn in_its_row<T>(py: Python, outcome: PyResult<T>) -> nearkin::Result<T> {
    outcome.map_err(|error| nearkin::Error::BadRecord(error.value(py).to_string()))
}

/// An `_inputs.Block`. Its ids and payloads, if it has any, are as many as its rows.
#[derive(FromPyObject)]
struct Block<'py> {
    /// A frame, a matrix, a list of items, or a tuple of values that the library is to make sense of.
    rows: Bound<'py, PyAny>,
    ids: Option<Vec<Bound<'py, PyAny>>>,
    payloads: Option<Vec<Bound<'py, PyAny>>>,
}

impl Block<'_> {
    fn rows(&self, expected: &Expected) -> PyResult<Rows> {
        if let Ok(frame) = self.rows.cast::<Frame>() {
            return Ok(Rows::Frame(frame.get().take()));
        }
        if let Ok(matrix) = self.rows.cast::<PyArray2<f32>>() {
            return matrix_rows(matrix, |row| row.into());
        }
        if let Ok(matrix) = self.rows.cast::<PyArray2<u8>>() {
            return matrix_rows(matrix, |row| Bits::from_bytes(row).into());
        }
        if self.rows.is_instance_of::<PyArray2<bool>>() {
            return matrix_rows(&convert::bytes_of_booleans(&self.rows)?.cast_into()?, convert::bits_of_booleans);
        }
        if let Ok(values) = self.rows.cast::<PyTuple>() {
            return values.iter().map(|each| value(&each)).collect::<PyResult<_>>().map(Rows::Values);
        }
        let item = |prepared: PyResult<Bound<PyAny>>| expected.prepared_item(unless_exception(&prepared?)?);
        Ok(Rows::Items(self.rows.try_iter()?.map(|each| in_its_row(self.rows.py(), item(each))).collect()))
    }
}

/// In a list, what could not be converted stands as its exception.
fn unless_exception<'a, 'py>(value: &'a Bound<'py, PyAny>) -> PyResult<&'a Bound<'py, PyAny>> {
    if value.is_instance_of::<GeneralError>() { Err(PyErr::from_value(value.clone())) } else { Ok(value) }
}

/// The rows of a contiguous matrix, read where it lies.
fn matrix_rows<T: numpy::Element>(matrix: &Bound<PyArray2<T>>, item_of: impl Fn(&[T]) -> Item) -> PyResult<Rows> {
    let view = matrix.try_readonly()?;
    let values = view.as_slice()?;
    let rows = matrix.shape()[0];
    let width = matrix.shape()[1];
    // The width may be zero, which `chunks` would not take.
    Ok(Rows::Items((0..rows).map(|row| Ok(item_of(&values[row * width..][..width]))).collect()))
}
