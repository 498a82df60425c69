//! The interpreter's arithmetic, and its conversions from and to bytes.

use half::{bf16, f16};
use num_complex::Complex;

use crate::dtype::DType;
use crate::semiring::{Combination, Reduction, Semiring, combination_of, reduction_of};

/// A type that a program computes in.
pub(super) trait Scalar: Copy + PartialEq {
    const ZERO: Self;
    /// The identities of `max` and `min`.
    const BOUNDS: [Self; 2];

    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// Whether `self` replaces `other` in a maximum.
    fn is_above(self, other: Self) -> bool;
    /// Whether `self` replaces `other` in a minimum.
    fn is_below(self, other: Self) -> bool;
    fn conjugate(self) -> Self {
        self
    }
    fn log_sum(self, _: Self) -> Self {
        unreachable!("the verifier allows log-sum-exp only for floats")
    }

    /// Only asked for numbers that the type can hold.
    fn from_integer(number: i128) -> Self;
    /// Only asked for numbers that the type can hold.
    fn from_parts(real: f64, imaginary: f64) -> Self;
    /// Writes `self` as a `dtype`, which is this type or a narrower one that the verifier allows.
    fn store(self, dtype: DType, bytes: &mut [u8]);
}

/// Evaluates an expression with a name for the [`Scalar`] that an arithmetic type stands for.
macro_rules! with_scalar {
    ($arithmetic:expr, $T:ident => $body:expr) => {
        with_scalar!($arithmetic, $T, $body;
            Bool: bool, I8: i8, I16: i16, I32: i32, I64: i64, U8: u8, U16: u16, U32: u32, U64: u64,
            F16: f32, Bf16: f32, F32: f32, F64: f64,
            Complex64: num_complex::Complex32, Complex128: num_complex::Complex64)
    };
    ($arithmetic:expr, $T:ident, $body:expr; $($dtype:ident: $type:ty),*) => {
        match $arithmetic {
            $($crate::DType::$dtype => {
                type $T = $type;
                $body
            })*
        }
    };
}
pub(super) use with_scalar;

/// The result of reducing nothing.
pub(super) fn identity<T: Scalar>(semiring: Semiring) -> T {
    match reduction_of(semiring) {
        Reduction::Sum => T::ZERO,
        Reduction::Max | Reduction::LogSum => T::BOUNDS[0],
        Reduction::Min => T::BOUNDS[1],
    }
}

/// Joins two terms.
pub(super) fn reduce<T: Scalar>(semiring: Semiring, left: T, right: T) -> T {
    match reduction_of(semiring) {
        Reduction::Sum => left.plus(right),
        Reduction::Max if right.is_above(left) => right,
        Reduction::Min if right.is_below(left) => right,
        Reduction::Max | Reduction::Min => left,
        Reduction::LogSum => left.log_sum(right),
    }
}

/// Joins the two operands of one term.
pub(super) fn combine<T: Scalar>(semiring: Semiring, left: T, right: T) -> T {
    match combination_of(semiring) {
        Combination::Product => left.times(right),
        Combination::Sum => left.plus(right),
    }
}

/// The function that reads a `dtype` from the start of a slice, and widens it.
pub(super) fn loader<T: Scalar>(dtype: DType) -> fn(&[u8]) -> T {
    macro_rules! read {
        ($type:ty, $bytes:expr) => {
            <$type>::from_ne_bytes(*$bytes.first_chunk().expect("buffers were checked"))
        };
    }
    match dtype {
        DType::Bool => |bytes| T::from_integer((bytes[0] != 0).into()),
        DType::I8 => |bytes| T::from_integer(read!(i8, bytes).into()),
        DType::I16 => |bytes| T::from_integer(read!(i16, bytes).into()),
        DType::I32 => |bytes| T::from_integer(read!(i32, bytes).into()),
        DType::I64 => |bytes| T::from_integer(read!(i64, bytes).into()),
        DType::U8 => |bytes| T::from_integer(read!(u8, bytes).into()),
        DType::U16 => |bytes| T::from_integer(read!(u16, bytes).into()),
        DType::U32 => |bytes| T::from_integer(read!(u32, bytes).into()),
        DType::U64 => |bytes| T::from_integer(read!(u64, bytes).into()),
        DType::F16 => |bytes| T::from_parts(read!(f16, bytes).into(), 0.0),
        DType::Bf16 => |bytes| T::from_parts(read!(bf16, bytes).into(), 0.0),
        DType::F32 => |bytes| T::from_parts(read!(f32, bytes).into(), 0.0),
        DType::F64 => |bytes| T::from_parts(read!(f64, bytes), 0.0),
        DType::Complex64 => {
            |bytes| T::from_parts(read!(f32, bytes).into(), read!(f32, bytes[4..]).into())
        }
        DType::Complex128 => |bytes| T::from_parts(read!(f64, bytes), read!(f64, bytes[8..])),
    }
}

