//! Operands, outputs and results as arrays of the `mdarray` crate.

use mdarray::{Array, DynRank, Shape, Slice};

use super::element::Element;
use super::layout::{Layout, PerAxis};
use super::operands::{AsView, AsViewMut};
use super::tensor::Tensor;
use super::view::{View, ViewMut};
use crate::error::Result;

fn layout_of<T: Element, S: Shape, L: mdarray::Layout>(array: &Slice<T, S, L>) -> Layout {
    let shape: PerAxis<_> = (0..array.rank()).map(|axis| array.dim(axis)).collect();
    let strides: PerAxis<_> = (0..array.rank()).map(|axis| array.stride(axis)).collect();
    Layout::trusted(T::DTYPE, &shape, &strides)
}

macro_rules! operands {
    ($($array:ty $(where $layout:ident)?),*) => {$(
        impl<T: Element, S: Shape $(, $layout: mdarray::Layout)?> AsView for $array {
            fn as_view(&self) -> View<'_> {
                // SAFETY: the layout is that of the borrowed array.
                unsafe { View::from_raw_parts(self.as_ptr().cast(), layout_of(self)) }
            }
        }
    )*};
}

macro_rules! outputs {
    ($($array:ty $(where $layout:ident)?),*) => {$(
        impl<T: Element, S: Shape $(, $layout: mdarray::Layout)?> AsViewMut for $array {
            fn as_view_mut(&mut self) -> ViewMut<'_> {
                let layout = layout_of(self);
                // SAFETY: the layout is that of the uniquely borrowed array.
                unsafe { ViewMut::from_raw_parts(self.as_mut_ptr().cast(), layout) }
            }
        }
    )*};
}

operands!(
    Slice<T, S, L> where L,
    Array<T, S>,
    mdarray::View<'_, T, S, L> where L,
    mdarray::ViewMut<'_, T, S, L> where L
);
outputs!(Slice<T, S, L> where L, Array<T, S>, mdarray::ViewMut<'_, T, S, L> where L);

impl Tensor {
    /// An `mdarray` array of the same elements, without a copy. Fails if the element type differs.
    ///
    /// ```
    /// let matrix = mdarray::darray![[1.0, 2.0], [3.0, 4.0]];
    /// let transposed = einsumc::einsum("ij->ji", [&matrix])?.into_mdarray::<f64>()?;
    /// assert_eq!(transposed[[0, 1]], 3.0);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn into_mdarray<T: Element>(self) -> Result<Array<T, DynRank>> {
        let shape = DynRank::from_dims(self.shape());
        Ok(Array::from(self.into_vec::<T>()?).into_shape(shape))
    }
}
