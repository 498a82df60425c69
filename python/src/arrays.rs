//! NumPy's arrays as views, and its C interface. This crate's `unsafe` code is here and in `allocator`.

use std::ffi::{c_int, c_long};
use std::ops::Range;
use std::ptr::null_mut;

use arrayvec::ArrayVec;
use einsumc::{DType, Layout, ResultMemory, Tensor, View, ViewMut};
use numpy::npyffi::{self, NPY_ARRAY_WRITEABLE, NPY_ORDER, NPY_TYPES, NpyTypes, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use crate::allocator::recycling;
use crate::errors::to_exception;

pub type Object<'py> = Bound<'py, PyAny>;
pub type Array<'py> = Bound<'py, PyUntypedArray>;
pub type Descriptor<'py> = Bound<'py, PyArrayDescr>;
pub type Views<'a> = SmallVec<[View<'a>; 8]>;
/// NumPy's arrays have at most this many axes.
pub const MOST_AXES: usize = 64;
pub type PerAxis<T> = ArrayVec<T, MOST_AXES>;

/// Appends a view of each array. False unless all can be read in place.
#[inline]
pub fn read_all<'a>(arrays: &'a [Array<'_>], views: &mut Views<'a>) -> bool {
    for array in arrays {
        let Some(layout) = describe(array) else { return false };
        // SAFETY: the layout is the array's, which is aligned and is kept alive for `'a`. As in
        // NumPy, it is up to the program that no other thread writes it during a call.
        views.push(unsafe { View::from_raw_parts(origin(array), layout) });
    }
    true
}

/// Views of arrays that the Python half has made readable.
pub fn views<'a>(arrays: &'a [Array<'_>]) -> PyResult<Views<'a>> {
    let mut views = Views::new();
    let unreadable = || PyValueError::new_err("an operand's strides reach past all memory");
    read_all(arrays, &mut views).then_some(views).ok_or_else(unreadable)
}

/// A view of one such array.
pub fn view<'a>(array: &'a Array<'_>) -> PyResult<View<'a>> {
    Ok(views(std::slice::from_ref(array))?.remove(0))
}

/// A view to write `out` through, unless it is read-only, unusual or may overlap an operand.
#[inline]
pub fn write<'a>(out: &'a Array<'_>, operands: &[Array<'_>]) -> Option<ViewMut<'a>> {
    let (layout, written) = (describe(out)?, addresses(out));
    let overlaps = |read: Range<usize>| read.start < written.end && written.start < read.end;
    let is_free = writeable_flag(out) != 0 && !operands.iter().map(addresses).any(overlaps);
    // SAFETY: as in `read_all`; the array is writeable, and apart from every operand.
    is_free.then(|| unsafe { ViewMut::from_raw_parts(origin(out), layout) })
}

/// An array that NumPy has just allocated, and that nobody else knows yet.
pub struct Fresh<'a, 'py> {
    array: Array<'py>,
    layout: &'a Layout,
}

impl<'a, 'py> Fresh<'a, 'py> {
    /// `layout` is dense, with its axes in any order.
    #[inline]
    pub fn new(py: Python<'py>, layout: &'a Layout) -> PyResult<Self> {
        Fresh::of_type(to_numpy(py, layout.dtype())?, layout)
    }

    /// The same, where it matters which of NumPy's names for the layout's type it has.
    #[inline]
    pub fn of_type(descriptor: Descriptor<'py>, layout: &'a Layout) -> PyResult<Self> {
        if !layout.is_row_major() {
            return Fresh::strided(descriptor, layout);
        }
        assert!(descriptor.itemsize() == layout.dtype().size());
        // SAFETY: with no strides, the array is C-contiguous.
        unsafe { Fresh::allocate(descriptor, layout, &[]) }
    }

    /// The same, and even an axis of size 1 has the layout's stride.
    pub fn strided(descriptor: Descriptor<'py>, layout: &'a Layout) -> PyResult<Self> {
        let size = layout.dtype().size();
        let axes = || layout.shape().iter().zip(layout.strides());
        let last = axes().map(|(extent, stride)| extent.saturating_sub(1) * stride.unsigned_abs());
        let is_dense = axes().all(|(_, &stride)| stride >= 0) && last.sum::<usize>() < layout.len();
        assert!(descriptor.itemsize() == size && (is_dense || layout.is_empty()));
        // NumPy refuses a shape of more axes before it reads the strides.
        let mut strides = PerAxis::new();
        strides
            .extend(layout.strides().iter().take(MOST_AXES).map(|&stride| stride * size as isize));
        // SAFETY: NumPy allocates as many elements as the shape has, and the strides stay in those.
        unsafe { Fresh::allocate(descriptor, layout, &strides) }
    }

