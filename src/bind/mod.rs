//! A spec and its operands' shapes to a [`Problem`].

mod affine;
mod assume;
mod bindings;
mod expand;
mod extents;
mod numpy;
mod problem;
mod promote;
mod relation;
mod rows;
#[cfg(test)]
mod tests;

pub(crate) use assume::assume_shapes;
pub(crate) use bindings::Bindings;
pub(crate) use einsumc_ir::tensor::casts_safely;
pub(crate) use problem::*;
pub(crate) use promote::promote;

use crate::error::counted;
use crate::syntax::ast::Span;
use crate::syntax::odd_character;
use crate::{Error, ErrorKind, Result, Spec};

/// Resolves every name and size of `spec` for operands of these shapes.
pub(crate) fn bind(spec: &Spec, shapes: &[&[usize]], bindings: &Bindings) -> Result<Problem> {
    if shapes.len() != spec.operand_count() {
        return Err(wrong_count(spec, shapes.len()));
    }
    bindings.check_params_and_rows(spec.ast())?;
    if spec.ast().notation.is_affine() {
        affine::bind(spec, shapes, bindings)
    } else {
        numpy::bind(spec, shapes, bindings)
    }
}

fn wrong_count(spec: &Spec, given: usize) -> Error {
    let operands = &spec.ast().operands;
    let message = format!(
        "the spec has {}, but {} given",
        counted(operands.len(), "operand", "operands"),
        counted(given, "was", "were")
    );
    let separator = spec.ast().notation.is_affine() && given > operands.len();
    let help = odd_character(spec.as_str())
        .or_else(|| separator.then(|| "in a spec with '=>', operands are separated by ';'".into()));
    let blamed = &operands[given.min(operands.len() - 1)];
    refuse(spec, ErrorKind::Shape, blamed.span, message).with_help(help)
}

/// `needed` says how many axes the operand's pattern takes.
fn wrong_rank(spec: &Spec, operand: usize, rank: usize, needed: &str) -> Error {
    let span = spec.ast().operands[operand].span;
    let rank = counted(rank, "axis", "axes");
    let message = format!("operand {operand} has {rank}, but the spec gives it {needed}");
    let odd = odd_character(&spec.as_str()[span.range()]);
    refuse(spec, ErrorKind::Shape, span, message).with_help(odd)
}

fn refuse(spec: &Spec, kind: ErrorKind, span: Span, message: String) -> Error {
    Error::new(kind, message).at(spec.as_str(), span.range())
}
