//! The process's limit on threads.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::options::count;

/// Many packages have a library of this one's file name. threadpoolctl tells ours by this symbol.
// SAFETY: the name is the project's own, so no other symbol has it.
#[unsafe(no_mangle)]
static EINSUMC_NATIVE: u8 = 0;

/// Sets the most threads that a call uses when it is not given `threads`, for the whole process.
#[pyfunction]
pub fn set_num_threads(n: &Bound<'_, PyAny>) -> PyResult<()> {
    match count("the number of threads", n)? {
        0 => Err(PyValueError::new_err("the number of threads must be at least 1")),
        threads => {
            einsumc::set_num_threads(threads);
            Ok(())
        }
    }
}

/// The most threads that a call uses when it is not given `threads`: what `set_num_threads` set,
/// else `EINSUMC_THREADS`, else `OMP_NUM_THREADS`, else the cores that the process may use.
#[pyfunction]
pub fn get_num_threads() -> usize {
    einsumc::get_num_threads()
}
