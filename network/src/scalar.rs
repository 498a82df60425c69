//! The two element types.

use std::ops::{Mul, Sub};

use einsumc::DType;
use num_complex::{Complex64, ComplexFloat};

use crate::Result;
use crate::error::refuse;

/// An element type: `f64` or [`Complex64`].
///
/// Where a method returns a `T: Scalar`, real elements can be read as either type, and complex
/// ones only as complex. The trait promises no arithmetic, so that more types can have it later:
///
/// ```compile_fail,E0624
/// fn widen(value: impl einsumc_network::Scalar) {
///     value.to_complex();
/// }
/// ```
#[expect(private_bounds, reason = "a private supertrait keeps its methods from other crates")]
pub trait Scalar: Sealed + einsumc::Element {}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// A buffer of either type.
pub(crate) enum Elements {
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

/// What this crate needs of an element. Other crates would see any supertrait, so it has only those
/// that every kind of number has.
pub(crate) trait Sealed: Copy + Sub<Output = Self> + Mul<Output = Self> {
    const ZERO: Self;
    const ONE: Self;

    fn wrap(vector: Vec<Self>) -> Elements;
    /// Panics on the other type.
    fn unwrap(elements: &Elements) -> &[Self];
    /// Drops the imaginary part if the type has none.
    fn narrow(value: Complex64) -> Self;
    fn to_complex(self) -> Complex64;
    fn magnitude(self) -> f64;
    fn reciprocal(self) -> Self;
}

impl Sealed for f64 {
    const ZERO: f64 = 0.0;
    const ONE: f64 = 1.0;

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

    fn to_complex(self) -> Complex64 {
        self.into()
    }

    fn magnitude(self) -> f64 {
        self.abs()
    }

    fn reciprocal(self) -> f64 {
        self.recip()
    }
}

impl Sealed for Complex64 {
    const ZERO: Complex64 = Complex64::ZERO;
    const ONE: Complex64 = Complex64::ONE;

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

    fn to_complex(self) -> Complex64 {
        self
    }

    fn magnitude(self) -> f64 {
        self.abs()
    }

    fn reciprocal(self) -> Complex64 {
        self.recip()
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
