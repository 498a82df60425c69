//! Derivatives, of arrays that can be read in place.

use einsumc::Tensor;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{adopt, views};
use crate::interrupt;
use crate::options::Options;

type Object<'py> = Bound<'py, PyAny>;

/// The gradients, after the value if that is wanted. `arrays` are the operands, then the cotangent.
#[pyfunction]
pub fn vjp<'py>(
    spec: &str,
    arrays: &Bound<'py, PyTuple>,
    options: &Options,
    with_value: bool,
) -> PyResult<Vec<Object<'py>>> {
    let (py, views) = (arrays.py(), views(arrays)?);
    let results: Vec<Tensor> = interrupt::search(py, &options.0, |options| {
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
    spec: &str,
    operands: &Bound<'py, PyTuple>,
    tangents: &Bound<'py, PyTuple>,
    held: Vec<usize>,
    options: &Options,
) -> PyResult<Object<'py>> {
    let (py, operands, tangents) = (operands.py(), views(operands)?, views(tangents)?);
    let jvp =
        |options: &einsumc::Options| options.jvp_holding(spec, &operands[..], &tangents[..], &held);
    adopt(py, interrupt::search(py, &options.0, jvp)?)
}
