//! A contraction tree to the tensor IR, and the passes over it.
//!
//! Every intermediate is read exactly once, so the ops form a tree too. From `order` on they stay
//! in post-order, with a region counting as one op.

mod arena;
mod dataflow;
mod fuse;
mod layout;
mod network;
mod order;
mod region;
mod slice;
#[cfg(test)]
mod tests;
mod translate;

use einsumc_ir::tensor::{Fault, Program, Update, VerifyError, verify, verify_before_placement};
use einsumc_ir::{DType, Semiring};

pub(crate) use network::{network, whole_labels, windows};

use crate::bind::Problem;
use crate::path::Tree;
use crate::{Error, ErrorKind, Result};

/// The verified program that contracts `problem` in the order of `tree`.
pub(crate) fn lower(problem: &Problem, tree: &Tree, signature: &Signature) -> Result<Program> {
    let mut program = translate::translate(problem, tree, signature)?;
    if program.ops.len() > 1 {
        order::order(&mut program);
        check_after("ordering", &program)?;
        program = cut_into_blocks(program, tree, signature.memory_limit)?;
        check_after("blocking", &program)?;
        layout::choose_layouts(&mut program);
        check_after("choosing layouts", &program)?;
        arena::assign_offsets(&mut program);
    }
    verify(&program).map_err(refusal)?;
    Ok(program)
}

/// The ops of [`lower`], with every intermediate whole and none placed: what a derivative walks.
pub(crate) fn lower_to_tape(
    problem: &Problem,
    tree: &Tree,
    signature: &Signature,
) -> Result<Program> {
    let mut program = translate::translate(problem, tree, signature)?;
    if program.ops.len() > 1 {
        order::order(&mut program);
        layout::choose_layouts(&mut program);
    }
    Ok(program)
}

/// All that a program depends on besides labels and sizes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Signature {
    /// One for each operand of the problem.
    pub inputs: Vec<InputSignature>,
    /// `arithmetic`, or a narrower float or complex type that the result is rounded to.
    pub output_dtype: DType,
    /// In elements.
    pub output_strides: Vec<isize>,
    /// Never `f16` or `bf16`.
    pub arithmetic: DType,
    pub semiring: Semiring,
    /// Anything but `Assign` needs `sum-product`.
    pub update: Update,
    /// The most bytes that the arena may take. Where the tree's slices are not enough for that,
    /// lowering cuts further.
    pub memory_limit: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct InputSignature {
    pub dtype: DType,
    /// In elements.
    pub strides: Vec<isize>,
    pub conjugate: bool,
}

/// Fuses, unless the tree or the memory limit calls for slices. Regions do not nest.
fn cut_into_blocks(program: Program, tree: &Tree, limit: Option<usize>) -> Result<Program> {
    let limit = limit.unwrap_or(usize::MAX);
    if tree.sliced.is_empty()
        && let Some(fused) = fuse::fuse(&program)
        && arena::peak_bytes(&fused) <= limit
    {
        return Ok(fused);
    }
    slice::slice(program, &tree.sliced, limit)
}

/// In debug builds, names the pass that broke a program. Other faults are the caller's, or are yet
/// to be sliced away, and are left to the final check.
fn check_after(pass: &str, program: &Program) -> Result<()> {
    match cfg!(debug_assertions).then(|| verify_before_placement(program)) {
        Some(Err(error)) if error.fault == Fault::Structure => {
            Err(Error::new(ErrorKind::Internal, format!("invalid IR after {pass}: {error}")))
        }
        _ => Ok(()),
    }
}

fn refusal(error: VerifyError) -> Error {
    match error.fault {
        Fault::Type => Error::new(ErrorKind::Type, error.message),
        Fault::Layout => Error::new(ErrorKind::Layout, error.message),
        Fault::Overflow => Error::new(ErrorKind::Limit, error.message),
        Fault::Structure => Error::new(ErrorKind::Internal, format!("invalid IR: {error}")),
    }
}
