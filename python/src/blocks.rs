//! Data in memory, which `_inputs.blocks` hands over a block at a time.

use nearkin::formats::memory::{self, Rows};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::call::Calls;
use crate::convert::id_value;
use crate::frames::Frame;
use crate::values::{Value, bytes_of_booleans, value};

pub struct Blocks {
    pub blocks: Py<PyIterator>,
    /// The number of rows, if it is known.
    pub rows: Option<u64>,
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

        let rows = block.rows()?;
        let ids = block.ids.map(|ids| ids.iter().map(id_value).collect()).transpose()?;
        let payloads = block.payloads.map(|payloads| payloads.iter().map(value).collect()).transpose()?;
        Ok(Some(memory::Block { rows, ids, payloads }))
    }
}

/// An `_inputs.Block`. Its ids and payloads, if it has any, are as many as its rows.
#[derive(FromPyObject)]
struct Block<'py> {
    /// A frame, a dense or sparse matrix, or a list of values.
    rows: Bound<'py, PyAny>,
    ids: Option<Vec<Bound<'py, PyAny>>>,
    payloads: Option<Vec<Bound<'py, PyAny>>>,
}

impl Block<'_> {
    fn rows(&self) -> PyResult<Rows> {
        if let Ok(frame) = self.rows.cast::<Frame>() {
            return Ok(Rows::Frame(frame.get().take()));
        }
        let values = if let Ok(matrix) = self.rows.cast::<PyArray2<f32>>() {
            matrix_rows(matrix, Value::Floats32)
        } else if let Ok(matrix) = self.rows.cast::<PyArray2<u8>>() {
            matrix_rows(matrix, Value::Octets)
        } else if self.rows.is_instance_of::<PyArray2<bool>>() {
            matrix_rows(&bytes_of_booleans(&self.rows)?.cast_into()?, Value::Flags)
        } else if self.rows.hasattr("indptr")? {
            sparse_rows(&self.rows)
        } else {
            self.rows.try_iter()?.map(|row| value(&row?)).collect()
        };
        values.map(Rows::Values)
    }
}

/// The rows of a contiguous matrix.
fn matrix_rows<T: numpy::Element + Copy>(
    matrix: &Bound<PyArray2<T>>,
    pack: fn(Vec<T>) -> Value,
) -> PyResult<Vec<Value>> {
    let view = matrix.try_readonly()?;
    let numbers = view.as_slice()?;
    let (rows, width) = (matrix.shape()[0], matrix.shape()[1]);
    // The width may be zero, which `chunks` would not take.
    Ok((0..rows).map(|row| pack(numbers[row * width..][..width].to_vec())).collect())
}

/// The rows of a CSR matrix.
fn sparse_rows(matrix: &Bound<PyAny>) -> PyResult<Vec<Value>> {
    fn part<T: numpy::Element>(matrix: &Bound<PyAny>, name: &str) -> PyResult<Vec<T>> {
        let array = matrix.getattr(name)?.call_method1("astype", (numpy::dtype::<T>(matrix.py()),))?;
        Ok(array.cast::<PyArray1<T>>()?.to_vec()?)
    }
    let (_, width): (u64, u64) = matrix.getattr("shape")?.extract()?;
    let mut entries = part(matrix, "indices")?.into_iter().zip(part(matrix, "data")?);
    let row =
        |ends: &[u64]| Value::Sparse(width, entries.by_ref().take(ends[1].saturating_sub(ends[0]) as usize).collect());
    Ok(part(matrix, "indptr")?.windows(2).map(row).collect())
}
