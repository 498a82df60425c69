//! A spec and its operands' shapes to a [`Problem`].

mod affine;
mod assume;
mod bindings;
mod equations;
mod errors;
mod expand;
mod extents;
mod numpy;
mod plain;
mod problem;
mod promote;
mod relation;
mod rows;
#[cfg(test)]
mod tests;

pub(crate) use assume::assume_shapes;
pub(crate) use bindings::Bindings;
pub(crate) use einsumc_ir::tensor::casts_safely;
pub(crate) use equations::bind_equations;
pub(crate) use plain::PlainProblem;
pub(crate) use problem::*;
pub(crate) use promote::promote;

use crate::error::Result;
use crate::syntax::Spec;

/// Resolves every name and size of `spec` for operands of these shapes.
pub(crate) fn bind(spec: &Spec, shapes: &[&[usize]], bindings: &Bindings) -> Result<Problem> {
    if shapes.len() != spec.operand_count() {
        return Err(errors::wrong_count(spec, shapes.len()));
    }
    bindings.check_params_and_rows(spec.ast())?;
    if spec.ast().notation.is_affine() {
        affine::bind(spec, shapes, bindings)
    } else {
        numpy::bind(spec, shapes, bindings)
    }
}
