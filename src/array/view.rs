//! Borrowed arrays. Every element that a view's layout reaches is inside the borrow.

use std::borrow::Cow;
use std::marker::PhantomData;

use einsumc_ir::tensor::Update;

use super::element::{Element, Factor};
use super::layout::Layout;
use crate::error::{Error, ErrorKind, Result};

/// A borrowed operand of any element type, rank and strides.
///
/// Arrays of `ndarray` and `mdarray`, slices and scalars are operands as they are; see
/// [`AsView`](crate::AsView). A `View` gives a shape to a slice, conjugates an operand, or puts
/// operands of different Rust types in one list.
///
/// ```
/// use einsumc::{View, einsum};
///
/// let data = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
/// let matrix = View::column_major(&data, &[2, 3])?;
/// let backwards = View::strided(&data, 2, &[3], &[-1])?;
/// assert_eq!(einsum("ij,j->i", [matrix, backwards])?.as_slice::<f64>()?, [14.0, 20.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct View<'a> {
    origin: *const u8,
    layout: Cow<'a, Layout>,
}

// SAFETY: a view is a shared borrow of elements, which are all `Sync`.
unsafe impl Send for View<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for View<'_> {}

impl<'a> View<'a> {
    /// All of `data`, with the last axis contiguous.
    pub fn row_major<T: Element>(data: &'a [T], shape: &[usize]) -> Result<View<'a>> {
        View::new(data, 0, filling(data.len(), Layout::row_major(T::DTYPE, shape)?)?)
    }

    /// All of `data`, with the first axis contiguous.
    pub fn column_major<T: Element>(data: &'a [T], shape: &[usize]) -> Result<View<'a>> {
        View::new(data, 0, filling(data.len(), Layout::column_major(T::DTYPE, shape)?)?)
    }

    /// The elements `data[offset + i * strides[0] + j * strides[1] + ...]`. Fails if any of them
    /// is outside `data`.
    pub fn strided<T: Element>(
        data: &'a [T],
        offset: usize,
        shape: &[usize],
        strides: &[isize],
    ) -> Result<View<'a>> {
        View::new(data, offset, Layout::strided(T::DTYPE, shape, strides)?)
    }

    /// A view of memory that Rust does not own. `origin` is the element whose indices are all zero,
    /// and `layout` is a [`Layout`] or a reference to one.
    ///
    /// # Safety
    ///
    /// Every element that `layout` reaches from `origin` lies in one allocation, is aligned, holds
    /// a valid value of its type, and is not written during `'a`.
    #[inline]
    pub unsafe fn from_raw_parts(
        origin: *const u8,
        layout: impl Into<Cow<'a, Layout>>,
    ) -> View<'a> {
        View { origin, layout: layout.into() }
    }

