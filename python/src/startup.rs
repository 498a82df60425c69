//! What the library, PyO3 and rust-numpy would otherwise look up at its first use.
//!
//! The latter two wait for the GIL while they hold a once-lock. A child that is forked at that moment finds
//! the lock held by a thread that it does not have, and hangs. So every one that a call can reach
//! is filled at import. `tests/test_forks.py` looks for any that is missed.

use numpy::npyffi;
use pyo3::panic::PanicException;
use pyo3::prelude::*;
use pyo3::types::{PyMapping, PySequence, PyTuple};

use crate::arrays::{self, Memory};
use crate::errors::PathError;
use crate::operands;
use crate::products::AxisError;

/// Has the library look at the processor and build its encoder's tables, which takes longer than
/// hundreds of short calls. It reads no setting and keeps no plan; a failure shows in a later call.
pub fn start_compiler() {
    let options = einsumc::Options::new().isa(einsumc::Isa::best()).threads(1);
    _ = options.einsum("i,i", [[1.0; 2]; 2]);
    einsumc::cache::clear();
}

pub fn fill_once_locks(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    npyffi::is_numpy_2(py);
    py.detach(|| Python::attach(|_| ()));
    operands::learn_classes(py)?;
    py.get_type::<Memory>();
    py.get_type::<PathError>();
    py.get_type::<AxisError>();
    py.get_type::<PanicException>();
    py.get_type::<PySequence>();
    py.get_type::<PyMapping>();

    // Each of these keeps a name or a function.
    let class = py.get_type::<Memory>();
    class.name()?;
    class.qualname()?;
    class.module()?;
    class.fully_qualified_name()?;
    PyTuple::empty(py).try_iter()?.size_hint();
    let boolean = arrays::to_numpy(py, einsumc::DType::Bool)?;
    boolean.getattr("type")?.call0()?.extract::<bool>()?;
    // So does the note on an argument of the wrong type.
    _ = module.getattr("set_cache_limits")?.call1((py.None(), py.None()));
    Ok(())
}