    /// # Safety
    ///
    /// The strides are none, or reach only the elements of a dense block.
    #[inline]
    unsafe fn allocate(
        descriptor: Descriptor<'py>,
        layout: &'a Layout,
        strides: &[isize],
    ) -> PyResult<Self> {
        // SAFETY: the caller's promise.
        let new =
            |descriptor| unsafe { new_array(descriptor, layout.shape(), strides, null_mut(), 0) };
        let array = match layout.len().saturating_mul(layout.dtype().size()) {
            ..ResultMemory::LEAST_BYTES => new(descriptor)?,
            _ => recycling(descriptor.py(), || new(descriptor.clone()))?,
        };
        Ok(Fresh { array, layout })
    }

    #[inline]
    pub fn view_mut(&mut self) -> ViewMut<'_> {
        // SAFETY: the array has the layout, is aligned, and is reached through `self` alone.
        unsafe { ViewMut::from_raw_parts(origin(&self.array), self.layout) }
    }

    #[inline]
    pub fn into_array(self) -> Array<'py> {
        self.array
    }
}

/// A view of `base`, each of whose axes follows those axes of `base` that `follows` picks for it:
/// one for a transposition, and several for a diagonal.
pub fn rearranged<'py>(
    base: &Array<'py>,
    rank: usize,
    follows: impl Fn(usize, usize) -> bool,
) -> PyResult<Array<'py>> {
    let (mut shape, mut strides) = ([1; MOST_AXES], [0; MOST_AXES]);
    let (shape, strides) = (&mut shape[..rank], &mut strides[..rank]);
    for (source, (&extent, &stride)) in base.shape().iter().zip(base.strides()).enumerate() {
        let axis = (0..rank).find(|&axis| follows(axis, source)).expect("a view sums no axis");
        assert!(strides[axis] == 0 || shape[axis] == extent, "a diagonal's sides are equal");
        shape[axis] = extent;
        strides[axis] = isize::wrapping_add(strides[axis], stride);
    }
    // SAFETY: every index of the view is a valid one of `base`, which the view keeps alive.
    unsafe {
        let view = new_array(base.dtype(), shape, strides, origin(base), writeable_flag(base))?;
        owned_by(view, base.clone().into_any())
    }
}

/// The owner of an array's memory, where the library allocated that.
#[pyclass(frozen, module = "einsumc._native")]
pub struct Memory(Tensor);

/// An element type, a shape, and strides in elements.
pub type Description<'py> = (Descriptor<'py>, Vec<usize>, Vec<isize>);

pub fn described((descriptor, shape, strides): &Description<'_>) -> PyResult<Layout> {
    Layout::strided(from_numpy(descriptor)?, shape, strides).map_err(to_exception)
}

/// A tensor as an array, without a copy. At rank 0 the result is a NumPy scalar.
pub fn adopt(py: Python<'_>, tensor: Tensor) -> PyResult<Object<'_>> {
    let owner = Bound::new(py, Memory(tensor))?;
    let tensor = &owner.get().0;
    let (layout, data) = (tensor.layout(), tensor.as_bytes().as_ptr().cast_mut());
    let descriptor = to_numpy(py, layout.dtype())?;
    // SAFETY: a tensor is row-major and aligned. Its owner, which the array keeps alive, does
    // nothing more with the elements than free them.
    let array = unsafe { new_array(descriptor, layout.shape(), &[], data, NPY_ARRAY_WRITEABLE)? };
    scalar_at_rank_zero(owned_by(array, owner.into_any())?)
}

/// An array with these strides in bytes, or a C-contiguous one if there are none.
///
/// # Safety
///
/// Every element is in `data`, for as long as the array lives. If `data` is null, every element is
/// in the dense block that NumPy then allocates.
#[inline]
unsafe fn new_array<'py>(
    descriptor: Descriptor<'py>,
    shape: &[usize],
    strides: &[isize],
    data: *mut u8,
    flags: c_int,
) -> PyResult<Array<'py>> {
    let py = descriptor.py();
    // SAFETY: NumPy takes over the descriptor, and only reads the lists, whose entries fit an `isize`.
    unsafe {
        let array = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            npyffi::get_type_object(py, NpyTypes::PyArray_Type),
            descriptor.into_dtype_ptr(),
            c_int::try_from(shape.len()).unwrap_or(c_int::MAX),
            shape.as_ptr().cast_mut().cast(),
            if strides.is_empty() { null_mut() } else { strides.as_ptr().cast_mut() },
            data.cast(),
            flags,
            null_mut(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, array)?.cast_into_unchecked())
    }
}

