//! Results as Python iterators.

use std::sync::Mutex;

use pyo3::prelude::*;

use crate::call::Calls;
use crate::error::GeneralError;

/// Works out the next value, if there is one.
type Next = dyn for<'py> FnMut(Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> + Send;

/// An iterator whose values are worked out as they are asked for.
#[pyclass(frozen, module = "nearkin._native")]
pub struct Stream(Mutex<Box<Next>>);

impl Stream {
    /// `values` runs without the GIL, and `convert` with it.
    pub fn new<T: Send + 'static>(
        mut values: impl Iterator<Item = nearkin::Result<T>> + Send + 'static,
        calls: Calls,
        convert: for<'py> fn(Python<'py>, T) -> PyResult<Bound<'py, PyAny>>,
    ) -> Self {
        let next: Box<Next> = Box::new(move |py| {
            let value = calls.run(py, || values.next().transpose())?;
            value.map(|value| convert(py, value)).transpose()
        });
        Self(Mutex::new(next))
    }
}

#[pymethods]
impl Stream {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        // To wait for the lock while holding the GIL would deadlock, since its holder needs the GIL to finish.
        let mut next =
            self.0.try_lock().map_err(|_| GeneralError::new_err("the iterator is in use by another thread"))?;
        next(py)
    }
}
