//! An owned result, in memory that a `Vec` can take over.

use std::alloc;
use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use einsumc_ir::DType;

use super::element::{Element, alignment};
use super::layout::Layout;
use super::operands::{AsView, AsViewMut};
use super::view::{View, ViewMut, filling};
use crate::error::{Error, ErrorKind, Result};
use crate::host::memory::{advise_huge_pages, expect_pieces};

/// An owned, row-major array whose element type is known at run time: what an einsum returns.
///
/// It is an operand or an output as it is, and becomes a `Vec` or an array of `ndarray` or
/// `mdarray` without a copy. Asking for another element type than it has is an error.
///
/// ```
/// use einsumc::{DType, Tensor, einsum};
///
/// let matrix = Tensor::from_vec(vec![1, 2, 3, 4, 5, 6], &[2, 3])?;
/// let transposed = einsum("ij->ji", [&matrix])?;
/// assert_eq!((transposed.dtype(), transposed.shape()), (DType::I32, &[3, 2][..]));
/// assert_eq!(transposed.into_vec::<i32>()?, [1, 4, 2, 5, 3, 6]);
/// assert_eq!(einsum("ij->", [&matrix])?.to_scalar::<i32>()?, 21);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub struct Tensor {
    /// With `capacity`, the raw parts of a `Vec` of the element type.
    data: NonNull<u8>,
    capacity: usize,
    layout: Layout,
}

// SAFETY: a tensor owns its elements, which are all `Send` and `Sync`.
unsafe impl Send for Tensor {}
// SAFETY: as for `Send`.
unsafe impl Sync for Tensor {}

impl Tensor {
    /// Takes over elements in row-major order. Fails unless they fill `shape` exactly.
    pub fn from_vec<T: Element>(elements: Vec<T>, shape: &[usize]) -> Result<Tensor> {
        let layout = filling(elements.len(), Layout::row_major(T::DTYPE, shape)?)?;
        let mut elements = ManuallyDrop::new(elements);
        let data = NonNull::new(elements.as_mut_ptr()).expect("a vector is never null").cast();
        Ok(Tensor { data, capacity: elements.capacity(), layout })
    }

    /// A tensor of zeros, such as an output to accumulate into. Fails if it cannot be allocated.
    pub fn zeros(dtype: DType, shape: &[usize]) -> Result<Tensor> {
        let layout = Layout::row_major(dtype, shape)?;
        let data = allocate(dtype, layout.len(), alloc::alloc_zeroed)?;
        Ok(Tensor { data, capacity: layout.len(), layout })
    }

    /// The element type.
    pub fn dtype(&self) -> DType {
        self.layout.dtype()
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        self.layout.shape()
    }

    /// The element type, shape and strides.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The elements in row-major order.
    pub fn as_slice<T: Element>(&self) -> Result<&[T]> {
        // SAFETY: the tensor owns this many initialised elements, and they are of type `T`.
        Ok(unsafe { std::slice::from_raw_parts(self.elements()?, self.layout.len()) })
    }

    /// The elements in row-major order, to be changed.
    pub fn as_mut_slice<T: Element>(&mut self) -> Result<&mut [T]> {
        // SAFETY: as in `as_slice`, and the borrow is unique.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.elements()?, self.layout.len()) })
    }

    /// The elements in row-major order, as they lie in memory.
    pub fn as_bytes(&self) -> &[u8] {
        let size = self.layout.len() * self.dtype().size();
        // SAFETY: the elements are initialised, and no element type has padding.
        unsafe { std::slice::from_raw_parts(self.data.as_ptr(), size) }
    }

    /// The same, to be changed. Any bytes are a number, but not a `bool`.
    pub(crate) fn as_mut_bytes(&mut self) -> &mut [u8] {
        assert_ne!(self.dtype(), DType::Bool);
        let size = self.as_bytes().len();
        // SAFETY: as in `as_bytes`, and the borrow is unique.
        unsafe { std::slice::from_raw_parts_mut(self.data.as_ptr(), size) }
    }

    /// The only element. Fails if there are more, or none.
    pub fn to_scalar<T: Element>(&self) -> Result<T> {
        match self.as_slice()? {
            &[scalar] => Ok(scalar),
            elements => {
                let message = format!("a tensor of {} elements is not a scalar", elements.len());
                Err(Error::new(ErrorKind::Shape, message))
            }
        }
    }

    /// The elements in row-major order, without a copy.
    pub fn into_vec<T: Element>(mut self) -> Result<Vec<T>> {
        let elements = self.elements()?;
        let capacity = std::mem::take(&mut self.capacity);
        // SAFETY: these are the raw parts of a `Vec<T>`, and with no capacity left the tensor does
        // not free them.
        Ok(unsafe { Vec::from_raw_parts(elements, self.layout.len(), capacity) })
    }

