//! The base class of `einsumc.Plan`: the compiled plan, and calls that fit it exactly.

use std::sync::OnceLock;

use einsumc::{AsViewMut, Monitor, Spec, View, ViewMut};
use numpy::PyArrayDescr;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::arrays::{self, Description, Fresh, Object, Views};
use crate::engine::run_stripping;
use crate::errors::{guarded, or_decline};
use crate::interrupt;
use crate::keywords::Destination;
use crate::operands::{self, Arrays};
use crate::options::Options;
use crate::path::Path;

/// A nest's text, and its estimated and measured seconds.
type TimedTiling = (String, f64, f64);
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

    /// The result, if the call fits the compiled code exactly.
    #[inline]
    fn call_directly<'py>(
        &self,
        operands: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Option<Object<'py>>> {
        let py = operands.py();
        let (mut arrays, mut views) = (Arrays::new(), Views::new());
        or_decline!(self.is_direct.then_some(()));
        let plan = self.compiled(py)?;
        or_decline!(operands::extend(&mut arrays, operands.iter_borrowed()));
        or_decline!(arrays::read_all(&arrays, &mut views).then_some(()));
        if plan.strips_exponent() {
            let fits = views.iter().map(View::layout).eq(plan.operands());
            or_decline!((fits && keywords.is_none_or(|given| given.is_empty())).then_some(()));
            let run = |monitor: Option<&Monitor>| plan.run_views_strip_exponent(&views, monitor);
            return run_stripping(py, plan.estimated_seconds(), run).map(Some);
        }
        let mut destination = Destination::default();
        for (name, value) in keywords.into_iter().flatten() {
            or_decline!(destination.read(name.cast::<PyString>()?.to_str()?, value));
        }
        let (scaling, dtype) = (or_decline!(destination.scaling()), plan.output().dtype());
        or_decline!(scaling.promote(dtype).filter(|&promoted| promoted == dtype));
        let run = |out: ViewMut<'_>| {
            let mut out = scaling.applied_to(out);
            let outcome = interrupt::run(py, plan.estimated_seconds(), |monitor| match monitor {
                None => plan.run_into(&views[..], out.as_view_mut()),
                Some(it) => plan.monitored(it.clone()).run_into(&views[..], out.as_view_mut()),
            });
            // The plan compares the layouts before it writes.
            match outcome {
                Err(_) if !views.iter().map(View::layout).eq(plan.operands()) => Ok(None),
                outcome => outcome.map(Some),
            }
        };
        let Some(out) = &destination.out else {
            let mut result = Fresh::new(py, plan.output())?;
            or_decline!(run(result.view_mut())?);
            return arrays::scalar_at_rank_zero(result.into_array()).map(Some);
        };
        let target = arrays::write(out, &arrays).filter(|it| it.layout() == plan.output());
        Ok(run(or_decline!(target))?.map(|()| out.clone().into_any()))
    }

    /// Holds no lock, so two threads may both compile; the earlier plan stays.
    #[cold]
    fn compile(&self, py: Python<'_>) -> PyResult<&einsumc::Plan> {
        let (spec, operands, options): (String, Vec<Description<'_>>, Bound<'_, Options>) =
            self.source.bind(py).call0()?.extract()?;
        let layouts = operands.iter().map(arrays::described).collect::<PyResult<Vec<_>>>()?;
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
        match this.get().call_directly(operands, keywords)? {
            Some(result) => Ok(result),
            None => this.call_method("_call", operands, keywords),
        }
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

    /// For each costly nest: the text, the estimated seconds and the measured seconds of its tilings.
    fn _survey(
        &self,
        py: Python<'_>,
        most: usize,
        is_misinformed: bool,
    ) -> PyResult<Vec<Vec<TimedTiling>>> {
        let plan = self.compiled(py)?;
        let nests = interrupt::heeding_signals(py, |monitor| {
            plan.monitored(monitor).survey(most, is_misinformed)
        })?;
        let timed = |it: einsumc::TimedTiling| (it.text, it.estimated_seconds, it.seconds);
        Ok(nests.into_iter().map(|tilings| tilings.into_iter().map(timed).collect()).collect())
    }

    fn _sliced_labels(&self, py: Python<'_>) -> PyResult<Vec<SlicedLabel>> {
        let labels = self.compiled(py)?.sliced_labels().into_iter();
        Ok(labels
            .map(|label| (label.name, label.size, label.operand_axes, label.result_axes))
            .collect())
    }
}
