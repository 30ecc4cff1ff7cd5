//! The answer to one query, which stays in Rust until a part of it is asked for.

use nearkin::{Count, Id};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyList};

use crate::convert::{id_to_python, payload_to_python, report, result_type, unknown_kind};

/// `repr` shows so many hits: all those of a query with the default `k`.
const SHOWN_HITS: usize = 10;

/// The hits of one query, nearest first: a sequence of `Hit`, and the same as columns.
#[pyclass(frozen, sequence, module = "nearkin")]
pub struct Hits(pub nearkin::Hits);

/// `Hits`, or a `Count` if that was asked for.
pub fn answer_to_python(py: Python<'_>, hits: nearkin::Hits) -> PyResult<Bound<'_, PyAny>> {
    match hits.count() {
        Some(Count { count, low, high, .. }) => result_type(py, "Count")?.call1((count, low, high)),
        None => Bound::new(py, Hits(hits)).map(Bound::into_any),
    }
}

impl Hits {
    fn list<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let class = result_type(py, "Hit")?;
        let mut hits = Vec::with_capacity(self.0.len());
        for hit in self.0.iter() {
            let id = id_to_python(py, &hit.id)?;
            let payload = payload_to_python(py, hit.payload.as_ref())?;
            hits.push(class.call1((id, hit.distance, payload))?);
        }
        PyList::new(py, hits)
    }

    /// As int64, which NumPy's arithmetic keeps whole, unless an id is too large for that.
    fn integer_ids<'py>(&self, py: Python<'py>) -> Bound<'py, PyAny> {
        let numbers = self.0.iter().filter_map(|hit| hit.id.as_integer());
        if numbers.clone().any(|number| number > i64::MAX as u64) {
            return PyArray1::from_iter(py, numbers).into_any();
        }
        let signed: Vec<i64> = numbers.map(|number| number as i64).collect();
        PyArray1::from_slice(py, &signed).into_any()
    }
}

#[pymethods]
impl Hits {
    /// The ids: an int64 array (uint64 if one needs it), or a list of strings.
    #[getter]
    fn ids<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        // The ids of an index are all of one kind.
        match self.0.first().map(|hit| &hit.id) {
            None | Some(Id::Integer(_)) => Ok(self.integer_ids(py)),
            Some(Id::String(_)) => Ok(PyList::new(py, self.0.iter().map(|hit| hit.id.as_str()))?.into_any()),
            Some(_) => Err(unknown_kind("id")),
        }
    }

    /// The exact distances, as a float64 array.
    #[getter]
    fn distances<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let distances: Vec<f64> = self.0.iter().map(|hit| hit.distance).collect();
        PyArray1::from_slice(py, &distances)
    }

    /// For each hit, its payload as a dict, or None.
    #[getter]
    fn payloads<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.0.iter().map(|hit| payload_to_python(py, hit.payload.as_ref())).collect()
    }

    /// The buckets probed, sketches scanned and items read.
    #[getter]
    fn work<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        report(py, &self.0.work())
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __getitem__<'py>(&self, at: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        self.list(at.py())?.as_any().get_item(at)
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.list(py)?.try_iter()
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.0[..] == other.0[..]
    }

    /// Across processes, hits travel as a plain list.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyList>,))> {
        Ok((py.get_type::<PyList>().into_any(), (self.list(py)?,)))
    }

    fn __repr__(&self) -> String {
        let mut parts: Vec<String> =
            self.0.iter().take(SHOWN_HITS).map(|hit| format!("{}: {:.6}", hit.id, hit.distance)).collect();
        if self.0.len() > SHOWN_HITS {
            parts.push(format!("and {} more", self.0.len() - SHOWN_HITS));
        }
        format!("Hits({{{}}})", parts.join(", "))
    }
}
