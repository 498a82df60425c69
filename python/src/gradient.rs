//! Derivatives, of arrays that can be read in place.

use einsumc::{Tensor, View};
use pyo3::prelude::*;

use crate::arrays::{Array, Object, adopt, views};
use crate::interrupt;
use crate::options::Options;

/// The gradients, after the value if that is wanted. `arrays` are the operands, then the cotangent.
#[pyfunction]
pub fn vjp<'py>(
    py: Python<'py>,
    spec: &str,
    arrays: Vec<Array<'py>>,
    options: &Options,
    with_value: bool,
) -> PyResult<Vec<Object<'py>>> {
    let views = views(&arrays)?;
    let results: Vec<Tensor> = derive(py, &views, options, |options| {
        let (cotangent, operands) = views.split_last().expect("the caller passes a cotangent");
        if !with_value {
            return options.vjp(spec, operands, cotangent);
        }
        let (value, gradients) = options.value_and_vjp(spec, operands, cotangent)?;
        Ok([value].into_iter().chain(gradients).collect())
    })?;
    results.into_iter().map(|tensor| adopt(py, tensor)).collect()
}

/// The operands at the `held` positions have no tangent.
#[pyfunction]
pub fn jvp<'py>(
    py: Python<'py>,
    spec: &str,
    operands: Vec<Array<'py>>,
    tangents: Vec<Array<'py>>,
    held: Vec<usize>,
    options: &Options,
) -> PyResult<Object<'py>> {
    let (operands, tangents) = (views(&operands)?, views(&tangents)?);
    let jvp =
        |options: &einsumc::Options| options.jvp_holding(spec, &operands[..], &tangents[..], &held);
    adopt(py, derive(py, &operands, options, jvp)?)
}

/// A derivative is planned and run in one call, so only the size of its arrays tells beforehand
/// whether it is worth a thread that lets Ctrl-C stop it within a step.
fn derive<T: Send>(
    py: Python<'_>,
    arrays: &[View<'_>],
    options: &Options,
    work: impl Fn(&einsumc::Options) -> einsumc::Result<T> + Send + Sync,
) -> PyResult<T> {
    const MANY_ELEMENTS: f64 = 4e6;
    let elements =
        |view: &View<'_>| view.layout().shape().iter().map(|&it| it as f64).product::<f64>();
    if arrays.iter().map(elements).sum::<f64>() < MANY_ELEMENTS {
        return interrupt::search(py, &options.0, work);
    }
    let mut result = None;
    interrupt::run(py, f64::INFINITY, |monitor| {
        let options =
            monitor.into_iter().cloned().fold(options.0.clone(), einsumc::Options::monitor);
        work(&options).map(|done| result = Some(done))
    })?;
    Ok(result.expect("work that succeeds leaves its result"))
}
