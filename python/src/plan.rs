//! The base class of `einsumc.Plan`: the compiled plan, and calls that fit it exactly.

use std::sync::OnceLock;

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
    /// Gives the spec, the operands' descriptions and the options. It is called at first use, so
    /// that a plan which cannot be compiled here can still be unpickled.
    source: Py<PyAny>,
    compiled: OnceLock<einsumc::Plan>,
    /// Whether the options leave nothing for Python to do around a run.
    is_direct: bool,
}

impl Plan {
    #[inline]
    fn compiled(&self, py: Python<'_>) -> PyResult<&einsumc::Plan> {
        self.compiled.get().map_or_else(|| self.compile(py), Ok)
    }

    /// Holds no lock, so two threads may both compile; the earlier plan stays.
    #[cold]
    fn compile(&self, py: Python<'_>) -> PyResult<&einsumc::Plan> {
        let (spec, operands, options): (String, Vec<Description<'_>>, Bound<'_, Options>) =
            self.source.bind(py).call0()?.extract()?;
        let layout = |(descriptor, shape, strides): &Description<'_>| {
            Layout::strided(arrays::from_numpy(descriptor)?, shape, strides).map_err(to_exception)
        };
        let layouts = operands.iter().map(layout).collect::<PyResult<Vec<_>>>()?;
        let compile = |options: &_| einsumc::Plan::new(&Spec::parse(&spec)?, &layouts, options);
        let plan = interrupt::search(py, &options.get().0, compile)?;
        Ok(self.compiled.get_or_init(|| plan))
    }
}

#[pymethods]
impl Plan {
    #[new]
    fn new(source: Py<PyAny>, is_direct: bool) -> Plan {
        Plan { source, compiled: OnceLock::new(), is_direct }
    }

    #[pyo3(signature = (*operands, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        operands: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let mut views = Views::new();
        if this.get().is_direct
            && let plan = this.get().compiled(py)?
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
        PyTuple::new(py, self.compiled(py)?.output().shape())
    }

    /// The element type of the result.
    #[getter]
    fn dtype<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArrayDescr>> {
        arrays::to_numpy(py, self.compiled(py)?.output().dtype())
    }

    /// The order of contraction.
    #[getter]
    fn path(&self, py: Python<'_>) -> PyResult<Option<Path>> {
        Ok(self.compiled(py)?.path().cloned().map(Path))
    }

    /// The arithmetic operations of one run.
    #[getter]
    fn flops(&self, py: Python<'_>) -> PyResult<f64> {
        Ok(self.compiled(py)?.flops())
    }

    /// The tensor IR.
    #[getter]
    fn ir(&self, py: Python<'_>) -> PyResult<String> {
        self.text(py, "ir")
    }

    /// One stage of compilation as text: "ast", "path", "dot", "ir", "loops", "clif" or "asm".
    fn text(&self, py: Python<'_>, stage: &str) -> PyResult<String> {
        let plan = self.compiled(py)?;
        guarded(|| plan.text(stage.parse()?))
    }

    fn _sliced_labels(&self, py: Python<'_>) -> PyResult<Vec<SlicedLabel>> {
        let labels = self.compiled(py)?.sliced_labels().into_iter();
        Ok(labels
            .map(|label| (label.name, label.size, label.operand_axes, label.result_axes))
            .collect())
    }
}
