//! An einsum that is one generic nest, made without a syntax tree, a search, a program or a schedule.
//!
//! It takes only calls that the whole pipeline would also turn into a single nest, of the same
//! contraction. So the bits are the same, and every refusal is left to the pipeline.

use std::sync::Arc;

use einsumc_ir::Semiring;
use einsumc_ir::loops::{Formula, GenericNest, Input};
use einsumc_ir::tensor::Update;
use smallvec::SmallVec;

use super::run::{check_layouts, factors, require_row_major};
use crate::array::{Layout, Tensor, View, ViewMut};
use crate::bind::{PlainProblem, casts_safely, promote};
use crate::error::{Error, ErrorKind, Result};
use crate::generic;
use crate::host::threads::get_num_threads;
use crate::lower::pays_to_sum_early;
use crate::machine_model::REFERENCE;
use crate::monitor::{Monitor, Phase};
use crate::options::Options;
use crate::pipeline::arithmetic;
use crate::runtime::arena::{Lease, comfortable_size};
use crate::runtime::execute::cancellation;
use crate::runtime::generic::{GenericCode, NestArguments};
use crate::schedule::is_one_nest;
use crate::syntax::letters::Letters;
use crate::target::{Isa, Target};

pub(crate) struct DirectCall {
    /// The first stands twice if it is the only one.
    operands: [Layout; 2],
    output: Layout,
    nest: GenericNest,
    code: GenericCode,
    /// `None` follows the process's default.
    threads: Option<usize>,
}

impl DirectCall {
    pub fn new(
        spec: &str,
        operands: &[View<'_>],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
    ) -> Option<Arc<DirectCall>> {
        let choices = options.choices();
        let isa = choices.isa().ok().filter(|&isa| isa != Isa::Interpret && isa.is_available())?;
        let is_usual = options.changed_choices().is_none_or(|it| it.are_plain());
        if !is_usual || operands.len() > 2 || choices.threads().is_err() {
            return None;
        }
        let problem = &mut PlainProblem::default();
        problem.bind(&Letters::read(spec)?, operands)?;
        let formula = formula(operands, output, update, options)?;
        let output = match output {
            Some(given) => {
                let has_shape = problem.result_shape().eq(given.shape().iter().copied());
                (has_shape && given.check_writable().is_ok()).then(|| given.clone())?
            }
            None => {
                let shape: SmallVec<[usize; 8]> = problem.result_shape().collect();
                Layout::row_major(formula.output, &shape).ok()?
            }
        };
        problem.write_to(&output);
        if sums_early(problem) || !is_one_nest(&problem.axes, formula.arithmetic) {
            return None;
        }

        let target = Target::host(isa);
        let nest = generic::schedule(&problem.axes, &formula, &target, generic::COMPILE_CYCLES)?;
        nest.verify(&problem.axes, &formula).ok()?;
        Some(Arc::new(DirectCall {
            operands: [0, operands.len() - 1].map(|input| operands[input].layout().clone()),
            output,
            code: GenericCode::new(&nest, &target).ok()?,
            nest,
            threads: choices.given_threads().ok()?,
        }))
    }

    #[inline]
    pub fn operands(&self) -> &[Layout] {
        &self.operands[..self.nest.sweep.kernel.formula.inputs.len()]
    }

    #[inline]
    pub fn output(&self) -> &Layout {
        &self.output
    }

    #[inline]
    pub fn nest(&self) -> &GenericNest {
        &self.nest
    }

    /// An estimate of the memory that it takes.
    pub fn footprint(&self) -> usize {
        size_of::<DirectCall>() + self.nest.list_bytes()
    }

    #[inline]
    pub fn run(&self, views: &[View<'_>], monitor: Option<&Monitor>) -> Result<Tensor> {
        require_row_major(&self.output)?;
        // SAFETY: without `beta`, a run that succeeds writes every element and reads none before that.
        unsafe { Tensor::written_by(&self.output, |out| self.run_into(views, &out, monitor)) }
    }

    pub fn run_into(
        &self,
        views: &[View<'_>],
        out: &ViewMut<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        let formula = &self.nest.sweep.kernel.formula;
        check_layouts("operand", views.iter().map(View::layout), self.operands())?;
        check_layouts("output", [out.layout()].into_iter(), std::slice::from_ref(&self.output))?;
        if out.update() != formula.update {
            let message = "the call was prepared for another alpha and beta";
            return Err(Error::new(ErrorKind::Option, message));
        }
        let [alpha, beta] = factors(out, formula.arithmetic)?;
        if monitor.is_some_and(Monitor::is_cancelled) {
            return Err(cancellation());
        }
        let [a, b] = [0, views.len() - 1].map(|input| views[input].origin().cast_mut());
        let arguments = NestArguments { origins: [a, b, out.origin()], alpha, beta, resume: false };
        let scratch = Lease::new(comfortable_size(self.nest.scratch_bytes, usize::MAX))?;
        // SAFETY: the nest was verified against the axes of these layouts, whose elements are inside
        // the views' borrows. The output's is unique, so no operand shares an element with it.
        unsafe { self.code.run(&self.nest, arguments, scratch.start(), self.workers()) };
        _ = monitor.map(|monitor| monitor.report(Phase::Run, 1.0));
        Ok(())
    }

    #[inline]
    fn workers(&self) -> usize {
        match (self.nest.cycles / REFERENCE.thread as u64) as usize {
            0 | 1 => 1,
            affordable => affordable.min(self.threads.unwrap_or_else(get_num_threads)),
        }
    }
}

/// `None` if a type is wrong, or the result is rounded to a narrower one.
fn formula(
    operands: &[View<'_>],
    output: Option<&Layout>,
    update: Update,
    options: &Options,
) -> Option<Formula> {
    let choices = options.choices();
    let operands = operands.iter().map(View::layout);
    let dtypes = operands.clone().chain(output).map(Layout::dtype);
    let first = operands.clone().next()?.dtype();
    let is_uniform = dtypes.clone().all(|dtype| dtype == first);
    let dtype = choices.dtype.unwrap_or_else(|| if is_uniform { first } else { promote(dtypes) });
    let fits = operands.clone().all(|operand| casts_safely(operand.dtype(), dtype))
        && output.is_none_or(|output| output.dtype() == dtype)
        && arithmetic(dtype, choices.precision) == dtype;
    let input = |operand: &Layout| Input {
        conjugate: operand.is_conjugate(),
        ..Input::of(operand.dtype())
    };
    fits.then(|| Formula {
        inputs: operands.map(input).collect(),
        output: dtype,
        arithmetic: dtype,
        semiring: Semiring::SumProduct,
        update,
        resumable: false,
    })
}

/// Whether lowering would first reduce an operand by itself.
fn sums_early(problem: &PlainProblem) -> bool {
    let volume = |labels: u64| -> f64 {
        let axes = problem.axes.iter().enumerate().filter(|(label, _)| labels >> label & 1 == 1);
        axes.map(|(_, axis)| axis.extent as f64).product()
    };
    let summed = problem.axes.iter().rfold(0, |bits, axis| bits << 1 | u64::from(axis.is_summed()));
    let [a, b] = problem.held;
    [(a, b), (b, a)].into_iter().any(|(own, other)| {
        let lone = own & !other & summed;
        lone != 0 && pays_to_sum_early(volume(own), volume(lone), volume(!own))
    })
}
