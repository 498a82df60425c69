//! What the command does with one element of each type.

use einsumc::Element;
use half::{bf16, f16};
use num_complex::Complex;

/// Evaluates `$body` with `$T` as the Rust type of `$dtype`.
macro_rules! with_scalar {
    ($dtype:expr, $T:ident => $body:expr) => {
        $crate::scalar::with_scalar!(@each $dtype, $T, $body;
            Bool bool, I8 i8, I16 i16, I32 i32, I64 i64, U8 u8, U16 u16, U32 u32, U64 u64,
            F16 half::f16, Bf16 half::bf16, F32 f32, F64 f64,
            Complex64 num_complex::Complex32, Complex128 num_complex::Complex64)
    };
    (@each $dtype:expr, $T:ident, $body:expr; $($variant:ident $rust:ty),*) => {
        match $dtype {
            $(einsumc::DType::$variant => {
                type $T = $rust;
                $body
            })*
            other => unreachable!("the command is built with its library, which has no {other}"),
        }
    };
}

pub(crate) use with_scalar;

pub trait Scalar: Element + Default {
    /// A value from 64 random bits: in [-1, 1] for floats, and small for integers.
    fn sample(bits: u64) -> Self;

    /// The value of as many bytes as the type has, in this machine's order or the other.
    fn decode(bytes: &[u8], is_native: bool) -> Self;

    /// Text that reads back as the same value.
    fn show(self) -> String;
}

impl Scalar for bool {
    fn sample(bits: u64) -> bool {
        bits >> 63 == 1
    }

    fn decode(bytes: &[u8], _: bool) -> bool {
        bytes[0] != 0
    }

    fn show(self) -> String {
        self.to_string()
    }
}

macro_rules! integers {
    ($($rust:ty),*; $least:literal) => {$(
        impl Scalar for $rust {
            fn sample(bits: u64) -> $rust {
                ((bits % 7) as i8 + $least) as $rust
            }

            fn decode(bytes: &[u8], is_native: bool) -> $rust {
                <$rust>::from_ne_bytes(in_native_order(bytes, is_native))
            }

            fn show(self) -> String {
                self.to_string()
            }
        }
    )*};
}

integers!(i8, i16, i32, i64; -3);
integers!(u8, u16, u32, u64; 0);

macro_rules! floats {
    ($($rust:ty: $narrow:expr),*) => {$(
        impl Scalar for $rust {
            fn sample(bits: u64) -> $rust {
                $narrow(bits as i64 as f64 / 2f64.powi(63))
            }

            fn decode(bytes: &[u8], is_native: bool) -> $rust {
                <$rust>::from_ne_bytes(in_native_order(bytes, is_native))
            }

            fn show(self) -> String {
                let size = f64::from(self).abs();
                if size == 0.0 || (1e-4..1e16).contains(&size) {
                    self.to_string()
                } else {
                    format!("{self:e}")
                }
            }
        }
    )*};
}

floats!(f16: f16::from_f64, bf16: bf16::from_f64, f32: |wide| wide as f32, f64: f64::from);

impl<T: Scalar> Scalar for Complex<T>
where
    Complex<T>: Element,
{
    fn sample(bits: u64) -> Complex<T> {
        Complex::new(T::sample(bits), T::sample(bits.rotate_left(32)))
    }

    fn decode(bytes: &[u8], is_native: bool) -> Complex<T> {
        let (re, im) = bytes.split_at(size_of::<T>());
        Complex::new(T::decode(re, is_native), T::decode(im, is_native))
    }

    fn show(self) -> String {
        let imaginary = self.im.show();
        let plus = if imaginary.starts_with('-') { "" } else { "+" };
        format!("{}{plus}{imaginary}j", self.re.show())
    }
}

fn in_native_order<const N: usize>(bytes: &[u8], is_native: bool) -> [u8; N] {
    let mut bytes: [u8; N] = bytes.try_into().expect("the bytes of one element");
    if !is_native {
        bytes.reverse();
    }
    bytes
}
