//! The constant that an op scales its sums by.

use std::fmt;
use std::hash::{Hash, Hasher};

use num_complex::Complex64;

use super::scalar::Scalar;
use crate::{DType, Kind, kind_of, real_type};

/// A number that is converted to the program's arithmetic type. Equal ones have equal bits.
#[derive(Clone, Copy, Debug)]
pub struct Coefficient(pub Complex64);

/// From this on, a whole number may be the rounding of another.
const LEAST_INEXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

impl Coefficient {
    pub const ONE: Coefficient = Coefficient::real(1.0);
    pub const ZERO: Coefficient = Coefficient::real(0.0);

    pub const fn real(number: f64) -> Coefficient {
        Coefficient(Complex64::new(number, 0.0))
    }

    pub fn is_one(self) -> bool {
        self.0 == Complex64::ONE
    }

    pub fn is_zero(self) -> bool {
        self.0 == Complex64::ZERO
    }

    pub fn times(self, other: Coefficient) -> Coefficient {
        // Adding zero leaves no negative zero, so that equal products have equal bits.
        Coefficient(self.0 * other.0 + Complex64::ZERO)
    }

    /// The product, unless scaling by it in this arithmetic would lose what scaling twice keeps.
    pub fn checked_times(self, other: Coefficient, arithmetic: DType) -> Option<Coefficient> {
        let product = self.times(other);
        let size = product.0.re.abs().max(product.0.im.abs());
        let is_normal = match real_type(arithmetic) {
            DType::F32 => (size as f32).is_normal(),
            _ => size.is_normal(),
        };
        let is_exact = [self, other].iter().any(|it| it.is_zero() || it.is_one());
        (product.suits(arithmetic) && (is_normal || is_exact)).then_some(product)
    }

    pub fn conj(self) -> Coefficient {
        // Adding zero turns the negative zero of a real number back.
        Coefficient(Complex64::new(self.0.re, -self.0.im + 0.0))
    }

    /// Whether it is a number of this kind. Integers wrap, so unsigned types take negative ones.
    pub fn suits(self, arithmetic: DType) -> bool {
        let Complex64 { re, im } = self.0;
        self.0.is_finite()
            && match kind_of(arithmetic) {
                Kind::Bool => self.is_one() || self.is_zero(),
                Kind::Signed | Kind::Unsigned => {
                    im == 0.0 && re.fract() == 0.0 && re.abs() < LEAST_INEXACT
                }
                Kind::Float => im == 0.0,
                Kind::Complex => true,
            }
    }

    /// One element of an arithmetic type that it [`suits`](Self::suits), at the front.
    pub fn to_bytes(self, arithmetic: DType) -> [u8; 16] {
        let (mut bytes, whole) = ([0; 16], self.0.re as i64);
        match (kind_of(arithmetic), arithmetic.size()) {
            (Kind::Complex, _) => self.0.store(arithmetic, &mut bytes),
            (Kind::Float, _) => self.0.re.store(arithmetic, &mut bytes),
            (_, 1) => (whole as i8).store(arithmetic, &mut bytes),
            (_, 2) => (whole as i16).store(arithmetic, &mut bytes),
            (_, 4) => (whole as i32).store(arithmetic, &mut bytes),
            _ => whole.store(arithmetic, &mut bytes),
        }
        bytes
    }

    pub fn bits(self) -> [u64; 2] {
        [self.0.re, self.0.im].map(f64::to_bits)
    }
}

impl PartialEq for Coefficient {
    fn eq(&self, other: &Coefficient) -> bool {
        self.bits() == other.bits()
    }
}

impl Eq for Coefficient {}

impl Hash for Coefficient {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bits().hash(state);
    }
}

/// `0.5`, or `(0.5, -2.0)` with an imaginary part, in the fewest digits that read back.
impl fmt::Display for Coefficient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Complex64 { re, im } if im.to_bits() == 0 => write!(f, "{re:?}"),
            Complex64 { re, im } => write!(f, "({re:?}, {im:?})"),
        }
    }
}
