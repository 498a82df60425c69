//! NumPy's arrays as views, read straight from their structs. All of this crate's `unsafe` is here.

use std::ffi::{c_int, c_long};
use std::ops::Range;
use std::ptr::null_mut;

use einsumc::{DType, Layout, Tensor, View, ViewMut};
use numpy::npyffi::{self, NPY_ARRAY_WRITEABLE, NPY_TYPES, NpyTypes, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use smallvec::SmallVec;

pub type Array<'py> = Bound<'py, PyUntypedArray>;
pub type Views<'a> = SmallVec<[View<'a>; 8]>;

/// Appends a view of each object. False unless all are plain arrays that can be read in place.
#[inline]
pub fn read_all<'a, 'py>(
    objects: impl Iterator<Item = Borrowed<'a, 'py, PyAny>>,
    views: &mut Views<'a>,
) -> bool {
    for object in objects {
        let Some((array, layout)) = describe(&object) else { return false };
        // SAFETY: the layout is the array's, which is aligned and is kept alive for `'a`. As in
        // NumPy, it is up to the program that no other thread writes it during a call.
        views.push(unsafe { View::from_raw_parts(origin(array), layout) });
    }
    true
}

/// Views of arrays that the Python half has made readable.
pub fn views<'a>(arrays: &'a Bound<'_, PyTuple>) -> PyResult<Views<'a>> {
    let mut views = Views::new();
    read_all(arrays.iter_borrowed(), &mut views).then_some(views).ok_or_else(unreadable)
}

/// A view of one such array.
pub fn view<'a>(array: &'a Array<'_>) -> PyResult<View<'a>> {
    let mut views = Views::new();
    read_all([array.as_any().as_borrowed()].into_iter(), &mut views);
    views.pop().ok_or_else(unreadable)
}

fn unreadable() -> PyErr {
    PyValueError::new_err("an operand's strides reach past all memory")
}

/// A view to write `out` through, unless it is read-only, unusual or may overlap an operand.
pub fn write<'a, 'py>(
    out: &'a Bound<'py, PyAny>,
    operands: impl Iterator<Item = Borrowed<'a, 'py, PyAny>>,
) -> Option<ViewMut<'a>> {
    let (array, layout) = describe(out)?;
    // SAFETY: the pointer is to a live array.
    let flags = unsafe { (*array.as_array_ptr()).fields.flags };
    let written = addresses(array);
    for operand in operands {
        let read = addresses(&*operand.cast::<PyUntypedArray>().ok()?);
        if read.start < written.end && written.start < read.end {
            return None;
        }
    }
    // SAFETY: as in `read_all`; the array is writeable, and apart from every operand.
    (flags & NPY_ARRAY_WRITEABLE != 0)
        .then(|| unsafe { ViewMut::from_raw_parts(origin(array), layout) })
}

/// Allocates a C-contiguous array through NumPy, and lets `fill` write it. At rank 0 the result is
/// a NumPy scalar.
#[inline]
pub fn written_by<'py>(
    py: Python<'py>,
    layout: &Layout,
    fill: impl FnOnce(ViewMut<'_>) -> PyResult<()>,
) -> PyResult<Bound<'py, PyAny>> {
    assert!(layout.is_row_major());
    // SAFETY: the fresh array has the layout, and is aligned and known to nobody else.
    unsafe {
        let array = new_array(py, layout, null_mut())?;
        fill(ViewMut::from_raw_parts(origin(&array), layout))?;
        scalar_at_rank_zero(array)
    }
}

/// The owner of an array's memory, where the library allocated that.
#[pyclass(frozen, module = "einsumc._native")]
struct Memory(Tensor);