fn owned_by<'py>(array: Array<'py>, owner: Object<'py>) -> PyResult<Array<'py>> {
    let py = array.py();
    // SAFETY: the array takes over the reference to its owner.
    let status =
        unsafe { PY_ARRAY_API.PyArray_SetBaseObject(py, array.as_array_ptr(), owner.into_ptr()) };
    if status < 0 { Err(PyErr::fetch(py)) } else { Ok(array) }
}

#[inline]
pub fn scalar_at_rank_zero(array: Array<'_>) -> PyResult<Object<'_>> {
    let py = array.py();
    if array.ndim() > 0 {
        return Ok(array.into_any());
    }
    // SAFETY: NumPy takes over the reference to the array, and returns a new one.
    unsafe {
        Bound::from_owned_ptr_or_err(py, PY_ARRAY_API.PyArray_Return(py, array.into_ptr().cast()))
    }
}

/// As `numpy.asanyarray`.
pub fn from_any<'py>(object: &Object<'py>) -> PyResult<Array<'py>> {
    let (py, object) = (object.py(), object.as_ptr());
    // SAFETY: NumPy borrows the object, and returns a new reference to an array.
    unsafe {
        let array = PY_ARRAY_API.PyArray_FromAny(py, object, null_mut(), 0, 0, 0, null_mut());
        Ok(Bound::from_owned_ptr_or_err(py, array)?.cast_into_unchecked())
    }
}

/// As `numpy.ravel`.
pub fn flattened<'py>(array: &Array<'py>) -> PyResult<Array<'py>> {
    let py = array.py();
    // SAFETY: NumPy borrows the array, and returns a new reference to another.
    unsafe {
        let flat = PY_ARRAY_API.PyArray_Ravel(py, array.as_array_ptr(), NPY_ORDER::NPY_CORDER);
        Ok(Bound::from_owned_ptr_or_err(py, flat)?.cast_into_unchecked())
    }
}

/// As `numpy.result_type`, of one array or more.
#[inline]
pub fn common_type<'a, 'py: 'a>(
    arrays: impl Iterator<Item = &'a Array<'py>> + Clone,
) -> PyResult<Descriptor<'py>> {
    let first = arrays.clone().next().expect("there is an array").dtype();
    if arrays.clone().skip(1).all(|array| descriptor_of(array).is(&first)) {
        return Ok(first);
    }
    let mut pointers: SmallVec<[_; 8]> = arrays.map(|array| array.as_array_ptr()).collect();
    let (py, count) = (first.py(), pointers.len() as isize);
    // SAFETY: NumPy borrows the arrays, and returns a new reference to a descriptor.
    unsafe {
        let common =
            PY_ARRAY_API.PyArray_ResultType(py, count, pointers.as_mut_ptr(), 0, null_mut());
        Ok(Bound::from_owned_ptr_or_err(py, common.cast())?.cast_into_unchecked())
    }
}

/// Whether the object is one of NumPy's scalars.
pub fn is_scalar(object: &Object<'_>) -> bool {
    // SAFETY: both pointers are to live objects.
    unsafe {
        let generic = npyffi::get_type_object(object.py(), NpyTypes::PyGenericArrType_Type);
        ffi::PyObject_TypeCheck(object.as_ptr(), generic) != 0
    }
}

/// Unlike PyO3's `hasattr`, this builds no exception where the answer is no.
pub fn has_attribute(object: &Object<'_>, name: &Py<PyString>) -> bool {
    // SAFETY: both pointers are to live objects.
    unsafe { ffi::PyObject_HasAttr(object.as_ptr(), name.as_ptr()) != 0 }
}

/// The layout of an array that is aligned, of a known type and in the machine's byte order.
#[inline(always)]
fn describe(array: &Array<'_>) -> Option<Layout> {
    let descriptor = descriptor_of(array);
    let dtype = known_type(&descriptor)?;
    if !array.is_aligned() || descriptor.is_native_byteorder() == Some(false) {
        return None;
    }
    // A complex number is aligned like its parts, so a stride may end in the middle of one.
    Layout::from_byte_strides(dtype, array.shape(), array.strides())
}

