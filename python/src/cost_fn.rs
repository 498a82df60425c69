//! A path search that ranks its steps by a Python function.

use std::sync::{Arc, OnceLock};

use einsumc::{Candidate, CandidateLabels, Optimize};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFrozenSet, PyInt};

use crate::interrupt::heeding_signals;
use crate::options::Options;

struct CostFn {
    function: Py<PyAny>,
    /// What it raised, which ends the search.
    raised: OnceLock<PyErr>,
}

/// Calls `find` without the GIL, with `options` and the cost function. `search` is their `optimize`.
pub fn search_with<T: Send>(
    function: Bound<'_, PyAny>,
    search: &Bound<'_, PyAny>,
    options: &Options,
    find: impl FnOnce(&einsumc::Options) -> einsumc::Result<T> + Send,
) -> PyResult<T> {
    let search = search.extract::<&str>().ok().and_then(|name| name.parse().ok());
    if !matches!(search, Some(Optimize::Greedy | Optimize::RandomGreedy)) {
        return Err(PyValueError::new_err("cost_fn needs optimize='greedy' or 'random-greedy'"));
    }
    // This reference outlives the search's, so that no Python object is dropped without the GIL.
    let (py, function) = (function.py(), function.unbind());
    let cost_fn = Arc::new(CostFn { function, raised: OnceLock::new() });
    let outcome = heeding_signals(py, |monitor| {
        let (cost_fn, watched) = (Arc::clone(&cost_fn), monitor.clone());
        let search = options.1.clone().cost_function_with_labels(move |step, labels| {
            cost_fn.cost(step, labels).unwrap_or_else(|| {
                watched.cancel();
                f64::INFINITY
            })
        });
        // More threads would only take turns at the GIL, and call the function in any order.
        find(&options.0.clone().search(search).threads(1).monitor(monitor))
    });
    cost_fn.raised.get().map_or(outcome, |raised| Err(raised.clone_ref(py)))
}

impl CostFn {
    /// `None` once the function has raised.
    fn cost(&self, step: &Candidate, labels: &CandidateLabels<'_>) -> Option<f64> {
        if self.raised.get().is_some() {
            return None;
        }
        Python::attach(|py| {
            self.call(py, step, labels).map_err(|error| drop(self.raised.set(error))).ok()
        })
    }

    fn call(
        &self,
        py: Python<'_>,
        step: &Candidate,
        labels: &CandidateLabels<'_>,
    ) -> PyResult<f64> {
        let size = |elements: f64| py.get_type::<PyInt>().call1((elements,));
        let set = |labels: &[&str]| PyFrozenSet::new(py, labels);
        let (size12, size1, size2) = (size(step.result)?, size(step.left)?, size(step.right)?);
        let (k12, k1, k2) = (set(&labels.result)?, set(&labels.left)?, set(&labels.right)?);
        self.function.bind(py).call1((size12, size1, size2, k12, k1, k2))?.extract()
    }
}
