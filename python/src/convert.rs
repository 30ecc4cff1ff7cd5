//! Ids, items and records, to and from Python.

use nearkin::formats::memory::Wanted;
use nearkin::{Element, Id, Item, Payload, Record};
use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyFrozenSet, PyString};

use crate::error::{GeneralError, InputError, OrRaise};
use crate::values::{Value, value};

/// A function of `_inputs.py`.
pub fn helper<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("nearkin._inputs")?.getattr(name)
}

/// One of the classes of `_results.py`.
pub fn result_type<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("nearkin._results")?.getattr(name)
}

/// For a variant that the library has gained, and that this package has not been taught.
pub fn unknown_kind(what: &str) -> PyErr {
    GeneralError::new_err(format!("this kind of {what} has no form in Python yet; read it with the command line"))
}

/// The usual ids need no help from Python, as NumPy's integers otherwise would.
pub fn id_value(id: &Bound<PyAny>) -> PyResult<Value> {
    // A bool is an int to Python, but a mask must not pass for the ids 0 and 1.
    let is_number = !id.is_instance_of::<PyString>() && !id.is_instance_of::<PyBool>();
    match is_number.then(|| id.extract::<u64>()) {
        Some(Ok(number)) => Ok(Value::Integer(number.into())),
        _ => value(id),
    }
}

pub fn id(given: &Bound<PyAny>) -> PyResult<Id> {
    let remedy = match id_value(given)? {
        Value::Bool(_) => "for a mask, pass numpy.flatnonzero(mask)",
        Value::List(_) => "give one id at a time",
        other => return other.id().or_raise(),
    };
    Err(InputError::new_err(format!("the id {given:?} is not a whole number from 0 to 2^64 - 1 or a string; {remedy}")))
}

/// Any number of ids, or just one.
pub fn ids(values: &Bound<PyAny>) -> PyResult<Vec<Id>> {
    if let Some(ids) = ids_of_array(values) {
        return Ok(ids);
    }
    match values.try_iter() {
        Ok(each) if !values.is_instance_of::<PyString>() => each.map(|value| id(&value?)).collect(),
        _ => Ok(vec![id(values)?]),
    }
}

/// The usual array of ids, read at once. With a negative one it is `None`, and the slow way names the fault.
fn ids_of_array(values: &Bound<PyAny>) -> Option<Vec<Id>> {
    let numbers = values.cast::<PyArray1<i64>>().ok()?.to_vec().ok()?;
    numbers.into_iter().map(|number| u64::try_from(number).ok().map(Id::Integer)).collect()
}

pub fn id_to_python<'py>(py: Python<'py>, id: &Id) -> PyResult<Bound<'py, PyAny>> {
    match id {
        Id::Integer(number) => number.into_bound_py_any(py),
        Id::String(text) => text.into_bound_py_any(py),
        _ => Err(unknown_kind("id")),
    }
}

pub fn item(given: &Bound<PyAny>, wanted: Wanted) -> PyResult<Item> {
    value(given)?.into_item(wanted).or_raise()
}

pub fn payload_to_python<'py>(py: Python<'py>, payload: Option<&Payload>) -> PyResult<Bound<'py, PyAny>> {
    match payload {
        Some(payload) => json_to_python(py, payload.as_str()),
        None => Ok(py.None().into_bound(py)),
    }
}

/// As the command line's JSON would read.
pub fn report<'py>(py: Python<'py>, value: &impl serde::Serialize) -> PyResult<Bound<'py, PyAny>> {
    let json = serde_json::to_string(value).map_err(|cause| GeneralError::new_err(cause.to_string()))?;
    json_to_python(py, &json)
}

fn json_to_python<'py>(py: Python<'py>, json: &str) -> PyResult<Bound<'py, PyAny>> {
    static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    LOADS.import(py, "json", "loads")?.call1((json,))
}

pub fn record_to_python(py: Python<'_>, record: Record) -> PyResult<Bound<'_, PyAny>> {
    let item = item_to_python(py, record.item)?;
    let id = record.id.map(|id| id_to_python(py, &id)).transpose()?;
    let payload = payload_to_python(py, record.payload.as_ref())?;
    result_type(py, "Record")?.call1((id, item, payload))
}

fn item_to_python(py: Python<'_>, item: Item) -> PyResult<Bound<'_, PyAny>> {
    match item {
        Item::Vector(values) => Ok(PyArray1::from_vec(py, values).into_any()),
        Item::Flat(points) => Ok(PyArray2::from_vec2(py, &points)?.into_any()),
        Item::Bits(bits) if bits.len().is_multiple_of(8) => Ok(PyArray1::from_slice(py, bits.as_bytes()).into_any()),
        // Packed, these would lose their length.
        Item::Bits(bits) => Ok(PyArray1::from_iter(py, bits.iter()).into_any()),
        Item::Set(set) => {
            let elements = set.elements().iter().map(|element| element_to_python(py, element));
            Ok(PyFrozenSet::new(py, elements.collect::<PyResult<Vec<_>>>()?)?.into_any())
        }
        Item::Text(text) => text.into_bound_py_any(py),
        _ => Err(unknown_kind("item")),
    }
}

fn element_to_python<'py>(py: Python<'py>, element: &Element) -> PyResult<Bound<'py, PyAny>> {
    match element {
        Element::Integer(number) => number.into_bound_py_any(py),
        Element::String(text) => text.into_bound_py_any(py),
        _ => Err(unknown_kind("element")),
    }
}
