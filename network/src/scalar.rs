//! The two element types.

use einsumc::DType;
use num_complex::{Complex64, ComplexFloat};

use crate::Result;
use crate::error::refuse;

/// An element type: `f64` or [`Complex64`].
///
/// Where a method returns a `T: Scalar`, real elements can be read as either type, and complex
/// ones only as complex.
pub trait Scalar:
    Sealed + einsumc::Element + ComplexFloat<Real = f64> + From<f64> + Into<Complex64>
{
}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// A buffer of either type.
pub enum Elements {
    Real(Vec<f64>),
    Complex(Vec<Complex64>),
}

/// Evaluates `$body` for the vector inside [`Elements`], whichever its type.
macro_rules! for_either {
    ($elements:expr, $vector:ident => $body:expr) => {
        match $elements {
            $crate::scalar::Elements::Real($vector) => $body,
            $crate::scalar::Elements::Complex($vector) => $body,
        }
    };
}
pub(crate) use for_either;

pub trait Sealed: Sized {
    fn wrap(vector: Vec<Self>) -> Elements;
    /// Panics on the other type.
    fn unwrap(elements: &Elements) -> &[Self];
    /// Drops the imaginary part if the type has none.
    fn narrow(value: Complex64) -> Self;
}

impl Sealed for f64 {
    fn wrap(vector: Vec<f64>) -> Elements {
        Elements::Real(vector)
    }

    fn unwrap(elements: &Elements) -> &[f64] {
        let Elements::Real(vector) = elements else { unreachable!("the elements are complex") };
        vector
    }

    fn narrow(value: Complex64) -> f64 {
        value.re
    }
}

impl Sealed for Complex64 {
    fn wrap(vector: Vec<Complex64>) -> Elements {
        Elements::Complex(vector)
    }

    fn unwrap(elements: &Elements) -> &[Complex64] {
        let Elements::Complex(vector) = elements else { unreachable!("the elements are real") };
        vector
    }

    fn narrow(value: Complex64) -> Complex64 {
        value
    }
}

/// The narrowest type that holds all of `dtypes`.
pub(crate) fn promote(dtypes: impl IntoIterator<Item = DType>) -> DType {
    dtypes.into_iter().find(|&dtype| dtype != DType::F64).unwrap_or(DType::F64)
}

/// Refuses to put complex numbers where only real ones fit.
pub(crate) fn check_fits(from: DType, to: DType) -> Result<()> {
    if promote([from, to]) != to {
        refuse!(Type, "the elements are {from}, which {to} cannot hold");
    }
    Ok(())
}