/// A tensor as an array, without a copy. At rank 0 the result is a NumPy scalar.
pub fn adopt(py: Python<'_>, tensor: Tensor) -> PyResult<Bound<'_, PyAny>> {
    let owner = Bound::new(py, Memory(tensor))?;
    let tensor = &owner.get().0;
    // SAFETY: a tensor is dense and aligned. The array takes over the reference to its owner, which
    // does nothing more with the elements than free them.
    unsafe {
        let array = new_array(py, tensor.layout(), tensor.as_bytes().as_ptr().cast_mut())?;
        if PY_ARRAY_API.PyArray_SetBaseObject(py, array.as_array_ptr(), owner.into_ptr()) < 0 {
            return Err(PyErr::fetch(py));
        }
        scalar_at_rank_zero(array)
    }
}

/// A C-contiguous array of the layout's type and shape.
///
/// # Safety
///
/// `data` is null, for NumPy to allocate; or holds the elements, aligned, while the array lives.
#[inline]
unsafe fn new_array<'py>(py: Python<'py>, layout: &Layout, data: *mut u8) -> PyResult<Array<'py>> {
    let (shape, descriptor) = (layout.shape(), to_numpy(py, layout.dtype())?);
    // SAFETY: NumPy takes over the descriptor, and only reads `shape`, whose entries fit an `isize`.
    unsafe {
        let array = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            npyffi::get_type_object(py, NpyTypes::PyArray_Type),
            descriptor.into_dtype_ptr(),
            c_int::try_from(shape.len()).unwrap_or(c_int::MAX),
            shape.as_ptr().cast_mut().cast(),
            null_mut(),
            data.cast(),
            if data.is_null() { 0 } else { NPY_ARRAY_WRITEABLE },
            null_mut(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, array)?.cast_into_unchecked())
    }
}

#[inline]
fn scalar_at_rank_zero(array: Array<'_>) -> PyResult<Bound<'_, PyAny>> {
    let py = array.py();
    if array.ndim() > 0 {
        return Ok(array.into_any());
    }
    // SAFETY: NumPy takes over the reference to the array, and returns a new one.
    unsafe {
        Bound::from_owned_ptr_or_err(py, PY_ARRAY_API.PyArray_Return(py, array.into_ptr().cast()))
    }
}

/// The layout of a plain array that is aligned, of a known type and in the machine's byte order.
#[inline(always)]
fn describe<'a, 'py>(object: &'a Bound<'py, PyAny>) -> Option<(&'a Array<'py>, Layout)> {
    let array = object.cast_exact::<PyUntypedArray>().ok()?;
    let descriptor = array.dtype();
    let dtype = known_type(&descriptor)?;
    if !array.is_aligned() || descriptor.is_native_byteorder() == Some(false) {
        return None;
    }
    let mut strides = SmallVec::<[isize; 8]>::new();
    for (&extent, &bytes) in array.shape().iter().zip(array.strides()) {
        // A complex number is aligned like its parts, so a stride may end in the middle of one.
        if extent > 1 && bytes & (dtype.size() as isize - 1) != 0 {
            return None;
        }
        strides.push(bytes >> dtype.size().trailing_zeros());
    }
    Some((array, Layout::strided(dtype, array.shape(), &strides).ok()?))
}

#[inline]
fn origin(array: &Array<'_>) -> *mut u8 {
    // SAFETY: the pointer is to a live array.
    unsafe { (*array.as_array_ptr()).fields.data.cast() }
}

/// From the lowest byte of an array to just past its highest.
fn addresses(array: &Array<'_>) -> Range<usize> {
    let origin = origin(array).addr();
    let mut range = origin..origin + array.dtype().itemsize();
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

#[inline]
fn known_type(descriptor: &Bound<'_, PyArrayDescr>) -> Option<DType> {
    let number = descriptor.num();
    match TYPE_NUMBERS.iter().find(|(known, _)| *known as c_int == number) {
        Some(&(_, dtype)) => Some(dtype),
        // The `ml_dtypes` package registers bfloat16 under a number that it is given at run time.
        None => (descriptor.itemsize() == 2
            && descriptor.typeobj().name().is_ok_and(|name| name == "bfloat16"))
        .then_some(DType::Bf16),
    }
}

pub fn from_numpy(descriptor: &Bound<'_, PyArrayDescr>) -> PyResult<DType> {
    known_type(descriptor).ok_or_else(|| {
        PyTypeError::new_err(format!("einsumc does not compute with the type {descriptor}"))
    })
}

#[inline]
pub fn to_numpy(py: Python<'_>, dtype: DType) -> PyResult<Bound<'_, PyArrayDescr>> {
    let Some(&(number, _)) = TYPE_NUMBERS.iter().find(|(_, known)| *known == dtype) else {
        return PyArrayDescr::new(py, py.import("ml_dtypes")?.getattr("bfloat16")?);
    };
    // SAFETY: NumPy returns a new reference to the descriptor of a built-in type.
    unsafe {
        let descriptor = PY_ARRAY_API.PyArray_DescrFromType(py, number as c_int);
        Ok(Bound::from_owned_ptr_or_err(py, descriptor.cast())?.cast_into_unchecked())
    }
}
