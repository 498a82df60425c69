//! Errors and panics as the exceptions that NumPy would raise.

use std::panic::{AssertUnwindSafe, catch_unwind};

use einsumc::{Error, ErrorKind};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;

pyo3::import_exception!(einsumc._errors, PathError);

/// Unwraps an `Option`, or else returns `Ok(None)`: a native route leaves the call to the general one.
macro_rules! or_decline {
    ($option:expr) => {
        match $option {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}
pub(crate) use or_decline;

pub fn to_exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Type => PyTypeError::new_err(message),
        ErrorKind::Path => PathError::new_err(message),
        ErrorKind::Memory => PyMemoryError::new_err(message),
        ErrorKind::Internal | ErrorKind::Cancelled => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// Calls the library. PyO3 would raise a panic as a `BaseException`, which passes through
/// `except Exception` and so ends most programs.
#[inline]
pub fn guarded<T>(call: impl FnOnce() -> einsumc::Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(outcome) => outcome.map_err(to_exception),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            Err(PyRuntimeError::new_err(format!("a fault in einsumc: {cause}")))
        }
    }
}