    /// The complex conjugate, taken as elements are loaded. Real types are unchanged.
    #[must_use]
    pub fn conj(self) -> View<'a> {
        View { origin: self.origin, layout: Cow::Owned(self.layout.into_owned().conj()) }
    }

    /// The element type, shape and strides.
    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    fn new<T: Element>(data: &'a [T], offset: usize, layout: Layout) -> Result<View<'a>> {
        check_bounds(data.len(), offset, &layout)?;
        Ok(View { origin: data.as_ptr().wrapping_add(offset).cast(), layout: Cow::Owned(layout) })
    }

    pub(super) fn of_scalar<T: Element>(scalar: &'a T) -> View<'a> {
        let layout = Layout::trusted(T::DTYPE, &[], &[]);
        View { origin: std::ptr::from_ref(scalar).cast(), layout: Cow::Owned(layout) }
    }

    #[inline]
    pub(crate) fn origin(&self) -> *const u8 {
        self.origin
    }

    /// The bytes of the element whose indices are all zero, if there is one.
    #[inline]
    pub(crate) fn first_element(&self) -> &'a [u8] {
        // SAFETY: a view that is not empty has that element.
        if self.layout.is_empty() { &[] } else { unsafe { self.stretch(0, 1) } }
    }

    /// Stretches of memory that hold all the elements and nothing else, each with its distance in
    /// elements from the lowest. An element that the layout reaches twice may come twice.
    pub(crate) fn stretches(&self) -> impl Iterator<Item = (usize, &'a [u8])> {
        let moving = self.layout.strides().iter().copied().zip(self.layout.shape().iter().copied());
        let mut axes: Vec<_> =
            moving.map(|(stride, extent)| (stride.unsigned_abs(), extent)).collect();
        axes.retain(|&(stride, extent)| stride != 0 && extent > 1 && !self.layout.is_empty());
        axes.sort_unstable();
        // An axis that leaves no gap in a finer one lengthens that, as a sliding window's does.
        let mut merged = vec![(1, 1)];
        for (stride, extent) in axes {
            let is_finer =
                |it: &&mut (usize, usize)| stride.is_multiple_of(it.0) && stride / it.0 <= it.1;
            match merged.iter_mut().find(is_finer) {
                Some(finer) => finer.1 += (extent - 1) * (stride / finer.0),
                None => merged.push((stride, extent)),
            }
        }
        let (length, axes) = (merged.remove(0).1, merged);
        let count =
            if self.layout.is_empty() { 0 } else { axes.iter().map(|axis| axis.1).product() };
        let lowest = self.layout.reach().start;
        (0..count).map(move |mut rest| {
            let mut distance = 0;
            for &(stride, extent) in &axes {
                (distance, rest) = (distance + rest % extent * stride, rest / extent);
            }
            // SAFETY: with every stride made positive from the lowest element, this is an element,
            // and the axes that were merged into the first step through the `length` that follow it.
            (distance, unsafe { self.stretch(lowest + distance as isize, length) })
        })
    }

    /// # Safety
    ///
    /// The layout reaches each of the `length` elements from `offset`.
    #[inline]
    unsafe fn stretch(&self, offset: isize, length: usize) -> &'a [u8] {
        let size = self.layout.dtype().size();
        // SAFETY: the view borrows those elements, and no element type has padding.
        unsafe {
            std::slice::from_raw_parts(self.origin.offset(offset * size as isize), length * size)
        }
    }
}

/// A borrowed output of any element type, rank and strides, which reaches no element twice.
///
/// ```
/// use einsumc::{ViewMut, einsum_into};
///
/// let mut out = [1.0, 1.0, 1.0, 1.0];
/// let matrix = ViewMut::row_major(&mut out, &[2, 2])?;
/// einsum_into("i,j->ij", [&[1.0, 2.0], &[3.0, 4.0]], matrix.scaled(10.0, 0.5))?;
/// assert_eq!(out, [30.5, 40.5, 60.5, 80.5]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Debug)]
pub struct ViewMut<'a> {
    origin: *mut u8,
    layout: Cow<'a, Layout>,
    /// `alpha` and `beta`.
    factors: Option<[Factor; 2]>,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: this is a unique borrow of elements, which are all `Send` and `Sync`.
unsafe impl Send for ViewMut<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for ViewMut<'_> {}

