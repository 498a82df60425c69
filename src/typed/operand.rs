//! Operands whose element type and rank are in their type.

use std::marker::PhantomData;

use half::{bf16, f16};
use ndarray::{ArrayBase, ArrayRef, Data, Dimension, Ix0, Ix1};
use num_complex::{Complex32, Complex64};

use super::TypedView;
use super::rank::{HasAtLeast, HasExactly, Rank};
use crate::array::{AsView, Element, View};

/// An operand with elements of type `T`. That is a parameter, so that a literal can take its type
/// from the other operands.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an operand of `einsum!` with elements of type `{T}`",
    note = "the macro takes `ndarray` arrays, slices and scalars, all of one element type",
    note = "the function `einsum` takes any operand, and promotes mixed types"
)]
pub trait TypedOperand<T> {
    /// The rank.
    type Dim;

    /// Borrows the elements.
    fn typed_view(&self) -> View<'_>;
}

/// An operand, and those of its axes that no label has taken.
pub struct Checked<'a, T, D> {
    /// The elements.
    pub view: TypedView<'a, T>,
    /// The number of axes.
    pub rest: Rank<D>,
}

/// An operand with all of its axes left.
pub fn of<T, A: TypedOperand<T> + ?Sized>(operand: &A) -> Checked<'_, T, A::Dim> {
    Checked { view: TypedView(operand.typed_view(), PhantomData), rest: Rank(PhantomData) }
}

impl<'a, T, D> Checked<'a, T, D> {
    /// Takes all axes, which must be `N`.
    pub fn exactly<const N: usize>(self) -> Checked<'a, T, Ix0>
    where
        D: HasExactly<N>,
    {
        Checked { view: self.view, rest: Rank(PhantomData) }
    }

    /// Takes `N` axes, and leaves the others.
    pub fn beyond<const N: usize>(self) -> Checked<'a, T, <D as HasAtLeast<N>>::Rest>
    where
        D: HasAtLeast<N>,
    {
        Checked { view: self.view, rest: Rank(PhantomData) }
    }
}

macro_rules! operands {
    ($(impl[$($generics:tt)*] $operand:ty: $element:ty, $dim:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> TypedOperand<$element> for $operand {
            type Dim = $dim;

            #[inline]
            fn typed_view(&self) -> View<'_> {
                self.as_view()
            }
        }
    )*};
}

operands! {
    impl[T: Element, S: Data<Elem = T>, D: Dimension] ArrayBase<S, D>: T, D;
    impl[T: Element, D: Dimension] ArrayRef<T, D>: T, D;
    impl[T: Element] [T]: T, Ix1;
    impl[T: Element] Vec<T>: T, Ix1;
    impl[T: Element, const N: usize] [T; N]: T, Ix1;
}

macro_rules! scalars {
    ($($element:ty),*) => {
        operands!($(impl[] $element: $element, Ix0;)*);
    };
}

scalars!(bool, i8, i16, i32, i64, u8, u16, u32, u64, f16, bf16, f32, f64, Complex32, Complex64);

macro_rules! references {
    ($($reference:ty),*) => {$(
        impl<T, A: TypedOperand<T> + ?Sized> TypedOperand<T> for $reference {
            type Dim = A::Dim;

            #[inline]
            fn typed_view(&self) -> View<'_> {
                A::typed_view(self)
            }
        }
    )*};
}

references!(&A, &mut A);