    /// Allocates a tensor of a row-major `layout`, and lets `write` fill it.
    ///
    /// # Safety
    ///
    /// `write` reads no element before writing it, and has written all if it returns `Ok`.
    #[inline]
    pub(crate) unsafe fn written_by(
        layout: &Layout,
        write: impl FnOnce(ViewMut<'_>) -> Result<()>,
    ) -> Result<Tensor> {
        let data = allocate(layout.dtype(), layout.len(), alloc::alloc)?;
        let mut tensor = Tensor { data, capacity: layout.len(), layout: layout.clone() };
        write(tensor.as_view_mut())?;
        Ok(tensor)
    }

    /// Allocates a tensor for each row-major layout, and lets `write` fill them from their origins.
    ///
    /// # Safety
    ///
    /// As for [`Tensor::written_by`].
    pub(crate) unsafe fn all_written_by(
        layouts: &[Layout],
        write: impl FnOnce(&[*mut u8]) -> Result<()>,
    ) -> Result<Vec<Tensor>> {
        let bytes = layouts.iter().map(|layout| layout.len() * layout.dtype().size());
        expect_pieces(bytes.fold(0, usize::saturating_add));
        let mut tensors = Vec::with_capacity(layouts.len());
        for layout in layouts {
            let data = allocate(layout.dtype(), layout.len(), alloc::alloc)?;
            tensors.push(Tensor { data, capacity: layout.len(), layout: layout.clone() });
        }
        write(&tensors.iter().map(|tensor| tensor.data.as_ptr()).collect::<Vec<_>>())?;
        Ok(tensors)
    }

    /// The same elements in another shape.
    pub(crate) fn reshaped(mut self, shape: &[usize]) -> Result<Tensor> {
        self.layout = filling(self.layout.len(), Layout::row_major(self.dtype(), shape)?)?;
        Ok(self)
    }

    fn elements<T: Element>(&self) -> Result<*mut T> {
        if T::DTYPE != self.dtype() {
            let message = format!("the tensor holds {}, not {}", self.dtype(), T::DTYPE);
            return Err(Error::new(ErrorKind::Type, message));
        }
        Ok(self.data.as_ptr().cast())
    }
}

/// What a `Vec` of this capacity asks the allocator for.
#[inline]
fn allocation(dtype: DType, capacity: usize) -> alloc::Layout {
    alloc::Layout::from_size_align(capacity * dtype.size(), alignment(dtype))
        .expect("the size of a dense layout fits in an isize")
}

#[inline]
fn allocate(
    dtype: DType,
    capacity: usize,
    allocator: unsafe fn(alloc::Layout) -> *mut u8,
) -> Result<NonNull<u8>> {
    let request = allocation(dtype, capacity);
    if request.size() == 0 {
        return Ok(NonNull::<u128>::dangling().cast());
    }
    // SAFETY: the allocator is `alloc` or `alloc_zeroed`, and the size is not zero.
    let data = NonNull::new(unsafe { allocator(request) }).ok_or_else(|| {
        let message = format!("cannot allocate {} bytes for a tensor", request.size());
        Error::new(ErrorKind::Memory, message)
    })?;
    advise_huge_pages(data.as_ptr(), request.size());
    Ok(data)
}

impl Drop for Tensor {
    #[inline]
    fn drop(&mut self) {
        if self.capacity > 0 {
            // SAFETY: the memory came from the global allocator, for this request.
            unsafe { alloc::dealloc(self.data.as_ptr(), allocation(self.dtype(), self.capacity)) }
        }
    }
}

impl Clone for Tensor {
    fn clone(&self) -> Tensor {
        let (bytes, dtype, len) = (self.as_bytes(), self.dtype(), self.layout.len());
        let data = allocate(dtype, len, alloc::alloc)
            .unwrap_or_else(|_| alloc::handle_alloc_error(allocation(dtype, len)));
        // SAFETY: the new memory is as long as the old, and apart from it.
        unsafe { data.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Tensor { data, capacity: len, layout: self.layout.clone() }
    }
}

impl AsView for Tensor {
    #[inline]
    fn as_view(&self) -> View<'_> {
        // SAFETY: the layout reaches exactly the elements that the borrowed tensor owns.
        unsafe { View::from_raw_parts(self.data.as_ptr(), &self.layout) }
    }
}

impl AsViewMut for Tensor {
    #[inline]
    fn as_view_mut(&mut self) -> ViewMut<'_> {
        // SAFETY: as in `as_view`, and the borrow is unique.
        unsafe { ViewMut::from_raw_parts(self.data.as_ptr(), &self.layout) }
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Tensor");
        fields.field("dtype", &self.dtype()).field("shape", &self.shape()).finish_non_exhaustive()
    }
}