fn put<const N: usize>(bytes: &mut [u8], element: [u8; N]) {
    bytes[..N].copy_from_slice(&element);
}

impl Scalar for bool {
    const ZERO: bool = false;
    const BOUNDS: [bool; 2] = [false, true];

    fn plus(self, other: bool) -> bool {
        self | other
    }
    fn times(self, other: bool) -> bool {
        self & other
    }
    fn is_above(self, other: bool) -> bool {
        self & !other
    }
    fn is_below(self, other: bool) -> bool {
        !self & other
    }
    fn from_integer(number: i128) -> bool {
        number != 0
    }
    fn from_parts(real: f64, _: f64) -> bool {
        real != 0.0
    }
    fn store(self, _: DType, bytes: &mut [u8]) {
        bytes[0] = self.into();
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Scalar for $type {
            const ZERO: Self = 0;
            const BOUNDS: [Self; 2] = [Self::MIN, Self::MAX];


            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            fn times(self, other: Self) -> Self {
                self.wrapping_mul(other)
            }
            fn is_above(self, other: Self) -> bool {
                self > other
            }
            fn is_below(self, other: Self) -> bool {
                self < other
            }
            fn from_integer(number: i128) -> Self {
                number as Self
            }
            fn from_parts(real: f64, _: f64) -> Self {
                real as Self
            }
            fn store(self, dtype: DType, bytes: &mut [u8]) {
                match dtype {
                    DType::U8 => put(bytes, (self as u8).to_ne_bytes()),
                    DType::U16 => put(bytes, (self as u16).to_ne_bytes()),
                    _ => put(bytes, self.to_ne_bytes()),
                }
            }
        }
    )*};
}
integers!(i8 i16 i32 i64 u8 u16 u32 u64);

macro_rules! floats {
    ($($type:ty)*) => {$(
        impl Scalar for $type {
            const ZERO: Self = 0.0;
            const BOUNDS: [Self; 2] = [Self::NEG_INFINITY, Self::INFINITY];

            fn plus(self, other: Self) -> Self {
                self + other
            }
            fn times(self, other: Self) -> Self {
                self * other
            }
            fn is_above(self, other: Self) -> bool {
                self > other || self.is_nan()
            }
            fn is_below(self, other: Self) -> bool {
                self < other || self.is_nan()
            }
            fn log_sum(self, other: Self) -> Self {
                // Equal infinities have no difference.
                let gap = if self == other { 0.0 } else { (self - other).abs() };
                self.max(other) + (-gap).exp().ln_1p()
            }
            fn from_integer(number: i128) -> Self {
                number as Self
            }
            fn from_parts(real: f64, _: f64) -> Self {
                real as Self
            }
            fn store(self, dtype: DType, bytes: &mut [u8]) {
                store_float(self.into(), dtype, bytes);
            }
        }

        impl Scalar for Complex<$type> {
            const ZERO: Self = Complex::new(0.0, 0.0);
            // Complex numbers have no order, so the verifier refuses `max-plus` and `min-plus`.
            const BOUNDS: [Self; 2] = [Complex::new(<$type>::NAN, <$type>::NAN); 2];

            fn plus(self, other: Self) -> Self {
                self + other
            }
            fn times(self, other: Self) -> Self {
                self * other
            }
            fn is_above(self, _: Self) -> bool {
                false
            }
            fn is_below(self, _: Self) -> bool {
                false
            }
            fn conjugate(self) -> Self {
                self.conj()
            }
            fn from_integer(number: i128) -> Self {
                Complex::new(number as $type, 0.0)
            }
            fn from_parts(real: f64, imaginary: f64) -> Self {
                Complex::new(real as $type, imaginary as $type)
            }
            fn store(self, dtype: DType, bytes: &mut [u8]) {
                let part = match dtype {
                    DType::Complex64 => DType::F32,
                    DType::Complex128 => DType::F64,
                    // The op reads the real part.
                    real => return self.re.store(real, bytes),
                };
                self.re.store(part, bytes);
                self.im.store(part, &mut bytes[part.size()..]);
            }
        }
    )*};
}
floats!(f32 f64);

fn store_float(number: f64, dtype: DType, bytes: &mut [u8]) {
    match dtype {
        // On AArch64 `from_f32` is an instruction, which follows the thread's rounding direction.
        DType::F16 => put(bytes, f16::from_f32_const(number as f32).to_ne_bytes()),
        DType::Bf16 => put(bytes, bf16::from_f32(number as f32).to_ne_bytes()),
        DType::F32 => put(bytes, (number as f32).to_ne_bytes()),
        _ => put(bytes, number.to_ne_bytes()),
    }
}
