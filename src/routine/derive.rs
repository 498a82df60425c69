//! From a contraction to the steps of its derivatives.
//!
//! An einsum is linear in each input. So its tangent is the sum of the same einsum with one input
//! replaced by that input's tangent, and the cotangent of an input is the same einsum with that
//! input and the result changing places. That one exchange covers every kind of index: a diagonal
//! that was read is written, a lone summed label repeats, and a window scatters.

use einsumc_ir::tensor::{self, Access};
use einsumc_ir::{Kind, kind_of};

use super::draft::{Draft, Einsum, Use};
use super::{Routine, SlotId};
use crate::bind::{Problem, Subscripts};
use crate::error::counted;
use crate::lower::lower_to_tape;
use crate::path::Tree;
use crate::plan::{arithmetic, signature_of};
use crate::runtime::array::Brief;
use crate::{DType, Error, ErrorKind, Layout, Options, Result, Semiring};

/// The contraction that is differentiated.
pub(crate) struct Source<'a> {
    pub problem: &'a Problem,
    pub tree: &'a Tree,
}

/// All that a routine depends on besides its source and the options.
#[derive(PartialEq)]
pub(crate) struct Job {
    pub mode: Mode,
    /// Those of the operands, then those of the seeds.
    pub layouts: Vec<Layout>,
    /// By operand: whether the contraction is differentiated by it.
    pub is_variable: Vec<bool>,
    /// The type of the value, which holds every input.
    pub dtype: DType,
    /// Whether the cotangent of a float or complex operand has that operand's type, not `dtype`.
    pub keeps_operand_types: bool,
}

/// What a routine takes after the operands, which are its seeds, and what it gives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    /// From no seed, the value.
    Value,
    /// From a tangent of each variable, the result's tangent.
    Forward,
    /// From the result's cotangent, that of each variable.
    Reverse,
    /// The value, then what `Reverse` gives.
    ValueAndReverse,
}

pub(crate) fn require_sum_product(options: &Options) -> Result<()> {
    match options.choices().semiring {
        Semiring::SumProduct => Ok(()),
        other => {
            let message = format!("derivatives and operators need sum-product, not {other}");
            Err(Error::new(ErrorKind::Option, message))
        }
    }
}

/// Walks the tree if its intermediates can be kept. If not, the whole einsum is a single step,
/// whose derivatives are each searched and sliced on their own.
pub(crate) fn compile(source: &Source<'_>, job: &Job, options: &Options) -> Result<Routine> {
    let arithmetic = arithmetic(job.dtype, options.choices().precision);
    let deriver = Deriver { source, job, arithmetic };
    deriver.check_seeds()?;
    if job.mode != Mode::Value && source.tree.sliced.is_empty() {
        let mut draft = deriver.derive(deriver.step_by_step(options)?)?;
        let bytes = draft.arrange();
        if options.choices().memory_limit.is_none_or(|limit| bytes <= limit / 2) {
            return draft.compile(bytes, arithmetic, options);
        }
    }
    let mut draft = deriver.derive(deriver.at_once()?)?;
    let bytes = draft.arrange();
    draft.compile(bytes, arithmetic, options)
}

struct Deriver<'a> {
    source: &'a Source<'a>,
    job: &'a Job,
    arithmetic: DType,
}

/// The steps that give the value, and the slot of that.
struct Tape {
    draft: Draft,
    result: SlotId,
}

