//! The library's errors as the package's exceptions.

use nearkin::Error;
use pyo3::prelude::*;

mod classes {
    pyo3::import_exception!(nearkin._errors, Error);
    pyo3::import_exception!(nearkin._errors, DamagedError);
    pyo3::import_exception!(nearkin._errors, InUseError);
    pyo3::import_exception!(nearkin._errors, InputError);
    pyo3::import_exception!(nearkin._errors, OptionError);
    pyo3::import_exception!(nearkin._errors, StorageError);
    pyo3::import_exception!(nearkin._errors, TimedOutError);
    pyo3::import_exception!(nearkin._errors, UnknownOptionError);
    pyo3::import_exception!(nearkin._errors, WriterFailedError);
}

pub use classes::{Error as GeneralError, InputError, OptionError, UnknownOptionError, WriterFailedError};

pub fn exception(error: &Error) -> PyErr {
    let message = with_keywords(error.to_string());
    match error {
        Error::BadRecord(_) | Error::BadInput { .. } | Error::RepeatedId { .. } => InputError::new_err(message),
        Error::BadOption(_) => OptionError::new_err(message),
        Error::Damaged { .. } => classes::DamagedError::new_err(message),
        Error::InUse { .. } => classes::InUseError::new_err(message),
        Error::WriterFailed { .. } => WriterFailedError::new_err(message),
        Error::TimedOut => classes::TimedOutError::new_err(message),
        Error::Cancelled => GeneralError::new_err(message),
        _ => classes::StorageError::new_err(message),
    }
}

/// Names each option of a message by its keyword.
pub fn with_keywords(message: String) -> String {
    nearkin::named::respell(message, |name, is_switch| format!("{name}={}", if is_switch { "True" } else { "" }))
}

/// Turns the library's result into Python's.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for nearkin::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| exception(&error))
    }
}