/// Without the two calls into Python that counting a reference takes.
#[inline(always)]
pub fn descriptor_of<'a, 'py>(array: &'a Array<'py>) -> Borrowed<'a, 'py, PyArrayDescr> {
    // SAFETY: a live array holds a reference to its descriptor.
    unsafe {
        let descriptor = (*array.as_array_ptr()).fields.descr;
        Borrowed::from_ptr(array.py(), descriptor.cast()).cast_unchecked()
    }
}

#[inline]
fn origin(array: &Array<'_>) -> *mut u8 {
    // SAFETY: the pointer is to a live array.
    unsafe { (*array.as_array_ptr()).fields.data.cast() }
}

#[inline]
fn writeable_flag(array: &Array<'_>) -> c_int {
    // SAFETY: the pointer is to a live array.
    unsafe { (*array.as_array_ptr()).fields.flags & NPY_ARRAY_WRITEABLE }
}

/// From the lowest byte of an array to just past its highest.
fn addresses(array: &Array<'_>) -> Range<usize> {
    let origin = origin(array).addr();
    let mut range = origin..origin + descriptor_of(array).itemsize();
    for (&extent, &stride) in array.shape().iter().zip(array.strides()) {
        let end = if stride < 0 { &mut range.start } else { &mut range.end };
        *end = end.wrapping_add_signed(stride.wrapping_mul(extent.saturating_sub(1) as isize));
    }
    range
}

const LONG_IS_64_BITS: bool = size_of::<c_long>() == 8;

/// NumPy's built-in types. Where two have one size, results get the first.
const TYPE_NUMBERS: [(NPY_TYPES, DType); 16] = {
    use NPY_TYPES::*;
    [
        (NPY_DOUBLE, DType::F64),
        (NPY_FLOAT, DType::F32),
        (NPY_CDOUBLE, DType::Complex128),
        (NPY_CFLOAT, DType::Complex64),
        (NPY_INT, DType::I32),
        (NPY_UINT, DType::U32),
        (NPY_LONG, if LONG_IS_64_BITS { DType::I64 } else { DType::I32 }),
        (NPY_ULONG, if LONG_IS_64_BITS { DType::U64 } else { DType::U32 }),
        (NPY_LONGLONG, DType::I64),
        (NPY_ULONGLONG, DType::U64),
        (NPY_SHORT, DType::I16),
        (NPY_USHORT, DType::U16),
        (NPY_BYTE, DType::I8),
        (NPY_UBYTE, DType::U8),
        (NPY_HALF, DType::F16),
        (NPY_BOOL, DType::Bool),
    ]
};

#[inline(always)]
pub fn known_type(descriptor: &Descriptor<'_>) -> Option<DType> {
    let number = descriptor.num();
    match TYPE_NUMBERS.iter().find(|(known, _)| *known as c_int == number) {
        Some(&(_, dtype)) => Some(dtype),
        None => is_bfloat16(descriptor).then_some(DType::Bf16),
    }
}

/// The `ml_dtypes` package registers this type under a number that it is given at run time.
#[cold]
fn is_bfloat16(descriptor: &Descriptor<'_>) -> bool {
    descriptor.itemsize() == 2 && descriptor.typeobj().name().is_ok_and(|name| name == "bfloat16")
}

pub fn from_numpy(descriptor: &Descriptor<'_>) -> PyResult<DType> {
    known_type(descriptor).ok_or_else(|| {
        PyTypeError::new_err(format!("einsumc does not compute with the type {descriptor}"))
    })
}

#[inline]
pub fn to_numpy(py: Python<'_>, dtype: DType) -> PyResult<Descriptor<'_>> {
    let Some(&(number, _)) = TYPE_NUMBERS.iter().find(|(_, known)| *known == dtype) else {
        // The type came from the caller, so `ml_dtypes` has taught NumPy its name.
        return PyArrayDescr::new(py, "bfloat16");
    };
    // SAFETY: NumPy returns a new reference to the descriptor of a built-in type.
    unsafe {
        let descriptor = PY_ARRAY_API.PyArray_DescrFromType(py, number as c_int);
        Ok(Bound::from_owned_ptr_or_err(py, descriptor.cast())?.cast_into_unchecked())
    }
}
