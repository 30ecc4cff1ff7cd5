//! Ids, items and records, to and from Python.

use nearkin::formats::memory::{self, Value};
use nearkin::{Bits, Element, Id, Item, ItemKind, Payload, Record};
use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyFrozenSet, PyList, PyString};

use crate::error::{GeneralError, InputError, OrRaise};
use crate::values::{self, Cell, text};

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

pub fn id(value: &Bound<PyAny>) -> PyResult<Id> {
    if let Ok(text) = value.cast::<PyString>() {
        if let Ok(text) = text.to_str() {
            return Ok(Id::from(text));
        }
    } else if let Ok(number) = value.extract()
        // A bool is an int to Python, but a mask must not pass for the ids 0 and 1.
        && !value.is_instance_of::<PyBool>()
    {
        return Ok(Id::Integer(number));
    }

    // A UUID is an id by every route, and so is whatever a column of Arrow's may hold.
    let converted = values::value(value)?;
    if matches!(converted, Value::Uuid(_)) || value.is_instance_of::<Cell>() {
        return memory::id(&converted).or_raise();
    }

    let is_mask = value.extract::<bool>().is_ok();
    let remedy = if is_mask {
        "for a mask, pass numpy.flatnonzero(mask)"
    } else if value.is_instance_of::<PyList>() {
        "give one id at a time"
    } else {
        "make the ids strings"
    };
    Err(InputError::new_err(format!("the id {value:?} is not a whole number from 0 to 2^64 - 1 or a string; {remedy}")))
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

/// What the items that are given must be.
pub struct Expected {
    /// The kinds that would do, the likeliest first.
    pub kinds: Vec<ItemKind>,
    /// The number of bits, if an index has fixed it.
    pub dimension: Option<usize>,
}

impl Expected {
    pub fn kind_names(&self) -> Vec<String> {
        self.kinds.iter().map(ToString::to_string).collect()
    }

    /// The item, if it is in one of the usual forms, which need no help from Python.
    pub fn usual_item(&self, value: &Bound<PyAny>) -> PyResult<Option<Item>> {
        Ok(plain_item(value)?.filter(|item| self.kinds == [item.kind()]))
    }

    /// Any one item.
    pub fn item(&self, value: &Bound<PyAny>) -> PyResult<Item> {
        match self.usual_item(value)? {
            Some(item) => Ok(item),
            None => self.prepared_item(&helper(value.py(), "one")?.call1((value, self.kind_names()))?),
        }
    }

    /// An item as `_inputs.one` returns it.
    pub fn prepared_item(&self, value: &Bound<PyAny>) -> PyResult<Item> {
        match plain_item(value)? {
            Some(Item::Text(digits)) if self.kinds == [ItemKind::Bits] => {
                memory::bits(&digits, self.dimension).map(Item::Bits).or_raise()
            }
            Some(item) => Ok(item),
            None => Err(InputError::new_err(format!("{} cannot be an item", value.get_type()))),
        }
    }
}

/// A list of floats as a vector, or `None` if it holds anything else. Most embedding services return such lists, and
/// NumPy takes several times as long over one. A float too large for `f32` becomes infinite, and is refused later.
#[pyfunction]
pub fn vector_of_floats<'py>(list: &Bound<'py, PyList>) -> Option<Bound<'py, PyArray1<f32>>> {
    let mut vector = Vec::with_capacity(list.len());
    for number in list.iter() {
        vector.push(number.cast_exact::<PyFloat>().ok()?.value() as f32);
    }
    Some(PyArray1::from_vec(list.py(), vector))
}

/// NumPy takes any byte but zero for true, and Pillow uses 255. Rust's `bool` may only be 0 or 1, so they are read as
/// bytes.
pub fn bytes_of_booleans<'py>(array: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    array.call_method1("view", ("u1",))
}

pub fn bits_of_booleans(bytes: &[u8]) -> Item {
    Bits::from_iter(bytes.iter().map(|&byte| byte != 0)).into()
}

/// `None` for any other type, and for an array that is not contiguous.
fn plain_item(value: &Bound<PyAny>) -> PyResult<Option<Item>> {
    let item = if let Ok(array) = value.cast::<PyArray1<f32>>() {
        array.to_vec().ok().map(Item::Vector)
    } else if let Ok(string) = value.cast::<PyString>() {
        Some(Item::Text(text(string)?))
    } else if let Ok(array) = value.cast::<PyArray1<u8>>() {
        array.to_vec().ok().map(|bytes| Bits::from_bytes(bytes).into())
    } else if value.is_instance_of::<PyArray1<bool>>() {
        bytes_of_booleans(value)?.cast::<PyArray1<u8>>()?.to_vec().ok().as_deref().map(bits_of_booleans)
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        Some(Bits::from_bytes(bytes.as_bytes()).into())
    } else if let Ok(set) = value.cast::<PyFrozenSet>() {
        let elements = set.iter().map(|each| element(&each)).collect::<PyResult<Vec<_>>>()?;
        Some(Item::set(elements))
    } else {
        None
    };
    Ok(item)
}

fn element(value: &Bound<PyAny>) -> PyResult<Element> {
    let element = match value.cast::<PyString>() {
        Ok(text) => text.to_str().map(Element::from),
        Err(_) => value.extract().map(Element::Integer),
    };
    element.map_err(|_| InputError::new_err(format!("the element {value:?} is not an integer or a string")))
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
