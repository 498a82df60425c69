//! Operands, outputs and results as arrays of the `ndarray` crate.

use ndarray::{Array, ArrayBase, ArrayRef, Data, DataMut, Dimension};

use super::element::Element;
use super::layout::Layout;
use super::operands::{AsView, AsViewMut};
use super::tensor::Tensor;
use super::view::{View, ViewMut};
use crate::error::{Error, ErrorKind, Result};

impl<T: Element, D: Dimension> AsView for ArrayRef<T, D> {
    #[inline]
    fn as_view(&self) -> View<'_> {
        let layout = Layout::trusted(T::DTYPE, self.shape(), self.strides());
        // SAFETY: the layout is that of the borrowed array.
        unsafe { View::from_raw_parts(self.as_ptr().cast(), layout) }
    }
}

impl<T: Element, D: Dimension> AsViewMut for ArrayRef<T, D> {
    #[inline]
    fn as_view_mut(&mut self) -> ViewMut<'_> {
        let layout = Layout::trusted(T::DTYPE, self.shape(), self.strides());
        // SAFETY: the layout is that of the array, and a mutable `ArrayRef` shares no element.
        unsafe { ViewMut::from_raw_parts(self.as_mut_ptr().cast(), layout) }
    }
}

impl<S: Data<Elem: Element>, D: Dimension> AsView for ArrayBase<S, D> {
    #[inline]
    fn as_view(&self) -> View<'_> {
        ArrayRef::as_view(self)
    }
}

impl<S: DataMut<Elem: Element>, D: Dimension> AsViewMut for ArrayBase<S, D> {
    #[inline]
    fn as_view_mut(&mut self) -> ViewMut<'_> {
        ArrayRef::as_view_mut(self)
    }
}

impl Tensor {
    /// An `ndarray` array of the same elements, without a copy. Fails if the element type or the
    /// rank differs.
    ///
    /// ```
    /// use ndarray::{Array1, array};
    ///
    /// let matrix = array![[1.0, 2.0], [3.0, 4.0]];
    /// let diagonal: Array1<f64> = einsumc::einsum("ii->i", [&matrix])?.into_ndarray()?;
    /// assert_eq!(diagonal, array![1.0, 4.0]);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn into_ndarray<T: Element, D: Dimension>(self) -> Result<Array<T, D>> {
        let rank = self.shape().len();
        if let Some(wanted) = D::NDIM.filter(|&wanted| wanted != rank) {
            let message = format!("the tensor has {rank} axes, not {wanted}");
            return Err(Error::new(ErrorKind::Shape, message));
        }
        let mut shape = D::zeros(rank);
        for (axis, &extent) in self.shape().iter().enumerate() {
            shape[axis] = extent;
        }
        Array::from_shape_vec(shape, self.into_vec()?)
            .map_err(|error| Error::new(ErrorKind::Shape, error.to_string()))
    }
}
