//! All that a plan knows about an array, and the proofs that its offsets are in range.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use einsumc_ir::DType;
use einsumc_ir::{Kind, kind_of};
use smallvec::SmallVec;

use crate::error::{Error, ErrorKind, Result};

/// One entry an axis. Up to [`INLINE_RANK`], making a view does not allocate.
pub(super) type PerAxis<T> = SmallVec<[T; INLINE_RANK]>;

/// The most that keeps a view within 128 bytes, which are moved without a call of `memcpy`.
const INLINE_RANK: usize = 6;

/// An array without its data: element type, shape, strides, and whether it is read conjugated.
///
/// Two layouts are equal when they reach the same elements, so the stride of an axis of size 1
/// makes no difference.
///
/// ```
/// use einsumc::{DType, Layout};
///
/// let layout = Layout::column_major(DType::F32, &[2, 3])?;
/// assert_eq!(layout, Layout::strided(DType::F32, &[2, 3], &[1, 2])?);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub struct Layout {
    dtype: DType,
    conjugate: bool,
    is_empty: bool,
    shape: PerAxis<usize>,
    strides: PerAxis<isize>,
}

impl Layout {
    /// A dense array whose last axis is contiguous. Fails if its size overflows an `isize`.
    pub fn row_major(dtype: DType, shape: &[usize]) -> Result<Layout> {
        Layout::dense(dtype, shape, (0..shape.len()).rev())
    }

    /// A dense array whose first axis is contiguous. Fails if its size overflows an `isize`.
    pub fn column_major(dtype: DType, shape: &[usize]) -> Result<Layout> {
        Layout::dense(dtype, shape, 0..shape.len())
    }

    /// An array with any strides, counted in elements: negative and zero too. Fails unless there
    /// is a stride for each axis, and every offset fits in an `isize`.
    #[inline]
    pub fn strided(dtype: DType, shape: &[usize], strides: &[isize]) -> Result<Layout> {
        if shape.len() != strides.len() {
            let message = format!("a shape of {} axes has {} strides", shape.len(), strides.len());
            return Err(Error::new(ErrorKind::Layout, message));
        }
        if !offsets_fit(dtype, shape, strides, 0) {
            return Err(overflow(shape));
        }
        Ok(Layout::trusted(dtype, shape, strides))
    }

    /// As [`Layout::strided`], for strides in bytes. `None` also if one that matters ends in the
    /// middle of an element.
    #[doc(hidden)]
    #[inline(always)]
    pub fn from_byte_strides(dtype: DType, shape: &[usize], bytes: &[isize]) -> Option<Layout> {
        let (rank, shift) = (shape.len(), dtype.size().trailing_zeros());
        let bytes = (bytes.len() == rank).then_some(bytes)?;
        let (mut is_empty, mut low_bits) = (false, 0);
        for (&extent, &stride) in shape.iter().zip(bytes) {
            is_empty |= extent == 0;
            low_bits |= if extent > 1 { stride } else { 0 };
        }
        if low_bits.trailing_zeros() < shift || !offsets_fit(dtype, shape, bytes, shift) {
            return None;
        }
        let (shape, strides) = (copy(shape), map(bytes, |stride| stride >> shift));
        Some(Layout { dtype, conjugate: false, is_empty, shape, strides })
    }

    /// The same array, read as its complex conjugate. Real types are unchanged.
    #[must_use]
    pub fn conj(mut self) -> Layout {
        self.conjugate = !self.conjugate && kind_of(self.dtype) == Kind::Complex;
        self
    }

    /// The element type.
    #[inline]
    pub fn dtype(&self) -> DType {
        self.dtype
    }

    /// The size of each axis.
    #[inline]
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The distance between neighbours along each axis, in elements.
    #[inline]
    pub fn strides(&self) -> &[isize] {
        &self.strides
    }

    /// Whether elements are conjugated as they are read.
    pub fn is_conjugate(&self) -> bool {
        self.conjugate
    }

    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// Whether some axis has size 0.
    pub fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Whether the elements lie one after another, with the last axis contiguous.
    #[inline]
    pub fn is_row_major(&self) -> bool {
        let mut dense = 1;
        self.axes().rev().all(|(extent, stride)| {
            let fits = !self.moves_along(extent) || stride == dense;
            dense *= extent as isize;
            fits
        })
    }

    /// The layout of an array that exists, whose offsets therefore fit.
    #[inline]
    pub(super) fn trusted(dtype: DType, shape: &[usize], strides: &[isize]) -> Layout {
        let is_empty = shape.iter().fold(false, |is_empty, &extent| is_empty | (extent == 0));
        Layout { dtype, conjugate: false, is_empty, shape: copy(shape), strides: copy(strides) }
    }

    fn dense(
        dtype: DType,
        shape: &[usize],
        innermost_first: impl Iterator<Item = usize>,
    ) -> Result<Layout> {
        let mut strides = PerAxis::from_elem(0, shape.len());
        let mut stride = 1usize;
        for axis in innermost_first {
            strides[axis] = stride as isize;
            stride = stride.saturating_mul(shape[axis].max(1));
        }
        Layout::strided(dtype, shape, &strides)
    }

    /// The strides, with those that no offset depends on replaced by a fixed choice, so that equal
    /// layouts compile to the same code.
    pub(crate) fn canonical_strides(&self) -> Vec<isize> {
        let mut strides = self.strides.to_vec();
        let mut dense = 1;
        for (stride, &extent) in strides.iter_mut().zip(&self.shape).rev() {
            if !self.moves_along(extent) {
                *stride = dense as isize;
            }
            dense *= extent.max(1);
        }
        strides
    }

