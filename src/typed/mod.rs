//! The [`einsum!`](macro@crate::einsum) macro, and what it expands to.

mod operand;
mod rank;

use std::marker::PhantomData;

pub use einsumc_macros::expand;
use ndarray::{Array, Dimension};
pub use operand::{TypedOperand, of};
pub use rank::{HasAtLeast, HasExactly, Rank, SameRank, dynamic_rank, rank};

use crate::array::{Element, View};
use crate::error::Result;

/// An einsum that is checked at compile time, and returns an `ndarray` array. It needs the feature
/// `macros`.
///
/// ```
/// use einsumc::einsum;
/// use ndarray::array;
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let product = einsum!("ij,jk->ik", a, a.t())?;
/// assert_eq!(product, array![[5.0, 11.0], [11.0, 25.0]]);
/// # Ok::<(), einsumc::Error>(())
/// ```
///
/// The spec is a string literal, in any notation. The operands are borrowed, and all have the
/// element type of the result. Each is an array or view of `ndarray`; a slice, array or `Vec`, as a
/// vector; or one element, as a scalar. The call runs as [`einsum()`](crate::einsum()) does, and
/// sizes that do not fit are its `Err`.
///
/// The result has a static rank, also with `...` or a row variable. It is an `ArrayD` only where it
/// has more than six axes, or where the operands' types do not settle how many those stand for.
///
/// # What does not compile
///
/// A spec that does not parse, or that needs [`Options`](crate::Options) for a named stride or an
/// unmarked window:
///
/// ```compile_fail
/// einsumc::einsum!("i->j", [1.0]);
/// ```
///
/// Another number of operands than the spec has:
///
/// ```compile_fail
/// einsumc::einsum!("i,i->", [1.0]);
/// ```
///
/// An operand whose static rank does not fit. One of dynamic rank is checked at run time, so code
/// that is generic over the rank passes `array.view().into_dyn()`.
///
/// ```compile_fail,E0277
/// einsumc::einsum!("ij->i", [1.0]);
/// ```
///
/// ```compile_fail,E0277
/// einsumc::einsum!("...ij->i", [1.0]);
/// ```
///
/// Operands of different element types:
///
/// ```compile_fail,E0308
/// einsumc::einsum!("i,i->", [1.0f32], [1.0f64]);
/// ```
#[macro_export]
macro_rules! einsum {
    ($spec:literal $(, $operand:expr)* $(,)?) => {
        $crate::typed::expand!($crate $spec $($operand)*)
    };
}

/// A view whose elements are of type `T`.
pub struct TypedView<'a, T>(View<'a>, PhantomData<T>);

/// Evaluates a spec whose result has the rank `D`.
#[inline]
pub fn run<T: Element, D: Dimension, const N: usize>(
    spec: &str,
    _rank: Rank<D>,
    operands: [TypedView<'_, T>; N],
) -> Result<Array<T, D>> {
    crate::einsum::einsum(spec, operands.map(|operand| operand.0))?.into_ndarray()
}
