//! The base class of `einsumc.Plan`: the compiled plan, and calls that fit it exactly.

use einsumc::{Layout, Spec, View};
use numpy::PyArrayDescr;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{self, Views};
use crate::call::run_into_new;
use crate::errors::{guarded, to_exception};
use crate::interrupt;
use crate::options::Options;
use crate::path::Path;

/// An element type, a shape, and strides in elements.
type Description<'py> = (Bound<'py, PyArrayDescr>, Vec<usize>, Vec<isize>);
/// A label's name and size, its axes as (operand, axis), and its axes in the result.
type SlicedLabel = (String, usize, Vec<(usize, usize)>, Vec<usize>);

#[pyclass(frozen, subclass, module = "einsumc._native")]
pub struct Plan {
    plan: einsumc::Plan,
    /// Whether the options leave nothing for Python to do around a run.
    is_direct: bool,
}

#[pymethods]
impl Plan {
    #[new]
    fn new(
        py: Python<'_>,
        spec: &str,
        operands: Vec<Description<'_>>,
        options: &Options,
        is_direct: bool,
    ) -> PyResult<Plan> {
        let layout = |(descriptor, shape, strides): &Description<'_>| {
            Layout::strided(arrays::from_numpy(descriptor)?, shape, strides).map_err(to_exception)
        };
        let layouts = operands.iter().map(layout).collect::<PyResult<Vec<_>>>()?;
        let compile = |options: &_| einsumc::Plan::new(&Spec::parse(spec)?, &layouts, options);
        Ok(Plan { plan: interrupt::search(py, &options.0, compile)?, is_direct })
    }

    #[pyo3(signature = (*operands, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        operands: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, Plan { plan, is_direct }) = (this.py(), this.get());
        let mut views = Views::new();
        if *is_direct
            && arrays::read_all(operands.iter_borrowed(), &mut views)
            && views.iter().map(View::layout).eq(plan.operands())
        {
            let Some(keywords) = keywords.filter(|keywords| !keywords.is_empty()) else {
                return run_into_new(py, plan, &views);
            };
            if let Some(out) = keywords.get_item("out")?.filter(|_| keywords.len() == 1)
                && let Some(target) = arrays::write(&out, operands.iter_borrowed())
                && target.layout() == plan.output()
            {
                return interrupt::run(py, plan, &views, target).map(|()| out.clone());
            }
        }
        this.call_method("_call", operands, keywords)
    }

    /// The shape of the result.
    #[getter]
    fn shape<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.plan.output().shape())
    }

    /// The element type of the result.
    #[getter]
    fn dtype<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArrayDescr>> {
        arrays::to_numpy(py, self.plan.output().dtype())
    }

    /// The order of contraction.
    #[getter]
    fn path(&self) -> Option<Path> {
        self.plan.path().cloned().map(Path)
    }

    /// The arithmetic operations of one run.
    #[getter]
    fn flops(&self) -> f64 {
        self.plan.flops()
    }

    /// The tensor IR.
    #[getter]
    fn ir(&self) -> PyResult<String> {
        self.text("ir")
    }

    /// One stage of compilation as text: "ast", "path", "dot", "ir", "loops", "clif" or "asm".
    fn text(&self, stage: &str) -> PyResult<String> {
        guarded(|| self.plan.text(stage.parse()?))
    }

    fn _sliced_labels(&self) -> Vec<SlicedLabel> {
        let labels = self.plan.sliced_labels().into_iter();
        labels
            .map(|label| (label.name, label.size, label.operand_axes, label.result_axes))
            .collect()
    }
}
