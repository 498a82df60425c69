//! A routine's steps as einsums over slots, and their way to plans.

use std::collections::hash_map::Entry;

use einsumc_ir::tensor::{ARENA_ALIGNMENT, Index, Label, LabelInfo, Update};
use einsumc_ir::{Kind, kind_of};
use rustc_hash::FxHashMap;

use super::{Home, Routine, Slot, SlotId, Step};
use crate::bind::{Problem, Subscripts};
use crate::lower::Signature;
use crate::plan::signature_of;
use crate::runtime::array::Factor;
use crate::{DType, Layout, Optimize, Options, Plan, Result};

/// Steps in the order that they run. A step that writes a slot again adds to it.
#[derive(Default)]
pub(super) struct Draft {
    pub labels: Vec<LabelInfo>,
    pub slots: Vec<Slot>,
    pub einsums: Vec<Einsum>,
    output_count: usize,
}

#[derive(Clone)]
pub(super) struct Einsum {
    pub inputs: Vec<Use>,
    pub result: Use,
    /// As in [`Problem::groups`].
    pub groups: Vec<Vec<usize>>,
}

/// A slot, and the position along each of its axes.
#[derive(Clone)]
pub(super) struct Use {
    pub slot: SlotId,
    pub indices: Vec<Index>,
}

impl Draft {
    /// A draft whose first slots are these inputs.
    pub fn new(labels: Vec<LabelInfo>, inputs: &[Layout]) -> Draft {
        let input = |layout: &Layout| Slot { layout: layout.clone(), home: Home::Input };
        Draft { labels, slots: inputs.iter().map(input).collect(), ..Draft::default() }
    }

    /// `layout` has no gaps.
    pub fn add_scratch(&mut self, layout: Layout) -> SlotId {
        self.slots.push(Slot { layout, home: Home::Scratch { offset: 0 } });
        self.slots.len() - 1
    }

    pub fn add_output(&mut self, dtype: DType, shape: &[usize]) -> Result<SlotId> {
        let home = Home::Output { position: self.output_count };
        self.slots.push(Slot { layout: Layout::row_major(dtype, shape)?, home });
        self.output_count += 1;
        Ok(self.slots.len() - 1)
    }

    /// A real `target` takes the real part of a complex `source`.
    pub fn add_copy(&mut self, source: SlotId, target: SlotId) {
        let result = self.every_cell(target);
        let inputs = vec![Use { slot: source, ..result.clone() }];
        self.einsums.push(Einsum { inputs, result, groups: Vec::new() });
    }

    /// Fills `target` with the sum of an empty vector.
    pub fn add_zeros(&mut self, target: SlotId) -> Result<()> {
        let nothing = self.add_scratch(Layout::row_major(DType::Bool, &[0])?);
        let (inputs, result) = (vec![self.every_cell(nothing)], self.every_cell(target));
        self.einsums.push(Einsum { inputs, result, groups: Vec::new() });
        Ok(())
    }

    fn every_cell(&mut self, slot: SlotId) -> Use {
        let index = |&extent: &usize| {
            self.labels.push(LabelInfo { name: String::new(), extent });
            Index::plain(Label(self.labels.len() as u32 - 1))
        };
        Use { slot, indices: self.slots[slot].layout.shape().iter().map(index).collect() }
    }

    /// Drops the steps that no output depends on, places the scratch slots, and returns the bytes
    /// that they span.
    pub fn arrange(&mut self) -> usize {
        let mut is_needed: Vec<bool> =
            self.slots.iter().map(|slot| matches!(slot.home, Home::Output { .. })).collect();
        // Each step that stays, with the slots that it is the last to read.
        let mut kept = Vec::new();
        for einsum in self.einsums.drain(..).rev() {
            if is_needed[einsum.result.slot] {
                let mut ending: Vec<SlotId> = einsum.inputs.iter().map(|used| used.slot).collect();
                ending.retain(|&slot| !std::mem::replace(&mut is_needed[slot], true));
                kept.push((einsum, ending));
            }
        }

        // A derivative is as large as its value, so places come free in just the sizes that are
        // asked for next.
        let mut free: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
        let (mut is_placed, mut end) = (vec![false; self.slots.len()], 0usize);
        for (einsum, ending) in kept.into_iter().rev() {
            let Slot { layout, home } = &mut self.slots[einsum.result.slot];
            if let Home::Scratch { offset } = home
                && !std::mem::replace(&mut is_placed[einsum.result.slot], true)
            {
                *offset = free.get_mut(&room(layout)).and_then(Vec::pop).unwrap_or_else(|| {
                    let start = end;
                    end = end.saturating_add(room(layout));
                    start
                });
            }
            for Slot { layout, home } in ending.into_iter().map(|slot| &self.slots[slot]) {
                if let Home::Scratch { offset } = *home {
                    free.entry(room(layout)).or_default().push(offset);
                }
            }
            self.einsums.push(einsum);
        }
        end
    }

