//! The answers to many queries, as two arrays.

use nearkin::{Id, Knn};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;

use crate::convert::id_to_python;

/// The ids and the distances, each of queries × k.
pub fn knn_to_python(py: Python<'_>, knn: Knn, has_string_ids: bool) -> PyResult<(Bound<'_, PyAny>, Bound<'_, PyAny>)> {
    let shape = [knn.rows, knn.k];
    let ids = ids_to_python(py, &knn.ids, has_string_ids)?.call_method1("reshape", (shape,))?;
    Ok((ids, PyArray1::from_vec(py, knn.distances).reshape(shape)?.into_any()))
}

/// As int64 with -1 for no hit, unless an id is a string or too large for that. They are then objects, with None.
fn ids_to_python<'py>(py: Python<'py>, ids: &[Option<Id>], are_strings: bool) -> PyResult<Bound<'py, PyAny>> {
    let as_int64 = |id: &Option<Id>| id.as_ref().map_or(Some(-1), |id| i64::try_from(id.as_integer()?).ok());
    if !are_strings && let Some(numbers) = ids.iter().map(as_int64).collect::<Option<Vec<i64>>>() {
        return Ok(PyArray1::from_vec(py, numbers).into_any());
    }
    let as_object = |id: &Option<Id>| id.as_ref().map_or(Ok(py.None()), |id| Ok(id_to_python(py, id)?.unbind()));
    let objects = ids.iter().map(as_object).collect::<PyResult<Vec<Py<PyAny>>>>()?;
    Ok(PyArray1::from_vec(py, objects).into_any())
}
