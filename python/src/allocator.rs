//! A NumPy allocator for large results, which hands their memory on to later ones.
//!
//! The system takes such blocks back at once, and faulting their pages in again costs as much as a
//! transposition does. An array made this way owns its data like any other, and can be resized.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

use einsumc::ResultMemory;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyCapsule;

/// Positions in NumPy's table of C functions, which the `numpy` crate leaves out.
const SET_HANDLER: usize = 304;
const DEFAULT_HANDLER: usize = 306;
const CAPSULE_NAME: &CStr = c"mem_handler";

/// Calls `allocate` with this allocator in force, unless the program has set one of its own.
#[cold]
pub fn recycling<T>(py: Python<'_>, allocate: impl Fn() -> PyResult<T>) -> PyResult<T> {
    static API: PyOnceLock<Api> = PyOnceLock::new();
    let api = API.get_or_try_init(py, || Api::load(py))?;
    let before = api.set_handler(api.ours.bind(py))?;
    let outcome = before.is(&api.default).then(&allocate);
    api.set_handler(&before)?;
    outcome.unwrap_or_else(allocate)
}

type SetHandler = unsafe extern "C" fn(*mut ffi::PyObject) -> *mut ffi::PyObject;

struct Api {
    set_handler: SetHandler,
    default: Py<PyAny>,
    ours: Py<PyAny>,
}

impl Api {
    fn load(py: Python<'_>) -> PyResult<Api> {
        let module = py.import("numpy._core._multiarray_umath");
        let module = module.or_else(|_| py.import("numpy.core._multiarray_umath"))?;
        let capsule = module.getattr("_ARRAY_API")?.cast_into::<PyCapsule>()?;
        let table = capsule.pointer_checked(None)?.as_ptr().cast::<*const c_void>();
        // SAFETY: since NumPy 1.22 these entries are that function and the address of a capsule, for
        // the life of the process. NumPy only reads the handler, which is static.
        unsafe {
            let default = *table.add(DEFAULT_HANDLER).read().cast::<*mut ffi::PyObject>();
            let handler = (&raw const HANDLER).cast_mut().cast();
            let ours = ffi::PyCapsule_New(handler, CAPSULE_NAME.as_ptr(), None);
            Ok(Api {
                set_handler: table.add(SET_HANDLER).cast::<SetHandler>().read(),
                default: Bound::from_borrowed_ptr_or_err(py, default)?.unbind(),
                ours: Bound::from_owned_ptr_or_err(py, ours)?.unbind(),
            })
        }
    }

    /// Sets the allocator of the current context, and returns the one that it had.
    fn set_handler<'py>(&self, handler: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        // SAFETY: NumPy borrows the capsule, and returns a new reference.
        unsafe { Bound::from_owned_ptr_or_err(handler.py(), (self.set_handler)(handler.as_ptr())) }
    }
}

/// NumPy's `PyDataMem_Handler`.
#[repr(C)]
struct Handler {
    name: [u8; 127],
    version: u8,
    context: usize,
    malloc: extern "C" fn(usize, usize) -> *mut u8,
    calloc: extern "C" fn(usize, usize, usize) -> *mut u8,
    realloc: unsafe extern "C" fn(usize, *mut u8, usize) -> *mut u8,
    free: unsafe extern "C" fn(usize, *mut u8, usize),
}

static HANDLER: Handler = {
    let mut name = [0; 127];
    name.split_at_mut(7).0.copy_from_slice(b"einsumc");
    Handler { name, version: 1, context: 0, malloc, calloc, realloc, free }
};

/// What precedes the data, in the same memory.
#[repr(align(64))]
struct Header {
    memory: ResultMemory,
    bytes: usize,
}

extern "C" fn malloc(_: usize, bytes: usize) -> *mut u8 {
    let memory = bytes.checked_add(size_of::<Header>()).and_then(ResultMemory::new);
    let Some(memory) = memory else { return null_mut() };
    let header = memory.start().cast::<Header>();
    // SAFETY: the memory is aligned for a header, and has room for it before the data.
    unsafe { header.write(Header { memory, bytes }) };
    header.wrapping_add(1).cast()
}

extern "C" fn calloc(context: usize, count: usize, size: usize) -> *mut u8 {
    let bytes = count.saturating_mul(size);
    let data = malloc(context, bytes);
    if !data.is_null() {
        // SAFETY: it has that many bytes.
        unsafe { data.write_bytes(0, bytes) };
    }
    data
}

/// # Safety
///
/// As for [`free`].
unsafe extern "C" fn realloc(context: usize, old: *mut u8, bytes: usize) -> *mut u8 {
    let new = malloc(context, bytes);
    if !new.is_null() && !old.is_null() {
        // SAFETY: the two are apart, and the header tells the length of the old one.
        unsafe {
            new.copy_from_nonoverlapping(old, bytes.min((*old.cast::<Header>().sub(1)).bytes));
            free(context, old, 0);
        }
    }
    new
}

/// # Safety
///
/// `data` is null, or came from this allocator and is not used again.
unsafe extern "C" fn free(_: usize, data: *mut u8, _: usize) {
    if !data.is_null() {
        // SAFETY: its header is moved out before the memory goes.
        drop(unsafe { data.cast::<Header>().sub(1).read() }.memory);
    }
}