    /// Compiles a draft that has been arranged in `scratch_bytes`. Equal steps share one plan.
    pub fn compile(
        self,
        scratch_bytes: usize,
        arithmetic: DType,
        options: &Options,
    ) -> Result<Routine> {
        let options = match options.choices().memory_limit {
            Some(limit) => options.clone().memory_limit(limit.saturating_sub(scratch_bytes)),
            None => options.clone(),
        };
        let mut plans: FxHashMap<(Subproblem, Signature), Plan> = FxHashMap::default();
        let mut is_written = vec![false; self.slots.len()];
        let mut steps = Vec::with_capacity(self.einsums.len());
        for Einsum { inputs, result, groups } in self.einsums {
            let layout = |used: &Use| &self.slots[used.slot].layout;
            let subscripts = |used: &Use| Subscripts {
                shape: layout(used).shape().to_vec(),
                indices: used.indices.clone(),
            };
            let operands = inputs.iter().map(subscripts).collect();
            let problem = Subproblem::new(&self.labels, operands, subscripts(&result), groups);

            let accumulates = std::mem::replace(&mut is_written[result.slot], true);
            let mut layouts: Vec<Layout> = inputs.iter().map(layout).cloned().collect();
            let mut arithmetic = arithmetic;
            if kind_of(layout(&result).dtype()) == Kind::Float {
                layouts = layouts.into_iter().map(real_part).collect::<Result<_>>()?;
                arithmetic = real_type(arithmetic);
            }
            let signature = Signature {
                update: if accumulates { Update::ScaleAdd } else { Update::Assign },
                ..signature_of(&layouts, layout(&result), arithmetic, &options)
            };
            let plan = match plans.entry((problem, signature)) {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => {
                    let (problem, signature) = new.key();
                    let plan = problem.compile(signature.clone(), &options)?;
                    new.insert(plan).clone()
                }
            };
            let fits = plan.operands() == layouts && plan.output() == layout(&result);
            assert!(fits, "steps run unchecked, so a plan must have the layouts of its slots");
            let inputs = inputs.iter().map(|used| used.slot).collect();
            steps.push(Step { plan, inputs, output: result.slot });
        }
        let footprint = plans.values().map(Plan::footprint).sum::<usize>()
            + size_of_val(&steps[..])
            + size_of_val(&self.slots[..]);
        let Draft { slots, output_count, .. } = self;
        let mut read_inputs: Vec<_> = steps.iter().flat_map(|step| step.inputs.clone()).collect();
        read_inputs.retain(|&slot| slots[slot].home == Home::Input);
        read_inputs.sort_unstable();
        read_inputs.dedup();
        let one = Factor::ONE.to_bytes(arithmetic)?;
        Ok(Routine { slots, steps, read_inputs, one, output_count, scratch_bytes, footprint })
    }
}

/// The real parts of the elements, from the same origin. They lie inside `layout`.
fn real_part(layout: Layout) -> Result<Layout> {
    if kind_of(layout.dtype()) != Kind::Complex {
        return Ok(layout);
    }
    let strides: Vec<isize> = layout.canonical_strides().iter().map(|stride| 2 * stride).collect();
    Layout::strided(real_type(layout.dtype()), layout.shape(), &strides)
}

fn real_type(dtype: DType) -> DType {
    match dtype {
        DType::Complex64 => DType::F32,
        DType::Complex128 => DType::F64,
        real => real,
    }
}

/// The bytes that a slot takes, up to the next aligned place.
fn room(layout: &Layout) -> usize {
    (layout.len() * layout.dtype().size()).next_multiple_of(ARENA_ALIGNMENT)
}

/// A problem over a few of a larger one's labels, numbered afresh so that equal ones compare equal.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Subproblem(Problem);

impl Subproblem {
    pub fn new(
        all_labels: &[LabelInfo],
        mut operands: Vec<Subscripts>,
        mut result: Subscripts,
        groups: Vec<Vec<usize>>,
    ) -> Subproblem {
        let (mut renamed, mut labels) = (FxHashMap::default(), Vec::new());
        let indices = operands.iter_mut().chain([&mut result]).flat_map(|t| &mut t.indices);
        for term in indices.flat_map(|index| &mut index.terms) {
            term.label = *renamed.entry(term.label).or_insert_with(|| {
                let extent = all_labels[term.label.index()].extent;
                labels.push(LabelInfo { name: labels.len().to_string(), extent });
                Label(labels.len() as u32 - 1)
            });
        }
        Subproblem(Problem { labels, operands, result, groups })
    }

    /// A path that `options` prescribe is the larger problem's. A search that they ask for is kept
    /// only where there is an order left to choose.
    pub fn compile(&self, signature: Signature, options: &Options) -> Result<Plan> {
        let has_choice = self.0.operands.len() > self.0.groups.len() + 2;
        if has_choice && !prescribes_path(options) {
            return Plan::of_problem(&self.0, signature, options);
        }
        Plan::of_problem(&self.0, signature, &options.clone().optimize(Optimize::Auto))
    }
}

pub(crate) fn prescribes_path(options: &Options) -> bool {
    let optimize = &options.choices().optimize;
    matches!(optimize, Optimize::Steps(_) | Optimize::Path(_) | Optimize::LeftToRight)
}
