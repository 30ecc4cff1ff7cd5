//! Python's objects as the library's values, so that a dict is stored just as a row of Arrow or Parquet would be.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};

pub type Value = nearkin::formats::memory::Value<'static>;

/// A list may hold itself, so there must be an end. Payloads may be nested less deeply than this.
const DEEPEST: usize = 256;

/// One value in the library's form, on its way through Python.
#[pyclass(frozen, module = "nearkin._native")]
pub struct Cell(pub Value);

#[pymethods]
impl Cell {
    #[new]
    fn new(object: &Bound<PyAny>) -> PyResult<Self> {
        value(object).map(Self)
    }
}

/// A Python string may hold half a surrogate pair, which UTF-8 cannot.
fn text(string: &Bound<PyString>) -> PyResult<String> {
    match string.to_str() {
        Ok(text) => Ok(text.to_owned()),
        Err(_) => string.py().import("nearkin._inputs")?.call_method1("mend", (string,))?.extract(),
    }
}

/// What has no form in the library becomes [`Value::Unfit`], which is an error in its own row if it is used.
pub fn value(object: &Bound<PyAny>) -> PyResult<Value> {
    value_at_depth(object, 0)
}

fn value_at_depth(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    if depth > DEEPEST {
        return Ok(Value::Unfit("it is nested too deeply, or holds itself".into()));
    }
    if let Some(scalar) = scalar(object)? {
        return Ok(scalar);
    }
    if let Some(numbers) = packed_numbers(object) {
        return Ok(numbers);
    }
    if let Ok(dict) = object.cast_exact::<PyDict>() {
        return members(dict, depth);
    }
    if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() {
        return elements(object, depth).map(Value::List);
    }
    if object.is_instance_of::<PySet>() || object.is_instance_of::<PyFrozenSet>() {
        return elements(object, depth).map(Value::Set);
    }
    described(object, depth)
}

fn scalar(object: &Bound<PyAny>) -> PyResult<Option<Value>> {
    let value = if object.is_none() {
        Value::Null
    } else if let Ok(string) = object.cast::<PyString>() {
        Value::Text(text(string)?.into())
    } else if let Ok(number) = object.cast::<PyFloat>() {
        // pandas marks a missing cell of any type with NaN.
        if number.value().is_nan() { Value::Null } else { Value::Float64(number.value()) }
    } else if let Ok(boolean) = object.cast::<PyBool>() {
        Value::Bool(boolean.is_true())
    } else if object.is_instance_of::<PyInt>() {
        match object.extract::<i64>() {
            Ok(number) => Value::Integer(number.into()),
            Err(_) => return Ok(object.extract().ok().map(Value::Integer)),
        }
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Bytes(bytes.as_bytes().to_vec())
    } else if let Ok(cell) = object.cast::<Cell>() {
        cell.get().0.clone()
    } else {
        return Ok(None);
    };
    Ok(Some(value))
}

/// The forms that vectors come in, if they are contiguous. An array of a subclass may have a mask.
pub fn packed_numbers(object: &Bound<PyAny>) -> Option<Value> {
    if let Ok(array) = object.cast_exact::<PyArray1<f32>>() {
        return array.to_vec().ok().map(Value::Floats32);
    }
    if let Ok(array) = object.cast_exact::<PyArray1<f64>>() {
        return array.to_vec().ok().map(Value::Floats64);
    }
    // Most embedding services return lists of floats.
    if let Ok(list) = object.cast_exact::<PyList>() {
        let floats = list.iter().map(|number| Some(number.cast_exact::<PyFloat>().ok()?.value()));
        return floats.collect::<Option<Vec<f64>>>().filter(|floats| !floats.is_empty()).map(Value::Floats64);
    }
    if object.is_exact_instance_of::<PyArray1<bool>>() {
        return bytes_of_booleans(object).ok()?.cast::<PyArray1<u8>>().ok()?.to_vec().ok().map(Value::Flags);
    }
    object.cast_exact::<PyArray1<u8>>().ok()?.to_vec().ok().map(Value::Octets)
}

/// NumPy takes any byte but zero for true, and Pillow uses 255. Rust's `bool` may only be 0 or 1.
pub fn bytes_of_booleans<'py>(array: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    array.call_method1("view", ("u1",))
}

fn members(dict: &Bound<PyDict>, depth: usize) -> PyResult<Value> {
    let mut members = Vec::with_capacity(dict.len());
    // It is a copy, since the Python code that describes a member could change the dict.
    for (key, member) in dict.copy()? {
        let name = match value_at_depth(&key, depth + 1)? {
            Value::Text(name) => Some(name),
            other => other.as_name().map(Into::into),
        };
        let Some(name) = name else { return Ok(Value::Unfit(format!("the key {key:?} is no string or number"))) };
        let member = value_at_depth(&member, depth + 1)?;
        if is_endless(&member, depth) {
            return Ok(member);
        }
        members.push((name, member));
    }
    Ok(Value::Object(members))
}

fn elements(collection: &Bound<PyAny>, depth: usize) -> PyResult<Vec<Value>> {
    let mut elements = Vec::new();
    for element in collection.try_iter()? {
        let element = value_at_depth(&element?, depth + 1)?;
        if is_endless(&element, depth) {
            return Ok(vec![element]);
        }
        elements.push(element);
    }
    Ok(elements)
}

/// Below a row's own fields, one unfit value spoils all around it. To go on would never end in a list that holds
/// itself twice.
fn is_endless(value: &Value, depth: usize) -> bool {
    match value {
        _ if depth == 0 => false,
        Value::List(only) | Value::Set(only) => matches!(&only[..], [element] if is_endless(element, depth)),
        other => matches!(other, Value::Unfit(_)),
    }
}

/// The types of the standard library, NumPy and pandas, as `_values.describe` takes them apart.
fn described(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    let description = object.py().import("nearkin._values")?.call_method1("describe", (object,))?;
    let (kind, contents): (String, Bound<PyAny>) = description.extract()?;
    Ok(match kind.as_str() {
        "plain" => value_at_depth(&contents, depth)?,
        "digits" => Value::Digits(contents.extract::<String>()?.into()),
        "float32" => Value::Float32(contents.extract()?),
        "octet" => Value::Octet(contents.extract()?),
        "sparse" => {
            let (width, entries) = contents.extract()?;
            Value::Sparse(width, entries)
        }
        "uuid" => Value::Uuid(contents.extract()?),
        "date" => Value::Date(contents.extract()?),
        "time" => Value::Time(contents.extract()?),
        "datetime" => Value::DateTime(contents.extract()?),
        "instant" => Value::Instant(contents.extract()?),
        "duration" => Value::Duration(contents.extract()?),
        _ => Value::Unfit(contents.extract()?),
    })
}