    /// The offsets from the lowest element to just past the highest.
    pub(crate) fn reach(&self) -> Range<isize> {
        let mut reach = 0..isize::from(!self.is_empty());
        for (extent, stride) in self.axes().filter(|&(extent, _)| self.moves_along(extent)) {
            let end = if stride < 0 { &mut reach.start } else { &mut reach.end };
            *end += (extent as isize - 1) * stride;
        }
        reach
    }

    /// Refuses a layout that cannot be written: conjugated, or with two indices for one element.
    pub(crate) fn check_writable(&self) -> Result<()> {
        if self.conjugate {
            return Err(Error::new(ErrorKind::Layout, "an output cannot be conjugated"));
        }
        let mut axes: PerAxis<(usize, usize)> = (self.axes())
            .filter(|&(extent, _)| self.moves_along(extent))
            .map(|(extent, stride)| (stride.unsigned_abs(), extent))
            .collect();
        axes.sort_unstable();
        // Each axis has to step past everything that the finer axes cover.
        let mut covered = 0;
        for (stride, extent) in axes {
            if stride <= covered {
                let message = format!("the output, {self}, may reach an element twice");
                return Err(Error::new(ErrorKind::Layout, message));
            }
            covered += stride * (extent - 1);
        }
        Ok(())
    }

    /// The size and the stride of each axis.
    #[inline]
    fn axes(&self) -> impl DoubleEndedIterator<Item = (usize, isize)> {
        self.shape.iter().zip(&self.strides).map(|(&extent, &stride)| (extent, stride))
    }

    /// Whether any offset depends on the stride of an axis of this size.
    #[inline]
    fn moves_along(&self, extent: usize) -> bool {
        extent > 1 && !self.is_empty
    }
}

/// Whether the count of elements, and the bytes between any two of them, fit in an `isize`. The
/// strides count elements once they are shifted right by `shift`.
#[inline]
fn offsets_fit(dtype: DType, shape: &[usize], strides: &[isize], shift: u32) -> bool {
    let (mut count, mut span) = (1usize, 1usize);
    for (&extent, stride) in shape.iter().zip(strides) {
        let last = extent.saturating_sub(1);
        count = count.saturating_mul(last + 1);
        span = span.saturating_add(last.saturating_mul(stride.unsigned_abs() >> shift));
    }
    count <= isize::MAX as usize && span.saturating_mul(dtype.size()) <= isize::MAX as usize
}

/// Copies a few words in less time than a call of `memcpy` takes.
#[inline]
fn copy<T: Copy + Default>(entries: &[T]) -> PerAxis<T> {
    map(entries, |entry| entry)
}

#[inline(always)]
fn map<T: Copy + Default>(entries: &[T], change: impl Fn(T) -> T) -> PerAxis<T> {
    if entries.len() > INLINE_RANK {
        return PerAxis::from_vec(entries.iter().map(|&entry| change(entry)).collect());
    }
    let inline = std::array::from_fn(|axis| entries.get(axis).map_or(T::default(), |&e| change(e)));
    PerAxis::from_buf_and_len(inline, entries.len())
}

#[cold]
fn overflow(shape: &[usize]) -> Error {
    let message = format!("an array of shape {} is too large to address", Brief(shape));
    Error::new(ErrorKind::Layout, message)
}

impl Clone for Layout {
    #[inline]
    fn clone(&self) -> Layout {
        Layout { shape: copy(&self.shape), strides: copy(&self.strides), ..*self }
    }
}

impl From<Layout> for Cow<'_, Layout> {
    #[inline]
    fn from(layout: Layout) -> Self {
        Cow::Owned(layout)
    }
}

impl<'a> From<&'a Layout> for Cow<'a, Layout> {
    #[inline]
    fn from(layout: &'a Layout) -> Self {
        Cow::Borrowed(layout)
    }
}

impl PartialEq for Layout {
    #[inline]
    fn eq(&self, other: &Layout) -> bool {
        let kind = |layout: &Layout| (layout.dtype, layout.conjugate, layout.shape.len());
        kind(self) == kind(other)
            && self.axes().zip(other.axes()).all(|((extent, stride), theirs)| {
                extent == theirs.0 && (stride == theirs.1 || !self.moves_along(extent))
            })
    }
}

impl Eq for Layout {}

impl Hash for Layout {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(
            self.shape.len() << 8 | (self.dtype as usize) << 1 | self.conjugate as usize,
        );
        for (extent, stride) in self.axes() {
            state.write_usize(extent);
            state.write_isize(if self.moves_along(extent) { stride } else { 0 });
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let conjugated = if self.conjugate { "conjugated " } else { "" };
        let (shape, strides) = (Brief(&self.shape), Brief(&self.strides));
        write!(f, "{conjugated}{}{shape} with strides {strides}", self.dtype)
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A list for a message, cut short at a rank that no ordinary array has.
pub(crate) struct Brief<'a, T>(pub &'a [T]);

impl<T: fmt::Debug> fmt::Display for Brief<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 64;
        let mut list = f.debug_list();
        list.entries(self.0.iter().take(SHOWN));
        if self.0.len() > SHOWN { list.finish_non_exhaustive() } else { list.finish() }
    }
}
