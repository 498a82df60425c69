//! The stages from a spec to the tensor IR, in order: bind, search, lower.

use einsumc_ir::tensor::{ARENA_ALIGNMENT, Program, Update};

use super::types;
use crate::bind::{Problem, bind};
use crate::lower::{self, InputSignature, Signature};
use crate::path::{self, Found, MemoryLimit, Request, Tree};
use crate::runtime::array::Brief;
use crate::{DType, Error, ErrorKind, Layout, Options, Path, Phase, Result, Spec};

/// Packed blocks for a dozen threads or more. It does not follow the number of threads, which must
/// not change the path, and with it the result.
const SCRATCH_BYTES: usize = 32 << 20;

/// All the decisions that lead to a program.
pub(super) struct Recipe {
    pub spec: Spec,
    pub problem: Problem,
    pub path: Path,
    pub tree: Tree,
    signature: Signature,
}

impl Recipe {
    /// Plans the einsum, and passes its program to `finish`. While that or any stage is short of
    /// memory, the limit is divided anew between intermediates and scratch memory.
    pub fn new<T>(
        spec: &Spec,
        operands: &[Layout],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
        finish: impl Fn(Program) -> Result<T>,
    ) -> Result<(Recipe, T)> {
        let shapes: Vec<&[usize]> = operands.iter().map(Layout::shape).collect();
        let problem = bind(spec, &shapes, &options.choices().bindings)?;
        let mut signature = signature(&problem, operands, output, update, options)?;
        let (found, finished) = search_and_lower(&problem, &mut signature, options, finish)?;
        let (tree, path) = (found.tree.clone(), describe(&problem, found));
        Ok((Recipe { spec: spec.clone(), problem, path, tree, signature }, finished))
    }

    /// The same contraction with another update of the output.
    pub fn lower(&self, update: Update) -> Result<Program> {
        lower::lower(&self.problem, &self.tree, &Signature { update, ..self.signature.clone() })
    }
}

/// The stages after binding. `signature` is left with the arena's share of the memory limit.
pub(super) fn search_and_lower<T>(
    problem: &Problem,
    signature: &mut Signature,
    options: &Options,
    finish: impl Fn(Program) -> Result<T>,
) -> Result<(Found, T)> {
    within_limit(options, |reserved| {
        let leaving = |reserved| search(problem, signature.arithmetic, reserved, options);
        let found = match leaving(reserved) {
            // The search counts bare elements, so its advice has to leave room to align them.
            Err(error) if reserved == 0 && error.kind() == ErrorKind::Memory => {
                let live_at_once = problem.operands.len().ilog2() as usize + 2;
                return Err(leaving(live_at_once * ARENA_ALIGNMENT).err().unwrap_or(error));
            }
            outcome => outcome?,
        };
        signature.memory_limit = options.choices().memory_limit.map(|limit| limit - reserved);
        let finished = finish(lower::lower(problem, &found.tree, signature)?)?;
        Ok((found, finished))
    })
}

/// The path alone, for a result of `dtype`.
pub(super) fn path_of(problem: &Problem, dtype: DType, options: &Options) -> Result<Path> {
    let arithmetic = types::arithmetic(dtype, options.choices().precision);
    let found = within_limit(options, |reserved| search(problem, arithmetic, reserved, options))?;
    Ok(describe(problem, found))
}

/// Calls `attempt` with the bytes of the memory limit that intermediates must leave free: a usual
/// share, then a large one, and last none, whose refusal names the least limit that would do.
fn within_limit<T>(options: &Options, mut attempt: impl FnMut(usize) -> Result<T>) -> Result<T> {
    if let Some(limit) = options.choices().memory_limit {
        for reserved in [(limit / 8).min(SCRATCH_BYTES), limit / 2] {
            match attempt(reserved) {
                Err(error) if error.kind() == ErrorKind::Memory => {}
                outcome => return outcome,
            }
        }
    }
    attempt(0)
}

fn search(
    problem: &Problem,
    arithmetic: DType,
    reserved_bytes: usize,
    options: &Options,
) -> Result<Found> {
    let choices = options.choices();
    let whole_labels = &lower::whole_labels(problem)[..];
    let element_bytes = arithmetic.size();
    let report =
        options.given_monitor().map(|monitor| move |done| monitor.report(Phase::Search, done));
    let request = Request {
        objective: choices.objective,
        memory_limit: (choices.memory_limit).map(|bytes| MemoryLimit {
            bytes,
            reserved_bytes,
            element_bytes,
            whole_labels,
        }),
        threads: choices.threads()?,
        progress: report.as_ref().map(|report| report as _),
        ..Request::new(&choices.optimize, &choices.search)
    };
    let (network, windows) = (lower::network(problem), lower::windows(problem));
    path::search_with_windows(&network, &windows, &problem.groups, &request)
}

fn describe(problem: &Problem, found: Found) -> Path {
    let names = problem.labels.iter().map(|label| label.name.clone()).collect();
    Path::new(lower::network(problem), names, found)
}

fn signature(
    problem: &Problem,
    operands: &[Layout],
    output: Option<&Layout>,
    update: Update,
    options: &Options,
) -> Result<Signature> {
    let (choices, shape) = (options.choices(), &problem.result.shape[..]);
    let dtype = types::settle(operands, output, choices)?;
    let output = match output {
        Some(output) if output.shape() != shape => {
            let (given, wanted) = (Brief(output.shape()), Brief(shape));
            let message = format!("the output has shape {given}, but the result {wanted}");
            return Err(Error::new(ErrorKind::Shape, message));
        }
        Some(output) => output.check_writable().map(|()| output.clone())?,
        None => Layout::row_major(dtype, shape)?,
    };
    let arithmetic = types::arithmetic_of(problem, dtype, choices)?;
    Ok(Signature { update, ..signature_of(operands, &output, arithmetic, options) })
}

/// The signature that assigns to `output`, for types that are settled.
pub(crate) fn signature_of(
    operands: &[Layout],
    output: &Layout,
    arithmetic: DType,
    options: &Options,
) -> Signature {
    let input = |operand: &Layout| InputSignature {
        dtype: operand.dtype(),
        strides: operand.canonical_strides(),
        conjugate: operand.is_conjugate(),
    };
    Signature {
        inputs: operands.iter().map(input).collect(),
        output_dtype: output.dtype(),
        output_strides: output.canonical_strides(),
        arithmetic,
        semiring: options.choices().semiring,
        update: Update::Assign,
        memory_limit: None,
    }
}
