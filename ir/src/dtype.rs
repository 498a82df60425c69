//! Element types.

use std::fmt;

/// The type of a tensor's elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DType {
    /// `bool`: products are "and", sums are "or".
    Bool,
    /// `i8`
    I8,
    /// `i16`
    I16,
    /// `i32`
    I32,
    /// `i64`
    I64,
    /// `u8`
    U8,
    /// `u16`
    U16,
    /// `u32`
    U32,
    /// `u64`
    U64,
    /// IEEE half precision, computed in `f32`.
    F16,
    /// Brain floating point, computed in `f32`.
    Bf16,
    /// `f32`
    F32,
    /// `f64`
    F64,
    /// A pair of `f32`.
    Complex64,
    /// A pair of `f64`.
    Complex128,
}

impl DType {
    /// Every element type.
    pub const ALL: &'static [DType] = {
        use DType::*;
        &[Bool, I8, I16, I32, I64, U8, U16, U32, U64, F16, Bf16, F32, F64, Complex64, Complex128]
    };

    /// The size of one element in bytes.
    #[inline]
    pub const fn size(self) -> usize {
        use DType::*;
        match self {
            Bool | I8 | U8 => 1,
            I16 | U16 | F16 | Bf16 => 2,
            I32 | U32 | F32 => 4,
            I64 | U64 | F64 | Complex64 => 8,
            Complex128 => 16,
        }
    }

    /// The short name, such as `f64` or `complex128`.
    pub const fn name(self) -> &'static str {
        use DType::*;
        match self {
            Bool => "bool",
            I8 => "i8",
            I16 => "i16",
            I32 => "i32",
            I64 => "i64",
            U8 => "u8",
            U16 => "u16",
            U32 => "u32",
            U64 => "u64",
            F16 => "f16",
            Bf16 => "bf16",
            F32 => "f32",
            F64 => "f64",
            Complex64 => "complex64",
            Complex128 => "complex128",
        }
    }
}

impl fmt::Display for DType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A family of element types that differ only in width. Promotion leads to later ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Bool,
    Unsigned,
    Signed,
    Float,
    Complex,
}

/// Not a method, because einsumc re-exports `DType` and its methods are a promise.
pub const fn kind_of(dtype: DType) -> Kind {
    use DType::*;
    match dtype {
        Bool => Kind::Bool,
        I8 | I16 | I32 | I64 => Kind::Signed,
        U8 | U16 | U32 | U64 => Kind::Unsigned,
        F16 | Bf16 | F32 | F64 => Kind::Float,
        Complex64 | Complex128 => Kind::Complex,
    }
}

/// The type of a complex number's parts. Any other type is its own.
pub const fn real_type(dtype: DType) -> DType {
    match dtype {
        DType::Complex64 => DType::F32,
        DType::Complex128 => DType::F64,
        real => real,
    }
}
