//! Several plans that run in turn and share their intermediates: what a derivative compiles to.
//!
//! `derive` writes the steps as a [`Draft`](draft::Draft), which `draft` compiles, one plan a step.

mod derive;
mod draft;
mod shelf;

use smallvec::SmallVec;

pub(crate) use derive::{Job, Mode, Source, check_shape, compile, require_sum_product};
pub(crate) use draft::{Subproblem, prescribes_path};
pub(crate) use shelf::Shelf;

use crate::compile::Arguments;
use crate::runtime::arena::Lease;
use crate::{AsViewMut, Layout, Monitor, Plan, Result, Tensor, View};

/// Compiled steps over inputs, outputs and scratch memory.
///
/// Every output is written, and so is every scratch slot before it is read. A slot's first writer
/// assigns it. No step reads an output or the slot that it writes, and scratch slots that are alive
/// together lie apart, inside `scratch_bytes`.
pub(crate) struct Routine {
    slots: Vec<Slot>,
    steps: Vec<Step>,
    /// The inputs that some step reads.
    read_inputs: Vec<SlotId>,
    /// In the arithmetic type: `alpha` and `beta` of a step that adds to its slot.
    one: [u8; 16],
    output_count: usize,
    scratch_bytes: usize,
    footprint: usize,
}

/// An index into a routine's slots.
type SlotId = usize;

/// A tensor that steps read or write.
struct Slot {
    layout: Layout,
    home: Home,
}

#[derive(Clone, Copy, PartialEq)]
enum Home {
    /// The inputs are the first slots, in order.
    Input,
    Output {
        position: usize,
    },
    Scratch {
        offset: usize,
    },
}

struct Step {
    /// Compiled for the layouts of its slots, or for the real parts of a complex input.
    plan: Plan,
    inputs: SmallVec<[SlotId; 2]>,
    output: SlotId,
}

impl Routine {
    /// Returns the outputs in order. An input that no step reads may be anything.
    ///
    /// Layouts are checked once, and not at each step, which would take longer than a small step.
    pub fn run(&self, inputs: &[&View<'_>], monitor: Option<&Monitor>) -> Result<Vec<Tensor>> {
        let fits = |&slot: &SlotId| *inputs[slot].layout() == self.slots[slot].layout;
        assert!(self.read_inputs.iter().all(fits), "a routine is found by its inputs' layouts");

        let scratch = Lease::new(self.scratch_bytes)?;
        let mut outputs: Vec<Option<Tensor>> = (0..self.output_count).map(|_| None).collect();
        let mut origins = Vec::new();
        for step in &self.steps {
            origins.clear();
            origins.extend(step.inputs.iter().map(|&slot| match self.slots[slot].home {
                Home::Input => inputs[slot].origin(),
                Home::Scratch { offset } => scratch.start().wrapping_add(offset).cast_const(),
                Home::Output { .. } => unreachable!("no step reads an output"),
            }));
            let write = |output: *mut u8| {
                let arguments =
                    Arguments { inputs: &origins, output, alpha: self.one, beta: self.one };
                // SAFETY: each address is of its slot's layout: the inputs were checked, and the
                // rest was placed by the rules of a routine, which also order writes before reads.
                unsafe { step.plan.run_unchecked(&arguments, monitor) }
            };
            let Slot { layout, home } = &self.slots[step.output];
            match *home {
                Home::Scratch { offset } => write(scratch.start().wrapping_add(offset))?,
                Home::Output { position } => match &mut outputs[position] {
                    Some(tensor) => write(tensor.as_view_mut().origin())?,
                    empty => {
                        // SAFETY: the first writer of a slot assigns all of it.
                        let tensor =
                            unsafe { Tensor::written_by(layout, |out| write(out.origin())) };
                        *empty = Some(tensor?);
                    }
                },
                Home::Input => unreachable!("no step writes an input"),
            }
        }
        Ok(outputs.into_iter().map(|output| output.expect("every output is written")).collect())
    }
}
