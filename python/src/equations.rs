//! Equations, on named arrays that can be read in place.

use einsumc::{Plan, View};
use pyo3::prelude::*;

use crate::arrays::{self, Array, Description, Fresh, Object};
use crate::errors::guarded;
use crate::interrupt;
use crate::options::Options;

type Named<'py> = Vec<(String, Array<'py>)>;

/// The names that equations read and never assign.
#[pyfunction]
pub fn equation_inputs(text: &str) -> PyResult<Vec<String>> {
    guarded(|| Ok(einsumc::equation_names(text)?.0))
}

/// Through the cache. With cotangents, the results are the gradients by the `wanted` inputs.
#[pyfunction]
pub fn evaluate<'py>(
    py: Python<'py>,
    text: &str,
    arrays: Named<'py>,
    cotangents: Named<'py>,
    wanted: Option<Vec<String>>,
    options: &Options,
) -> PyResult<Vec<(String, Object<'py>)>> {
    let (arrays, cotangents, wanted) = (views(&arrays)?, views(&cotangents)?, borrowed(&wanted));
    let (plan, operands) = interrupt::search(py, &options.0, |options| {
        options.cached_equations(text, arrays, cotangents, wanted.as_deref())
    })?;
    run(py, &plan, &operands)
}

#[pyclass(frozen, module = "einsumc._native")]
pub struct Equations(einsumc::Equations);

#[pymethods]
impl Equations {
    #[new]
    fn new(
        py: Python<'_>,
        text: &str,
        inputs: Vec<(String, Description<'_>)>,
        outputs: Option<Vec<String>>,
        options: &Options,
    ) -> PyResult<Equations> {
        let layouts = inputs.iter().map(|(name, input)| Ok((name, arrays::described(input)?)));
        let layouts = layouts.collect::<PyResult<Vec<_>>>()?;
        let outputs = borrowed(&outputs);
        let compile =
            |options: &_| einsumc::Equations::new(text, &layouts, outputs.as_deref(), options);
        interrupt::search(py, &options.0, compile).map(Equations)
    }

    /// `None` unless the inputs have the layouts that were compiled for.
    fn run<'py>(
        &self,
        py: Python<'py>,
        mut arrays: Named<'py>,
    ) -> PyResult<Option<Vec<(String, Object<'py>)>>> {
        arrays.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let operands: Vec<View<'_>> = views(&arrays)?.into_iter().map(|(_, view)| view).collect();
        let fits = operands.iter().map(View::layout).eq(self.0.plan().operands());
        fits.then(|| run(py, self.0.plan(), &operands)).transpose()
    }

    fn flops(&self) -> f64 {
        self.0.plan().flops()
    }

    fn text(&self, stage: &str) -> PyResult<String> {
        guarded(|| self.0.plan().text(stage.parse()?))
    }
}

fn run<'py>(
    py: Python<'py>,
    plan: &Plan,
    operands: &[View<'_>],
) -> PyResult<Vec<(String, Object<'py>)>> {
    let results = plan.outputs().iter().map(|layout| Fresh::new(py, layout));
    let mut results = results.collect::<PyResult<Vec<_>>>()?;
    let mut outs: Vec<_> = results.iter_mut().map(Fresh::view_mut).collect();
    interrupt::run(py, plan.estimated_seconds(), |monitor| match monitor {
        None => plan.run_all_into(operands, &mut outs),
        Some(monitor) => plan.monitored(monitor.clone()).run_all_into(operands, &mut outs),
    })?;
    drop(outs);
    let named = plan.output_names().into_iter().zip(results);
    named.map(|(name, it)| Ok((name, arrays::scalar_at_rank_zero(it.into_array())?))).collect()
}

fn views<'a>(named: &'a Named<'_>) -> PyResult<Vec<(&'a str, View<'a>)>> {
    named.iter().map(|(name, array)| Ok((name.as_str(), arrays::view(array)?))).collect()
}

fn borrowed(names: &Option<Vec<String>>) -> Option<Vec<&str>> {
    names.as_ref().map(|names| names.iter().map(String::as_str).collect())
}
