//! The interpreter's arithmetic, and its conversions from and to bytes.

use half::{bf16, f16};
use num_complex::Complex;

use crate::{DType, Semiring};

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

    /// Only asked for numbers that the type can hold.
    fn from_integer(number: i128) -> Self;
    /// Only asked for numbers that the type can hold.
    fn from_parts(real: f64, imaginary: f64) -> Self;
    /// Writes `self` as a `dtype`, which is this type or a narrower one that the verifier allows.
    fn store(self, dtype: DType, bytes: &mut [u8]);
}

/// The result of reducing nothing.
pub(super) fn identity<T: Scalar>(semiring: Semiring) -> T {
    match semiring {
        Semiring::SumProduct | Semiring::SumPlus => T::ZERO,
        Semiring::MaxPlus => T::BOUNDS[0],
        Semiring::MinPlus => T::BOUNDS[1],
    }
}

/// Joins two terms.
pub(super) fn reduce<T: Scalar>(semiring: Semiring, left: T, right: T) -> T {
    match semiring {
        Semiring::SumProduct | Semiring::SumPlus => left.plus(right),
        Semiring::MaxPlus if right.is_above(left) => right,
        Semiring::MinPlus if right.is_below(left) => right,
        Semiring::MaxPlus | Semiring::MinPlus => left,
    }
}

/// Joins the two operands of one term.
pub(super) fn combine<T: Scalar>(semiring: Semiring, left: T, right: T) -> T {
    match semiring {
        Semiring::SumProduct => left.times(right),
        _ => left.plus(right),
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
                let part = if dtype == DType::Complex64 { DType::F32 } else { DType::F64 };
                self.re.store(part, bytes);
                self.im.store(part, &mut bytes[part.size()..]);
            }
        }
    )*};
}
floats!(f32 f64);

fn store_float(number: f64, dtype: DType, bytes: &mut [u8]) {
    match dtype {
        DType::F16 => put(bytes, f16::from_f32(number as f32).to_ne_bytes()),
        DType::Bf16 => put(bytes, bf16::from_f32(number as f32).to_ne_bytes()),
        DType::F32 => put(bytes, (number as f32).to_ne_bytes()),
        _ => put(bytes, number.to_ne_bytes()),
    }
}
