//! The native half of the Python package: ordinary calls from start to end, and the engine for
//! the Python half, which turns every other call into an ordinary one.

mod allocator;
mod arrays;
mod call;
mod cost_fn;
mod engine;
mod equations;
mod errors;
mod function;
mod gradient;
mod installed;
mod integers;
mod interrupt;
mod keywords;
mod operands;
mod operator;
mod options;
mod path;
mod plan;
mod products;
mod scaling;
mod spec;
mod startup;
mod subscripts;
mod threads;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
mod _native {
    use pyo3::prelude::*;
    use pyo3::types::PyDict;

    #[pymodule_export]
    use super::engine::{computes_with, contract, contract_into, promote, result_shape};
    #[pymodule_export]
    use super::equations::{Equations, equation_inputs, evaluate};
    #[pymodule_export]
    use super::function::Function;
    #[pymodule_export]
    use super::gradient::{jvp, vjp};
    #[pymodule_export]
    use super::installed::set_installed;
    #[pymodule_export]
    use super::operator::{Jacobian, LinearOperator, MultilinearOperator};
    #[pymodule_export]
    use super::options::{Options, bytes_for, precision_name, semiring_name};
    #[pymodule_export]
    use super::path::{Path, find_path};
    #[pymodule_export]
    use super::plan::Plan;
    #[pymodule_export]
    use super::products::{dot_general_spec, product_spec, tensordot_spec};
    #[pymodule_export]
    use super::scaling::Scaling;
    #[pymodule_export]
    use super::spec::Spec;
    #[pymodule_export]
    use super::threads::{get_num_threads, set_num_threads};

    #[pymodule_init]
    fn initialise(module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::startup::start_compiler();
        super::startup::fill_once_locks(module)
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The plan cache's `plans`, `bytes`, `hits`, `misses` and `evictions`.
    #[pyfunction]
    fn cache_stats(py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
        let stats = einsumc::cache::stats();
        let fields = PyDict::new(py);
        fields.set_item("plans", stats.plans)?;
        fields.set_item("bytes", stats.bytes)?;
        fields.set_item("hits", stats.hits)?;
        fields.set_item("misses", stats.misses)?;
        fields.set_item("evictions", stats.evictions)?;
        Ok(fields)
    }

    /// Drops every cached plan, and the working memory that is kept between calls.
    #[pyfunction]
    fn clear_cache() {
        einsumc::cache::clear();
    }

    /// Bounds the cache's count of plans and their total size in bytes.
    #[pyfunction]
    fn set_cache_limits(plans: usize, bytes: usize) {
        einsumc::cache::set_limits(plans, bytes);
    }
}
