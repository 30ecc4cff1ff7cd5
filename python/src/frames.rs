//! The rows of a table, a few at a time. They come through the Arrow C stream interface, or column by column.

use std::sync::Mutex;

use nearkin::formats::memory::{self, ArrowStream};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::call::Calls;
use crate::error::InputError;
use crate::mutex::lock;
use crate::stream::Stream;
use crate::values::{Cell, Value, value};

/// Some rows of a table.
#[pyclass(frozen, module = "nearkin._native")]
pub struct Frame(Mutex<memory::Frame>);

#[pymethods]
impl Frame {
    /// With no columns.
    #[new]
    fn new() -> Self {
        Self(Mutex::default())
    }

    /// Puts a column before the one at `place`.
    fn insert(&self, place: usize, name: String, cells: Vec<Bound<PyAny>>) -> PyResult<()> {
        let values = self.column(&cells)?;
        lock(&self.0).insert(place, name, values);
        Ok(())
    }

    /// Adds a level of a pandas index.
    fn insert_index(&self, name: String, labels: Vec<Bound<PyAny>>) -> PyResult<()> {
        let values = self.column(&labels)?;
        lock(&self.0).insert_index(name, values);
        Ok(())
    }

    /// Each row as one value with named fields.
    fn rows(&self) -> Vec<Cell> {
        let frame = lock(&self.0);
        (0..frame.rows()).map(|row| Cell(frame.row(row).into_owned())).collect()
    }

    fn first_column(&self) -> Vec<Cell> {
        lock(&self.0).first_column().into_iter().map(Cell).collect()
    }

    fn __len__(&self) -> usize {
        lock(&self.0).rows()
    }
}

impl Frame {
    /// Its rows, which leaves it empty.
    pub fn take(&self) -> memory::Frame {
        std::mem::take(&mut lock(&self.0))
    }

    fn column(&self, cells: &[Bound<PyAny>]) -> PyResult<Vec<Value>> {
        let rows = self.__len__();
        if rows > 0 && cells.len() != rows {
            return Err(InputError::new_err("the columns of the table differ in length"));
        }
        cells.iter().map(value).collect()
    }
}

/// Yields the frames of anything that has `__arrow_c_stream__`. They are fetched without the GIL, which the threads of
/// a query engine may need.
#[pyfunction]
pub fn arrow_frames(table: &Bound<PyAny>) -> PyResult<Stream> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = take_stream(&capsule)?;
    let calls = Calls::new(None);
    let frames = calls.run(table.py(), || memory::frames(stream))?;
    Ok(Stream::new(frames, calls, |py, frame| Ok(Bound::new(py, Frame(Mutex::new(frame)))?.into_any())))
}

#[allow(unsafe_code)]
fn take_stream(capsule: &Bound<PyCapsule>) -> PyResult<ArrowStream> {
    let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by the Arrow PyCapsule interface, a capsule of this name holds an `ArrowArrayStream`, which a consumer
    // may move out. `from_raw` leaves a released one in its place, so the capsule's destructor frees nothing twice.
    Ok(unsafe { ArrowStream::from_raw(pointer.as_ptr().cast()) })
}
