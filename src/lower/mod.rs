//! The passes from a program as a front end writes it to one that can be scheduled.
//!
//! A front end's op is a whole einsum, with any number of inputs. `translate` replaces each by the
//! steps of its contraction tree.
//!
//! An intermediate that one op writes and one op reads is *private* to them. Private values join
//! the ops into trees, and it is within a tree that ops are reordered, fused and sliced. One einsum
//! is a single tree. From `order` on, each tree stays in post-order, with a region counting as one op.

pub(crate) mod algebra;
mod arena;
mod dataflow;
mod differentiate;
mod einsum;
mod equations;
mod exponent;
mod fuse;
mod labels;
mod layout;
mod network;
mod order;
mod prune;
mod region;
mod round;
mod slice;
#[cfg(test)]
mod tests;
mod translate;

use einsumc_ir::tensor::{
    Fault, Home, Label, Program, VerifyError, verify, verify_before_placement,
};

pub(crate) use differentiate::{Variable, forward, reverse};
pub(crate) use einsum::{InputSignature, Signature, einsum};
pub(crate) use equations::equations;
pub(crate) use network::{network, problem_of, whole_labels, windows};
pub(crate) use translate::pays_to_sum_early;

use crate::error::{Error, ErrorKind, Result};
use crate::path::Tree;

/// The verified program that contracts each op in the order of its tree.
///
/// Where the trees' slices leave more than `arena_limit` bytes of intermediates, it cuts further.
pub(crate) fn lower(program: Program, trees: &[Tree], arena_limit: usize) -> Result<Program> {
    lower_with(program, trees, arena_limit, Fusion::WherePaying)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fusion {
    WherePaying,
    Never,
}

pub(crate) fn lower_with(
    mut program: Program,
    trees: &[Tree],
    arena_limit: usize,
    fusion: Fusion,
) -> Result<Program> {
    let sliced = translate::translate(&mut program, trees)?;
    round::round_outputs(&mut program);
    if program.ops.len() > 1 {
        prune::prune(&mut program);
        order::order(&mut program);
        check_after("ordering", &program)?;
        program = cut_into_blocks(program, &sliced, arena_limit, fusion)?;
        check_after("blocking", &program)?;
        layout::choose_layouts(&mut program);
        check_after("choosing layouts", &program)?;
        arena::assign_offsets(&mut program);
    }
    verify(&program).map_err(refusal)?;
    Ok(program)
}

/// The steps of the trees, in order and with every intermediate whole: what a derivative walks.
pub(crate) fn steps(mut program: Program, trees: &[Tree]) -> Result<Program> {
    translate::translate(&mut program, trees)?;
    order::order(&mut program);
    Ok(program)
}

/// The verified program whose outputs are its own, and then every intermediate.
pub(crate) fn keeping_steps(mut program: Program, trees: &[Tree]) -> Result<Program> {
    translate::translate(&mut program, trees)?;
    let first = program.outputs().count();
    for (position, value) in
        (first..).zip(program.values.iter_mut().filter(|it| it.is_intermediate()))
    {
        value.home = Home::Output { position };
    }
    verify(&program).map_err(refusal)?;
    Ok(program)
}

/// Fuses, unless the trees or the memory limit call for slices. Regions do not nest.
fn cut_into_blocks(
    mut program: Program,
    sliced: &[Label],
    limit: usize,
    fusion: Fusion,
) -> Result<Program> {
    if sliced.is_empty()
        && fusion == Fusion::WherePaying
        && let Some(fused) = fuse::fuse(&program)
        && arena::peak_bytes(&fused) <= limit
    {
        return Ok(fused);
    }
    if program.strips_exponent() && (!sliced.is_empty() || arena::peak_bytes(&program) > limit) {
        exponent::set_shares_apart(&mut program);
    }
    slice::slice(program, sliced, limit)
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
