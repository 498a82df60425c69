//! Paths as Python values.

use einsumc::Spec;
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

use crate::errors::guarded;
use crate::options::Options;
use crate::{cost_fn, interrupt};

/// An order of contraction, with the labels that it slices and what it costs.
///
/// Pass it as `optimize` to skip the search. `str(path)` is a table of its steps.
#[pyclass(frozen, eq, hash, str = "{0}", module = "einsumc")]
#[derive(PartialEq, Eq, Hash)]
pub struct Path(pub einsumc::Path);

#[pymethods]
impl Path {
    /// The steps as NumPy, opt_einsum and cotengra write them.
    #[getter]
    fn path<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        match self.0.pairs() {
            pairs if pairs.is_empty() => Ok(vec![PyTuple::new(py, [0])?]),
            pairs => pairs.into_iter().map(|pair| PyTuple::new(py, pair)).collect(),
        }
    }

    /// The labels that are contracted one position at a time.
    #[getter]
    fn sliced(&self) -> Vec<&str> {
        self.0.sliced()
    }

    /// The multiply-adds of all steps in all slices.
    #[getter]
    fn multiply_adds(&self) -> f64 {
        self.0.costs().multiply_adds
    }

    /// The elements in the largest intermediate.
    #[getter]
    fn largest(&self) -> f64 {
        self.0.costs().largest
    }

    /// The most elements that intermediates hold at one time.
    #[getter]
    fn peak(&self) -> f64 {
        self.0.costs().peak
    }

    /// How many times the steps run.
    #[getter]
    fn slices(&self) -> f64 {
        self.0.costs().slices
    }

    /// Whether the search proved that no path is better by its objective.
    #[getter]
    fn is_optimal(&self) -> bool {
        self.0.is_optimal()
    }

    /// The tree in Graphviz's DOT language.
    fn to_dot(&self) -> String {
        self.0.to_dot()
    }

    /// The path as versioned JSON, which the command and the Rust library read too.
    fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// Reads what `to_json` wrote.
    #[classmethod]
    fn from_json(_class: &Bound<'_, PyType>, text: &str) -> PyResult<Path> {
        guarded(|| einsumc::Path::from_json(text)).map(Path)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<(Bound<'py, PyAny>, (String,))> {
        Ok((this.get_type().getattr("from_json")?, (this.get().to_json(),)))
    }

    fn __repr__(&self) -> String {
        let (steps, costs) = (self.0.pairs().len(), self.0.costs());
        format!("<Path of {steps} steps, {:.3e} multiply-adds>", costs.multiply_adds)
    }
}

/// A cost function comes with the `optimize` that is among the options.
#[pyfunction]
#[pyo3(signature = (spec, shapes, options, cost_fn = None))]
pub fn find_path(
    py: Python<'_>,
    spec: &str,
    shapes: Vec<Vec<usize>>,
    options: &Options,
    cost_fn: Option<(Bound<'_, PyAny>, Bound<'_, PyAny>)>,
) -> PyResult<Path> {
    let find = |options: &_| einsumc::find_path(&Spec::parse(spec)?, &shapes, options);
    match cost_fn {
        None => interrupt::search(py, &options.0, find).map(Path),
        Some((function, search)) => {
            cost_fn::search_with(function, &search, options, find).map(Path)
        }
    }
}
