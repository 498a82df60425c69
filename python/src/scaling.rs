//! `alpha` and `beta`.

use einsumc::num_complex::Complex64;
use einsumc::{DType, ViewMut};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyFloat, PyInt};

use crate::arrays::{self, Descriptor, Object};

/// The factors of `out = alpha * result + beta * out`.
#[pyclass(frozen, module = "einsumc._native")]
pub struct Scaling(Option<Factors>);

/// `alpha` and `beta`, in the lowest kind of number that holds both.
#[derive(Clone, Copy)]
enum Factors {
    Integer(i64, i64),
    Real(f64, f64),
    Complex(Complex64, Complex64),
}

#[derive(Clone, Copy)]
enum Number {
    Integer(i64),
    Real(f64),
    Complex(Complex64),
}

impl Scaling {
    /// `None` stands for the default.
    #[inline]
    pub fn of(alpha: Option<&Object<'_>>, beta: Option<&Object<'_>>) -> PyResult<Scaling> {
        if alpha.is_none() && beta.is_none() {
            return Ok(Scaling(None));
        }
        let alpha = alpha.map_or(Ok(Number::Integer(1)), |value| Number::of("alpha", value))?;
        let beta = beta.map_or(Ok(Number::Integer(0)), |value| Number::of("beta", value))?;
        let complex = (alpha.to_complex(), beta.to_complex());
        Ok(Scaling(match (alpha, beta) {
            _ if complex == (1.0.into(), 0.0.into()) => None,
            (Number::Integer(alpha), Number::Integer(beta)) => Some(Factors::Integer(alpha, beta)),
            (Number::Complex(_), _) | (_, Number::Complex(_)) => {
                Some(Factors::Complex(complex.0, complex.1))
            }
            _ => Some(Factors::Real(complex.0.re, complex.1.re)),
        }))
    }

    /// The type of a scaled sum of `dtype`. As with a Python number in NumPy, a factor raises its
    /// kind but not its width. Booleans are only scaled by 0 and 1.
    #[inline]
    pub fn promote(&self, dtype: DType) -> Option<DType> {
        use DType::*;
        let is_inexact = matches!(dtype, F16 | Bf16 | F32 | F64 | Complex64 | Complex128);
        Some(match self.0 {
            None | Some(Factors::Integer(0 | 1, 0 | 1)) => dtype,
            Some(Factors::Integer(..)) if dtype == Bool => return None,
            Some(Factors::Real(..)) if !is_inexact => F64,
            Some(Factors::Complex(..)) if !is_inexact => Complex128,
            Some(Factors::Complex(..)) => einsumc::result_type([dtype, Complex64]),
            Some(_) => dtype,
        })
    }

    #[inline]
    pub fn applied_to<'a>(&self, out: ViewMut<'a>) -> ViewMut<'a> {
        match self.0 {
            None => out,
            Some(Factors::Integer(alpha, beta)) => out.scaled(alpha, beta),
            Some(Factors::Real(alpha, beta)) => out.scaled(alpha, beta),
            Some(Factors::Complex(alpha, beta)) => out.scaled(alpha, beta),
        }
    }
}

#[pymethods]
impl Scaling {
    #[new]
    fn new(alpha: &Object<'_>, beta: &Object<'_>) -> PyResult<Scaling> {
        Scaling::of(Some(alpha), Some(beta))
    }

    /// Whether `alpha` is 1 and `beta` is 0.
    #[getter]
    pub fn is_identity(&self) -> bool {
        self.0.is_none()
    }

    /// Whether `beta` is other than 0.
    #[getter]
    pub fn reads_out(&self) -> bool {
        self.0.is_some_and(|factors| match factors {
            Factors::Integer(_, beta) => beta != 0,
            Factors::Real(_, beta) => beta != 0.0,
            Factors::Complex(_, beta) => beta != 0.0.into(),
        })
    }

    /// The type of a scaled sum of this type.
    fn result_type<'py>(&self, descriptor: &Descriptor<'py>) -> PyResult<Descriptor<'py>> {
        let dtype = self.promote(arrays::from_numpy(descriptor)?).ok_or_else(|| {
            PyTypeError::new_err("the result is bool, so an integer alpha or beta must be 0 or 1")
        })?;
        arrays::to_numpy(descriptor.py(), dtype)
    }
}

impl Number {
    fn of(name: &str, value: &Object<'_>) -> PyResult<Number> {
        let is_numpys = || {
            arrays::is_scalar(value)
                || value.cast_exact::<PyUntypedArray>().is_ok_and(|array| array.ndim() == 0)
        };
        let number = match Number::of_built_in(value) {
            None if is_numpys() => Number::of_built_in(&value.call_method0("item")?),
            number => number,
        };
        number.ok_or_else(|| {
            PyTypeError::new_err(format!(
                "{name} must be an int, a float or a complex, not {value:?}"
            ))
        })
    }

    fn of_built_in(value: &Object<'_>) -> Option<Number> {
        if let Ok(real) = value.cast::<PyFloat>() {
            Some(Number::Real(real.value()))
        } else if value.is_instance_of::<PyInt>() {
            value.extract().map(Number::Integer).or_else(|_| value.extract().map(Number::Real)).ok()
        } else {
            let complex = value.cast::<PyComplex>().ok()?;
            Some(Number::Complex(Complex64::new(complex.real(), complex.imag())))
        }
    }

    fn to_complex(self) -> Complex64 {
        match self {
            Number::Integer(value) => (value as f64).into(),
            Number::Real(value) => value.into(),
            Number::Complex(value) => value,
        }
    }
}
