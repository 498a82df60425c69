//! The Rust types behind each [`DType`].

use einsumc_ir::DType;
use einsumc_ir::{Kind, kind_of};
use half::{bf16, f16};
use num_complex::{Complex32, Complex64};

use super::operands::AsView;
use super::view::View;
use crate::error::{Error, ErrorKind, Result};

/// A Rust type that tensors are made of: `bool`, the integers of 8 to 64 bits, [`f16`](half::f16),
/// [`bf16`], `f32`, `f64`, and [`Complex`](num_complex::Complex) of `f32` or `f64`.
#[expect(private_bounds, reason = "a private supertrait keeps its methods from other crates")]
pub trait Element: Sealed + Copy + Send + Sync + 'static {
    /// This type, as a value.
    const DTYPE: DType;
}

trait Sealed {
    fn to_factor(self) -> Factor;
}

macro_rules! elements {
    ($($rust:ty: $dtype:ident, $variant:ident, $widen:expr;)*) => {
        $(
            impl Element for $rust {
                const DTYPE: DType = DType::$dtype;
            }

            impl Sealed for $rust {
                fn to_factor(self) -> Factor {
                    Factor::$variant($widen(self))
                }
            }

            /// A scalar is an operand of rank 0.
            impl AsView for $rust {
                fn as_view(&self) -> View<'_> {
                    View::of_scalar(self)
                }
            }
        )*

        /// The alignment of the Rust type behind `dtype`.
        #[inline]
        pub(super) fn alignment(dtype: DType) -> usize {
            match dtype {
                $(DType::$dtype => align_of::<$rust>(),)*
                _ => unreachable!("{dtype} has no Rust type"),
            }
        }
    };
}

elements! {
    bool: Bool, Integer, i128::from;
    i8: I8, Integer, i128::from;
    i16: I16, Integer, i128::from;
    i32: I32, Integer, i128::from;
    i64: I64, Integer, i128::from;
    u8: U8, Integer, i128::from;
    u16: U16, Integer, i128::from;
    u32: U32, Integer, i128::from;
    u64: U64, Integer, i128::from;
    f16: F16, Real, f64::from;
    bf16: Bf16, Real, f64::from;
    f32: F32, Real, f64::from;
    f64: F64, Real, f64::from;
    Complex32: Complex64, Complex, |z: Complex32| Complex64::new(z.re.into(), z.im.into());
    Complex64: Complex128, Complex, Complex64::from;
}

/// The value of `alpha` or `beta`, in the widest type of its kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Factor {
    Integer(i128),
    Real(f64),
    Complex(Complex64),
}

impl Factor {
    pub(crate) const ZERO: Factor = Factor::Integer(0);
    pub(crate) const ONE: Factor = Factor::Integer(1);

    pub(crate) fn new(element: impl Element) -> Factor {
        element.to_factor()
    }

    pub(crate) fn to_complex(self) -> Complex64 {
        match self {
            Factor::Integer(value) => Complex64::from(value as f64),
            Factor::Real(value) => Complex64::from(value),
            Factor::Complex(value) => value,
        }
    }

    /// One element of the arithmetic type, at the front. Floats round and integers wrap.
    pub(crate) fn to_bytes(self, arithmetic: DType) -> Result<[u8; 16]> {
        let mut bytes = [0; 16];
        let size = arithmetic.size();
        let Complex64 { re, im } = self.to_complex();
        let write_float = |place: &mut [u8], value: f64| match place.len() {
            4 => place.copy_from_slice(&(value as f32).to_ne_bytes()),
            _ => place.copy_from_slice(&value.to_ne_bytes()),
        };
        match (kind_of(arithmetic), self) {
            (Kind::Bool, Factor::Integer(value)) => bytes[0] = u8::from(value != 0),
            (Kind::Signed | Kind::Unsigned, Factor::Integer(value)) => {
                bytes[..size].copy_from_slice(&value.to_le_bytes()[..size]);
                if cfg!(target_endian = "big") {
                    bytes[..size].reverse();
                }
            }
            (Kind::Float, Factor::Integer(_) | Factor::Real(_)) => {
                write_float(&mut bytes[..size], re);
            }
            (Kind::Complex, _) => {
                write_float(&mut bytes[..size / 2], re);
                write_float(&mut bytes[size / 2..size], im);
            }
            _ => {
                let kind = if matches!(self, Factor::Real(_)) { "floats" } else { "complex" };
                let message = format!("alpha and beta are {kind}, but the sum is of {arithmetic}");
                return Err(Error::new(ErrorKind::Type, message));
            }
        }
        Ok(bytes)
    }
}
