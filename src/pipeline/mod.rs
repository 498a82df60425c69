//! The way from a bound einsum to machine code, stage by stage.

mod budget;
mod derivative;
mod equations;
mod executable;
mod rehearsal;
mod search;
mod tuner;
mod types;

use std::slice;

use einsumc_ir::DType;
use einsumc_ir::loops::{Nests, Schedule};
use einsumc_ir::tensor::Program;

pub(crate) use budget::Budget;
#[cfg(test)]
pub(crate) use budget::schedule_within;
pub(crate) use derivative::{Derivative, Mode, Seeded, check_shape, require_sum_product};
pub(crate) use equations::{GRADIENT_PREFIX, Named, System};
use executable::Engine;
pub(crate) use executable::Executable;
pub(crate) use rehearsal::rehearse;
pub(crate) use search::{Ordered, prescribes_path};
pub(crate) use tuner::{FEW_TILINGS, MANY_TILINGS, Tuner};
pub use types::result_type;
pub(crate) use types::{arithmetic, chosen_type, settle, signature, signature_of};

use crate::bind::Problem;
use crate::codegen::{self, Failure};
use crate::error::{Error, ErrorKind, Result};
use crate::generic::COMPILE_CYCLES;
use crate::lower::{self, Fusion, Signature, algebra};
use crate::monitor::Monitor;
use crate::options::{Choices, Options};
use crate::path::{Found, Tree};
use crate::runtime::execute::Runner;
use crate::runtime::fallback::Fallback;
use crate::runtime::generic::GenericCode;
use crate::schedule::{Resources, Tier, schedule};
use crate::target::{Isa, Target};

/// What a front end hands over.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    /// One einsum, whose order the options choose.
    Einsum(&'a Problem, &'a Signature),
    /// An einsum whose order is settled, or a derivative of it.
    Derivative(Ordered<'a>, &'a Seeded),
    /// Equations, or their gradients.
    Equations(&'a System),
}

/// What was decided on the way to the tensor IR.
pub(crate) struct Decisions {
    /// The order that was found for a [`Source::Einsum`].
    pub found: Option<Found>,
    pub budget: Budget,
}

/// All stages.
pub(crate) fn compile(
    source: Source<'_>,
    options: &Options,
    tier: Tier,
) -> Result<(Executable, Decisions)> {
    budget::divide(options.choices().memory_limit, |budget| {
        let (program, decisions) = search_and_lower(source, budget, options)?;
        Ok((executable(program, options.choices(), tier, options.given_monitor())?, decisions))
    })
}

/// The stages as far as the tensor IR, which may be too large for this machine to run.
pub(crate) fn tensor_ir(source: Source<'_>, options: &Options) -> Result<Program> {
    budget::divide(options.choices().memory_limit, |budget| {
        Ok(search_and_lower(source, budget, options)?.0)
    })
}

/// The first stage alone.
pub(crate) fn order(problem: &Problem, arithmetic: DType, options: &Options) -> Result<Found> {
    budget::divide(options.choices().memory_limit, |budget| {
        search::search(problem, arithmetic, budget, options)
    })
}

/// The first stage alone, for equations: their terms after substitution, and the order of each that
/// has a factor, over the labels of [`lower::problem_of`].
pub(crate) fn order_terms(system: &System, options: &Options) -> Result<(Program, Vec<Found>)> {
    budget::divide(options.choices().memory_limit, |budget| {
        let program = substitute(system, budget, options);
        let terms = program.ops.iter().filter(|op| !op.inputs.is_empty());
        let problems = terms.map(|op| lower::problem_of(&program, op).0);
        let found = problems.map(|it| search::search(&it, program.arithmetic, budget, options));
        found.collect::<Result<_>>().map(|found| (program, found))
    })
}

/// Orders each einsum of the source, and runs the passes over the tensor IR.
fn search_and_lower(
    source: Source<'_>,
    budget: Budget,
    options: &Options,
) -> Result<(Program, Decisions)> {
    let (program, found) = match source {
        Source::Einsum(problem, signature) => {
            let found = search::search(problem, signature.arithmetic, budget, options)?;
            (
                lower_einsum(
                    Ordered { problem, tree: &found.tree },
                    signature,
                    budget,
                    Fusion::WherePaying,
                )?,
                Some(found),
            )
        }
        Source::Derivative(einsum, seeded) => {
            (lower_derivative(einsum, seeded, budget, options)?, None)
        }
        Source::Equations(system) => (lower_equations(system, budget, options)?, None),
    };
    Ok((program, Decisions { found, budget }))
}

pub(crate) fn lower_einsum(
    Ordered { problem, tree }: Ordered<'_>,
    signature: &Signature,
    budget: Budget,
    fusion: Fusion,
) -> Result<Program> {
    lower::lower_with(
        lower::einsum(problem, signature),
        slice::from_ref(tree),
        budget.arena_bytes(),
        fusion,
    )
}

/// Differentiates the steps of the tree if its intermediates can be kept. If not, it differentiates
/// the whole einsum, and each einsum that this gives is ordered and sliced on its own.
fn lower_derivative(
    einsum: Ordered<'_>,
    seeded: &Seeded,
    budget: Budget,
    options: &Options,
) -> Result<Program> {
    let (program, trees) = (seeded.program(einsum.problem, options)?, slice::from_ref(einsum.tree));
    if seeded.derivative.mode == Mode::Steps {
        let steps = lower::keeping_steps(program, trees)?;
        return budget::require_kept(&steps, budget.limit).map(|()| steps);
    }
    if seeded.derivative.mode != Mode::Value
        && let Some(shared) = lower_shared(&program, trees, budget, |it| seeded.differentiate(it))?
    {
        return Ok(shared);
    }
    let program = seeded.differentiate(program);
    let trees = search::search_each(&program, Some(einsum), budget, options)?;
    lower::lower(program, &trees, budget.arena_bytes())
}

