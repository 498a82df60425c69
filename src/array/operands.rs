//! What can be passed as an operand, a list of operands, or an output.

use smallvec::SmallVec;

use super::element::Element;
use super::layout::Layout;
use super::view::{View, ViewMut};

/// An operand: an array or view of `ndarray` or `mdarray`, a [`View`], a
/// [`Tensor`](crate::Tensor), a slice as a vector, or a scalar.
///
/// Implement it to pass an array type of your own.
pub trait AsView {
    /// Borrows the elements, without copying them.
    fn as_view(&self) -> View<'_>;

    /// Lets a list of views stand for itself, however long it is.
    #[doc(hidden)]
    #[inline]
    fn with_each_view<R>(operands: &[Self], body: impl FnOnce(&[View<'_>]) -> R) -> R
    where
        Self: Sized,
    {
        body(&operands.iter().map(Self::as_view).collect::<SmallVec<[View<'_>; 8]>>())
    }
}

/// An output: a mutable array or view of `ndarray` or `mdarray`, a [`ViewMut`], a
/// [`Tensor`](crate::Tensor), or a slice as a vector.
pub trait AsViewMut {
    /// Borrows the elements, without copying them.
    fn as_view_mut(&mut self) -> ViewMut<'_>;
}

/// The operands of one einsum: an array, slice or `Vec` of one [`AsView`] type, or a tuple of up
/// to twelve that differ in rank, element type or library. The trait is sealed.
///
/// ```
/// use einsumc::{View, einsum};
///
/// let matrix = View::row_major(&[1i8, 2, 3, 4], &[2, 2])?;
/// let result = einsum("ij,j,->i", (matrix, [1.0f32, 10.0], 0.5f32))?;
/// assert_eq!(result.as_slice::<f32>()?, [10.5, 21.5]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub trait Operands: Sealed {
    /// Calls `body` with a view of each operand, in order.
    fn with_views<R>(&self, body: impl FnOnce(&[View<'_>]) -> R) -> R;

    /// The layout of each operand, which is what [`Plan::new`](crate::Plan::new) takes.
    fn layouts(&self) -> Vec<Layout> {
        self.with_views(|views| views.iter().map(|view| view.layout().clone()).collect())
    }
}

/// Has no path outside this crate, so that [`Operands`] can grow.
pub trait Sealed {}

impl AsView for View<'_> {
    #[inline]
    fn as_view(&self) -> View<'_> {
        // SAFETY: the same elements, for a shorter time.
        unsafe { View::from_raw_parts(self.origin(), self.layout()) }
    }

    #[inline]
    fn with_each_view<R>(operands: &[Self], body: impl FnOnce(&[View<'_>]) -> R) -> R {
        body(operands)
    }
}

impl AsViewMut for ViewMut<'_> {
    #[inline]
    fn as_view_mut(&mut self) -> ViewMut<'_> {
        self.reborrow()
    }
}

impl<A: AsView + ?Sized> AsView for &A {
    #[inline]
    fn as_view(&self) -> View<'_> {
        A::as_view(self)
    }
}

impl<A: AsViewMut + ?Sized> AsViewMut for &mut A {
    #[inline]
    fn as_view_mut(&mut self) -> ViewMut<'_> {
        A::as_view_mut(self)
    }
}

macro_rules! vectors {
    ($($vector:ty $(where const $n:ident)?),*) => {$(
        impl<T: Element $(, const $n: usize)?> AsView for $vector {
            fn as_view(&self) -> View<'_> {
                let layout = Layout::trusted(T::DTYPE, &[self.len()], &[1]);
                // SAFETY: the layout is that of the borrowed slice.
                unsafe { View::from_raw_parts(self.as_ptr().cast(), layout) }
            }
        }

        impl<T: Element $(, const $n: usize)?> AsViewMut for $vector {
            fn as_view_mut(&mut self) -> ViewMut<'_> {
                let layout = Layout::trusted(T::DTYPE, &[self.len()], &[1]);
                // SAFETY: the layout is that of the uniquely borrowed slice.
                unsafe { ViewMut::from_raw_parts(self.as_mut_ptr().cast(), layout) }
            }
        }

        impl<T: AsView $(, const $n: usize)?> Sealed for $vector {}

        impl<T: AsView $(, const $n: usize)?> Operands for $vector {
            #[inline]
            fn with_views<R>(&self, body: impl FnOnce(&[View<'_>]) -> R) -> R {
                T::with_each_view(self, body)
            }
        }
    )*};
}

vectors!([T], Vec<T>, [T; N] where const N);

impl<O: Operands + ?Sized> Sealed for &O {}

impl<O: Operands + ?Sized> Operands for &O {
    #[inline]
    fn with_views<R>(&self, body: impl FnOnce(&[View<'_>]) -> R) -> R {
        O::with_views(self, body)
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: AsView, $($rest: AsView),*> Sealed for ($first, $($rest),*) {}

        impl<$first: AsView, $($rest: AsView),*> Operands for ($first, $($rest),*) {
            #[inline]
            #[allow(non_snake_case)]
            fn with_views<R>(&self, body: impl FnOnce(&[View<'_>]) -> R) -> R {
                let ($first, $($rest),*) = self;
                body(&[$first.as_view(), $($rest.as_view()),*])
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);
