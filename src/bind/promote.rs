//! NumPy's rules for mixing element types.

use einsumc_ir::DType;
use einsumc_ir::tensor::casts_safely;

/// The narrowest type that all of `dtypes` cast to safely, as `numpy.result_type` finds it.
///
/// This is not a fold of pairs, which would depend on their order: `i8` with `u8` is `i16`, and
/// that with `f16` is `f32`, yet `f16` holds all three.
pub(crate) fn promote(dtypes: impl IntoIterator<Item = DType>) -> DType {
    use DType::*;
    const NARROWEST_FIRST: [DType; 14] =
        [Bool, I8, U8, I16, U16, I32, U32, I64, U64, F16, Bf16, F32, F64, Complex64];

    let mut holds_all = [true; NARROWEST_FIRST.len()];
    let mut previous = None;
    // A network has many operands, and mostly one type.
    for dtype in dtypes.into_iter().filter(|&dtype| previous.replace(dtype) != Some(dtype)) {
        for (holds, candidate) in holds_all.iter_mut().zip(NARROWEST_FIRST) {
            *holds &= casts_safely(dtype, candidate);
        }
    }
    holds_all.iter().position(|&holds| holds).map_or(Complex128, |first| NARROWEST_FIRST[first])
}

#[cfg(test)]
mod tests {
    use DType::*;

    use super::*;

    #[test]
    fn promotion_follows_numpy_in_any_order() {
        let cases: &[(&[DType], DType)] = &[
            (&[Bool, Bool], Bool),
            (&[Bool, U8], U8),
            (&[I8, U8], I16),
            (&[I32, U32], I64),
            (&[I8, U64], F64),
            (&[I8, U8, F16], F16),
            (&[I16, F16], F32),
            (&[I16, U16, F32], F32),
            (&[I32, F32], F64),
            (&[I16, Complex64], Complex64),
            (&[I32, Complex64], Complex128),
            (&[F64, Complex64], Complex128),
            (&[U8, Bf16], Bf16),
            (&[F16, Bf16], F32),
        ];
        for &(dtypes, expected) in cases {
            assert_eq!(promote(dtypes.iter().copied()), expected, "{dtypes:?}");
            assert_eq!(promote(dtypes.iter().rev().copied()), expected, "{dtypes:?}");
        }
    }

    #[test]
    fn a_cast_is_safe_exactly_when_promotion_makes_it() {
        for &from in DType::ALL {
            for &to in DType::ALL {
                assert_eq!(casts_safely(from, to), promote([from, to]) == to, "{from} to {to}");
            }
        }
    }
}