/// Likewise, terms share their work only if what they share can be kept.
fn lower_equations(system: &System, budget: Budget, options: &Options) -> Result<Program> {
    let program = substitute(system, budget, options);
    let trees = search::search_each(&program, None, budget, options)?;
    let share_work = |steps| match algebra::share_work(steps) {
        shared if system.has_gradients() => algebra::share_work(system.differentiate(shared)),
        shared => shared,
    };
    if let Some(shared) = lower_shared(&program, &trees, budget, share_work)? {
        return Ok(shared);
    }
    if !system.has_gradients() {
        return lower::lower(program, &trees, budget.arena_bytes());
    }
    let program = system.differentiate(program);
    let trees = search::search_each(&program, None, budget, options)?;
    lower::lower(program, &trees, budget.arena_bytes())
}

/// The terms to search orders for. Left to right, they stay as they were written.
fn substitute(system: &System, budget: Budget, options: &Options) -> Program {
    let mut program = system.program.clone();
    if !prescribes_path(options) {
        algebra::substitute(&mut program, budget.largest_shared_bytes());
        algebra::sort_factors(&mut program);
    }
    program
}

/// Lowers what `rewrite` makes of the trees' steps. A value that several ops then read cannot be
/// sliced, so this gives nothing if the trees have slices or the arena is over its budget.
fn lower_shared(
    program: &Program,
    trees: &[Tree],
    budget: Budget,
    rewrite: impl FnOnce(Program) -> Program,
) -> Result<Option<Program>> {
    let is_whole = trees.iter().all(|tree| tree.sliced.is_empty());
    let Some(most) = budget.shared_bytes().filter(|_| is_whole) else { return Ok(None) };
    let steps = rewrite(lower::steps(program.clone(), trees)?);
    let trees: Vec<_> = steps.ops.iter().map(search::only_tree).collect();
    let lowered = lower::lower(steps, &trees, usize::MAX)?;
    Ok(Some(lowered).filter(|lowered| lowered.arena_bytes() <= most))
}

/// The stages after the tensor IR, for a verified program.
pub(crate) fn executable(
    program: Program,
    choices: &Choices,
    tier: Tier,
    monitor: Option<&Monitor>,
) -> Result<Executable> {
    let (isa, threads, limit) = (choices.isa()?, choices.threads()?, choices.memory_limit);
    budget::require_machine_memory(program.arena_bytes())?;
    if !isa.is_available() {
        return Err(Error::new(ErrorKind::Option, format!("this processor cannot run {isa}")));
    }
    let target = Target::host(isa);
    let may_be_generic =
        tier == Tier::Generic && !choices.tune && limit.is_none() && isa != Isa::Interpret;
    let generic = may_be_generic.then(|| generic_engine(&program, &target, threads)).flatten();
    let engine = generic.map_or_else(|| generate(&program, &target, threads, limit), Ok)?;
    let mut executable = Executable::new(program, target, limit, engine);
    if choices.given_threads()?.is_none() {
        executable.follow_default_threads(threads);
    }
    let tuner = choices.tune.then(|| Tuner::new(&executable, &target, MANY_TILINGS));
    let Some(mut tuner) = tuner.flatten() else { return Ok(executable) };
    rehearse(&mut tuner, &executable, monitor)?;
    tuner.winner(&executable)
}

/// Schedules a program on generic kernels, unless one run would lose more by that than compiling
/// costs. Any refusal is left for [`generate`] to explain.
fn generic_engine(program: &Program, target: &Target, threads: usize) -> Option<Engine> {
    let resources = Resources { tier: Tier::Generic, ..budget::unlimited(target, threads) };
    let schedule = schedule(program, resources).ok()?;
    let Nests::Generic(nests) = &schedule.nests else { return None };
    if schedule.avoidable_cycles()? as f64 > COMPILE_CYCLES * nests.len() as f64 {
        return None;
    }
    let code = nests.iter().map(|(_, nest)| GenericCode::new(nest, target).ok());
    let code = code.collect::<Option<_>>()?;
    // SAFETY: the scheduler verifies what it returns, and the code is that of its nests.
    let mut runner = unsafe { Runner::generic(schedule, code) };
    runner.allow_memory(usize::MAX);
    Some(Engine::Generated(runner))
}

/// Schedules a program and generates its code, or else leaves it to the interpreter.
fn generate(
    program: &Program,
    target: &Target,
    threads: usize,
    limit: Option<usize>,
) -> Result<Engine> {
    if target.isa != Isa::Interpret {
        let schedule = budget::schedule_within(program, target, threads, limit)?;
        if let Some(runner) = runner(schedule, target, limit)? {
            return Ok(Engine::Generated(runner));
        }
    }
    let fallback = Fallback::new(program);
    budget::require_within(fallback.working_bytes(), limit)?;
    Ok(Engine::Interpreted(fallback))
}

/// Generates the code of a verified schedule. `None` if the system refuses executable memory.
fn runner(schedule: Schedule, target: &Target, limit: Option<usize>) -> Result<Option<Runner>> {
    match codegen::compile(schedule.nests.tiled(), target) {
        Ok(code) => {
            // SAFETY: the schedule is verified, and the code is that of its nests.
            let mut runner = unsafe { Runner::new(schedule, code) };
            runner.allow_memory(limit.unwrap_or(usize::MAX));
            Ok(Some(runner))
        }
        Err(Failure::NoExecutableMemory) => Ok(None),
        Err(Failure::Internal(fault)) => {
            Err(Error::new(ErrorKind::Internal, format!("code generation failed: {fault}")))
        }
    }
}
