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

use crate::runtime::arena::Lease;
use crate::{AsView, AsViewMut, Layout, Monitor, Plan, Result, Tensor, View, ViewMut};

/// Compiled steps over inputs, outputs and scratch memory.
///
/// Every output is written, and so is every scratch slot before it is read. A slot's first writer
/// assigns it. No step reads an output or the slot that it writes, and scratch slots that are alive
/// together lie apart, inside `scratch_bytes`.
pub(crate) struct Routine {
    slots: Vec<Slot>,
    steps: Vec<Step>,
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
    Input { position: usize },
    Output { position: usize },
    Scratch { offset: usize },
}

struct Step {
    plan: Plan,
    inputs: SmallVec<[SlotId; 2]>,
    output: SlotId,
    /// Whether it adds to what earlier steps wrote.
    accumulates: bool,
}

impl Routine {
    /// Returns the outputs in order. An input that no step reads may be anything.
    pub fn run(&self, inputs: &[&View<'_>], monitor: Option<&Monitor>) -> Result<Vec<Tensor>> {
        let scratch = Lease::new(self.scratch_bytes)?;
        let mut outputs: Vec<Option<Tensor>> = (0..self.output_count).map(|_| None).collect();
        for step in &self.steps {
            let operands = step.inputs.iter().map(|&slot| match &self.slots[slot] {
                Slot { home: Home::Input { position }, .. } => inputs[*position].as_view(),
                // SAFETY: an earlier step wrote the slot, and this one writes apart from it.
                Slot { home: Home::Scratch { offset }, layout } => unsafe {
                    View::borrowing(scratch.start().wrapping_add(*offset), layout)
                },
                Slot { home: Home::Output { .. }, .. } => unreachable!("no step reads an output"),
            });
            let operands: SmallVec<[View<'_>; 2]> = operands.collect();
            let write = |out: ViewMut<'_>| {
                let out = if step.accumulates { out.scaled(1, 1) } else { out };
                step.plan.run_views_into(&operands, &out, monitor)
            };
            let Slot { layout, home } = &self.slots[step.output];
            match *home {
                // SAFETY: the slot is aligned and apart from all that are alive, and if the step
                // accumulates, an earlier one wrote it.
                Home::Scratch { offset } => write(unsafe {
                    ViewMut::borrowing(scratch.start().wrapping_add(offset), layout)
                })?,
                Home::Output { position } => match &mut outputs[position] {
                    Some(tensor) => write(tensor.as_view_mut())?,
                    // SAFETY: the first writer of a slot assigns all of it.
                    empty => *empty = Some(unsafe { Tensor::written_by(layout, write) }?),
                },
                Home::Input { .. } => unreachable!("no step writes an input"),
            }
        }
        Ok(outputs.into_iter().map(|output| output.expect("every output is written")).collect())
    }
}