impl<'a> ViewMut<'a> {
    /// All of `data`, with the last axis contiguous.
    pub fn row_major<T: Element>(data: &'a mut [T], shape: &[usize]) -> Result<ViewMut<'a>> {
        let layout = filling(data.len(), Layout::row_major(T::DTYPE, shape)?)?;
        ViewMut::new(data, 0, layout)
    }

    /// All of `data`, with the first axis contiguous.
    pub fn column_major<T: Element>(data: &'a mut [T], shape: &[usize]) -> Result<ViewMut<'a>> {
        let layout = filling(data.len(), Layout::column_major(T::DTYPE, shape)?)?;
        ViewMut::new(data, 0, layout)
    }

    /// The elements `data[offset + i * strides[0] + j * strides[1] + ...]`. Fails if any of them
    /// is outside `data`, or if the axes interleave so that one might be reached twice.
    pub fn strided<T: Element>(
        data: &'a mut [T],
        offset: usize,
        shape: &[usize],
        strides: &[isize],
    ) -> Result<ViewMut<'a>> {
        let layout = Layout::strided(T::DTYPE, shape, strides)?;
        layout.check_writable()?;
        ViewMut::new(data, offset, layout)
    }

    /// A view of memory that Rust does not own. `origin` is the element whose indices are all zero,
    /// and `layout` is a [`Layout`] or a reference to one.
    ///
    /// # Safety
    ///
    /// Every element that `layout` reaches from `origin` lies in one allocation, is aligned, and is
    /// neither read nor written in any other way during `'a`. The elements need hold valid values
    /// only where they are read: as an operand, or with a `beta` other than zero.
    #[inline]
    pub unsafe fn from_raw_parts(
        origin: *mut u8,
        layout: impl Into<Cow<'a, Layout>>,
    ) -> ViewMut<'a> {
        ViewMut { origin, layout: layout.into(), factors: None, borrow: PhantomData }
    }

    /// Asks for `out = alpha * result + beta * out` in place of `out = result`, at no extra pass.
    /// With a `beta` of zero the old values are never read, so they may be NaN.
    ///
    /// Both are converted to the type of the sum, which must not be a lower kind of number: integers
    /// scale anything, but a complex `alpha` does not scale floats.
    #[must_use]
    pub fn scaled<T: Element>(self, alpha: T, beta: T) -> ViewMut<'a> {
        ViewMut { factors: Some([Factor::new(alpha), Factor::new(beta)]), ..self }
    }

    /// The element type, shape and strides.
    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    fn new<T: Element>(data: &'a mut [T], offset: usize, layout: Layout) -> Result<ViewMut<'a>> {
        check_bounds(data.len(), offset, &layout)?;
        // SAFETY: the layout stays inside `data`, which is borrowed uniquely for `'a`.
        Ok(unsafe {
            ViewMut::from_raw_parts(data.as_mut_ptr().wrapping_add(offset).cast(), layout)
        })
    }

    #[inline]
    pub(super) fn reborrow(&mut self) -> ViewMut<'_> {
        let layout = Cow::Borrowed(&*self.layout);
        ViewMut { origin: self.origin, layout, factors: self.factors, borrow: PhantomData }
    }

    #[inline]
    pub(crate) fn origin(&self) -> *mut u8 {
        self.origin
    }

    /// `alpha` and `beta`.
    pub(crate) fn factors(&self) -> [Factor; 2] {
        self.factors.unwrap_or([Factor::ONE, Factor::ZERO])
    }

    /// The least work that gives `alpha * result + beta * out`.
    #[inline]
    pub(crate) fn update(&self) -> Update {
        match self.factors.map(|factors| factors.map(Factor::to_complex)) {
            Some([_, beta]) if beta != 0.0.into() => Update::ScaleAdd,
            Some([alpha, _]) if alpha != 1.0.into() => Update::Scale,
            _ => Update::Assign,
        }
    }
}

/// Passes on a dense layout that has exactly `len` elements.
pub(super) fn filling(len: usize, layout: Layout) -> Result<Layout> {
    if layout.len() != len {
        let message = format!("{layout} has {} elements, but the data has {len}", layout.len());
        return Err(Error::new(ErrorKind::Shape, message));
    }
    Ok(layout)
}

fn check_bounds(len: usize, offset: usize, layout: &Layout) -> Result<()> {
    let reach = layout.reach();
    let [start, end] = [reach.start, reach.end].map(|end| offset as i128 + end as i128);
    if start < 0 || end > len as i128 {
        let message = format!("{layout} covers elements {start}..{end} of a slice of {len}");
        return Err(Error::new(ErrorKind::Layout, message));
    }
    Ok(())
}