impl Deriver<'_> {
    fn operand_count(&self) -> usize {
        self.source.problem.operands.len()
    }

    fn result_shape(&self) -> &[usize] {
        &self.source.problem.result.shape
    }

    /// The variables' positions, which are also their slots.
    fn variables(&self) -> impl Iterator<Item = SlotId> {
        (0..self.operand_count()).filter(|&operand| self.job.is_variable[operand])
    }

    fn check_seeds(&self) -> Result<()> {
        let (operands, seeds) = self.job.layouts.split_at(self.operand_count());
        match self.job.mode {
            Mode::Value => Ok(()),
            Mode::Forward => {
                let wanted = self.variables().count();
                if seeds.len() != wanted {
                    let wanted = counted(wanted, "tangent", "tangents");
                    let message = format!("the spec takes {wanted}, not {}", seeds.len());
                    return Err(Error::new(ErrorKind::Shape, message));
                }
                self.variables().zip(seeds).try_for_each(|(at, seed)| {
                    let (what, owner) = (format!("tangent {at}"), format!("operand {at}"));
                    check_shape(&what, seed.shape(), &owner, operands[at].shape())
                })
            }
            Mode::Reverse | Mode::ValueAndReverse => {
                check_shape("the cotangent", seeds[0].shape(), "the result", self.result_shape())
            }
        }
    }

    /// The ops of the tensor IR, with the layouts that lowering chose for the intermediates.
    fn step_by_step(&self, options: &Options) -> Result<Tape> {
        let operands = &self.job.layouts[..self.operand_count()];
        let unrounded = Layout::row_major(self.arithmetic, self.result_shape())?;
        let signature = signature_of(operands, &unrounded, self.arithmetic, options);
        let program = lower_to_tape(self.source.problem, self.source.tree, &signature)?;

        let mut tape = self.start(Draft::new(program.labels, &self.job.layouts))?;
        let slot_of = |value: &tensor::Value| match value.home {
            tensor::Home::Input { position, .. } => Ok(position),
            tensor::Home::Output => Ok(tape.result),
            tensor::Home::Arena { .. } => {
                Layout::strided(value.dtype, &value.shape, &value.strides)
                    .map(|layout| tape.draft.add_scratch(layout))
            }
        };
        let slots = program.values.iter().map(slot_of).collect::<Result<Vec<_>>>()?;
        let used =
            |access: Access| Use { slot: slots[access.value.index()], indices: access.indices };
        tape.draft.einsums.extend(program.ops.into_iter().map(|op| Einsum {
            inputs: op.inputs.into_iter().map(used).collect(),
            result: used(op.result),
            groups: Vec::new(),
        }));
        Ok(tape)
    }

    fn at_once(&self) -> Result<Tape> {
        let Source { problem, tree } = *self.source;
        let mut tape = self.start(Draft::new(problem.labels.clone(), &self.job.layouts))?;
        let used = |(slot, tensor): (_, &Subscripts)| Use { slot, indices: tensor.indices.clone() };
        tape.draft.einsums.push(Einsum {
            inputs: problem.operands.iter().enumerate().map(used).collect(),
            result: used((tape.result, &problem.result)),
            groups: tree.steps.iter().map(|step| step.to_vec()).collect(),
        });
        Ok(tape)
    }

    /// Gives the value a slot. As scratch that nothing reads, its last step is dropped.
    fn start(&self, mut draft: Draft) -> Result<Tape> {
        let result = match self.job.mode {
            Mode::Value | Mode::ValueAndReverse => {
                draft.add_output(self.job.dtype, self.result_shape())?
            }
            Mode::Forward | Mode::Reverse => {
                draft.add_scratch(Layout::row_major(self.arithmetic, self.result_shape())?)
            }
        };
        Ok(Tape { draft, result })
    }

    fn derive(&self, tape: Tape) -> Result<Draft> {
        match self.job.mode {
            Mode::Value => Ok(tape.draft),
            Mode::Forward => self.forward(tape),
            Mode::Reverse | Mode::ValueAndReverse => self.reverse(tape),
        }
    }

    fn forward(&self, Tape { mut draft, result }: Tape) -> Result<Draft> {
        let mut tangents = vec![None; draft.slots.len()];
        for (number, variable) in self.variables().enumerate() {
            tangents[variable] = Some(self.operand_count() + number);
        }
        let output = draft.add_output(self.job.dtype, self.result_shape())?;
        // A narrower output takes the finished sum, so that it is rounded once.
        let sums_in_output = self.job.dtype == self.arithmetic;

        for einsum in std::mem::take(&mut draft.einsums) {
            let value = einsum.result.slot;
            for (position, input) in einsum.inputs.iter().enumerate() {
                let Some(tangent) = tangents[input.slot] else { continue };
                let mut term = einsum.clone();
                term.inputs[position].slot = tangent;
                term.result.slot = *tangents[value].get_or_insert_with(|| {
                    if value == result && sums_in_output { output } else { twin(&mut draft, value) }
                });
                draft.einsums.push(term);
            }
            draft.einsums.push(einsum);
        }
        match tangents[result] {
            None => draft.add_zeros(output)?,
            Some(sum) if sum != output => draft.add_copy(sum, output),
            Some(_) => {}
        }
        Ok(draft)
    }

    /// Every slot is read by one step at most, so each cotangent has a single term. The steps for
    /// those that lead to no variable are dropped later.
    fn reverse(&self, Tape { mut draft, result }: Tape) -> Result<Draft> {
        let mut cotangents = vec![None; draft.slots.len()];
        cotangents[result] = Some(self.operand_count());
        let mut is_reached = vec![false; self.operand_count()];
        // Each as a complex cotangent, and the output that takes its real part.
        let mut real_parts = Vec::new();
        for variable in self.variables() {
            let (dtype, shape) =
                (self.cotangent_type(variable), self.job.layouts[variable].shape());
            let output = draft.add_output(dtype, shape)?;
            cotangents[variable] = Some(output);
            if kind_of(dtype) != kind_of(self.arithmetic) {
                let complex = draft.add_scratch(Layout::row_major(self.arithmetic, shape)?);
                cotangents[variable] = Some(complex);
                real_parts.push((complex, output));
            }
        }

        for einsum in draft.einsums.clone().iter().rev() {
            let Some(seed) = cotangents[einsum.result.slot] else { continue };
            for (position, input) in einsum.inputs.iter().enumerate() {
                match is_reached.get_mut(input.slot) {
                    Some(is_reached) => *is_reached = true,
                    None => cotangents[input.slot] = Some(twin(&mut draft, input.slot)),
                }
                let Some(cotangent) = cotangents[input.slot] else { continue };
                let mut inputs = einsum.inputs.clone();
                inputs[position] = Use { slot: seed, ..einsum.result.clone() };
                let result = Use { slot: cotangent, ..input.clone() };
                draft.einsums.push(Einsum { inputs, result, groups: Vec::new() });
            }
        }
        // An einsum without terms does not read all of its operands.
        let unread = self.variables().filter(|&variable| !is_reached[variable]);
        unread.filter_map(|variable| cotangents[variable]).try_for_each(|o| draft.add_zeros(o))?;
        real_parts.into_iter().for_each(|(complex, output)| draft.add_copy(complex, output));
        Ok(draft)
    }

    fn cotangent_type(&self, operand: SlotId) -> DType {
        let own = self.job.layouts[operand].dtype();
        let is_inexact = matches!(kind_of(own), Kind::Float | Kind::Complex);
        if self.job.keeps_operand_types && is_inexact { own } else { self.job.dtype }
    }
}

/// A slot for the derivative of an intermediate, laid out like it.
fn twin(draft: &mut Draft, slot: SlotId) -> SlotId {
    draft.add_scratch(draft.slots[slot].layout.clone())
}

pub(crate) fn check_shape(
    what: &str,
    shape: &[usize],
    owner: &str,
    wanted: &[usize],
) -> Result<()> {
    if shape != wanted {
        let message = format!("{what} has shape {}, but {owner} {}", Brief(shape), Brief(wanted));
        return Err(Error::new(ErrorKind::Shape, message));
    }
    Ok(())
}
