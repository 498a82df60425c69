//! The base class of `einsum`, the products and the replacements of NumPy's functions.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::Object;
use crate::products::{self, Kind};
use crate::{call, installed};

/// A function with two routes. The native one computes ordinary calls from start to end. It
/// declines all others, faulty ones too, before it writes anything, and `_general` gets them.
#[pyclass(frozen, subclass, module = "einsumc._native")]
pub struct Function(Route);

#[derive(Clone, Copy)]
enum Route {
    Einsum,
    Product(Kind),
    NumpyEinsum,
    NumpyTensordot,
}

#[pymethods]
impl Function {
    #[new]
    fn new(name: &str) -> PyResult<Function> {
        Ok(Function(match name {
            "einsum" => Route::Einsum,
            "dot_general" => Route::Product(Kind::DotGeneral),
            "tensordot" => Route::Product(Kind::Tensordot),
            "dot" => Route::Product(Kind::Dot),
            "inner" => Route::Product(Kind::Inner),
            "matmul" => Route::Product(Kind::Matmul),
            "outer" => Route::Product(Kind::Outer),
            "numpy.einsum" => Route::NumpyEinsum,
            "numpy.tensordot" => Route::NumpyTensordot,
            _ => return Err(PyValueError::new_err(format!("'{name}' has no native route"))),
        }))
    }

    #[pyo3(signature = (*arguments, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        arguments: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Object<'py>> {
        let result = match this.get().0 {
            Route::Einsum => call::einsum(arguments, keywords),
            Route::Product(kind) => products::call(kind, arguments, keywords),
            Route::NumpyEinsum => installed::einsum(arguments, keywords),
            Route::NumpyTensordot => installed::tensordot(arguments, keywords),
        };
        result?.map_or_else(|| this.call_method("_general", arguments, keywords), Ok)
    }
}
