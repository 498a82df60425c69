//! Offsets in the arena, which is two stacks that grow towards each other.
//!
//! An op's result goes on the opposite stack from its inputs. In the post-order of a tree those
//! inputs are on top of their stack when they die, so no gap ever opens: the arena is exactly as
//! large as the most that is live at once. Values with several readers do leave gaps, and a later
//! value takes the smallest that holds it.

use std::collections::{BTreeMap, BTreeSet};

use einsumc_ir::tensor::{ARENA_ALIGNMENT, Home, Program, Value, ValueId};

pub(super) fn assign_offsets(program: &mut Program) {
    let Stacks { slots, peak, .. } = Stacks::simulate(program);
    for (value, slot) in program.values.iter_mut().zip(slots) {
        let end = slot.depth + footprint(value) as u128;
        if let Home::Arena { offset } = &mut value.home {
            *offset = saturate(if slot.is_high { peak - end } else { slot.depth });
        }
    }
}

/// At least the size that the arena will have, and less than 64 bytes more.
pub(super) fn peak_bytes(program: &Program) -> usize {
    saturate(Stacks::simulate(program).peak)
}

/// The bytes that a value takes in the arena.
pub(super) fn footprint(value: &Value) -> usize {
    match value.home {
        Home::Arena { .. } => saturate(value.bytes() as u128 + ARENA_ALIGNMENT as u128 - 1),
        _ => 0,
    }
}

/// Rounds down to an aligned `usize`.
fn saturate(bytes: u128) -> usize {
    usize::try_from(bytes).unwrap_or(usize::MAX) / ARENA_ALIGNMENT * ARENA_ALIGNMENT
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// Whether it is on the stack that grows down from the arena's end.
    is_high: bool,
    /// The bytes under it on its stack.
    depth: u128,
}

struct Stacks {
    /// By value.
    slots: Vec<Slot>,
    /// The low one, then the high one.
    stacks: [Stack; 2],
    peak: u128,
}

impl Stacks {
    fn simulate(program: &Program) -> Stacks {
        let slots = vec![Slot::default(); program.values.len()];
        let mut stacks = Stacks { slots, stacks: Default::default(), peak: 0 };
        let mut is_local = vec![false; program.values.len()];
        let mut reads_left = vec![0_usize; program.values.len()];
        let stages: Vec<_> = program.stages().map(|(ops, _)| &program.ops[ops]).collect();

        for stage in stages.iter().rev() {
            let (last, others) = (&stage[stage.len() - 1], &stage[..stage.len() - 1]);
            for op in others {
                is_local[op.result.value.index()] = true;
            }
            // To the ops around it, a region is one op with many inputs.
            for op in stage.iter().rev() {
                for input in op.inputs.iter().map(|input| input.value.index()) {
                    let result = if is_local[input] { op } else { last }.result.value.index();
                    stacks.slots[input].is_high = !stacks.slots[result].is_high;
                    reads_left[input] += 1;
                }
            }
        }

        let mut read = |stacks: &mut Stacks, value: ValueId| {
            reads_left[value.index()] -= 1;
            if reads_left[value.index()] == 0 {
                stacks.free(program, value);
            }
        };
        for stage in stages {
            let last = &stage[stage.len() - 1];
            if !last.accumulates {
                stacks.allocate(program, last.result.value);
            }
            for op in stage {
                if is_local[op.result.value.index()] {
                    stacks.allocate(program, op.result.value);
                }
                for input in op.inputs.iter().filter(|input| is_local[input.value.index()]) {
                    read(&mut stacks, input.value);
                }
            }
            let inputs = stage.iter().flat_map(|op| &op.inputs);
            for input in inputs.filter(|input| !is_local[input.value.index()]) {
                read(&mut stacks, input.value);
            }
        }
        stacks
    }

    fn allocate(&mut self, program: &Program, value: ValueId) {
        let bytes = footprint(program.value(value)) as u128;
        if bytes == 0 {
            return;
        }
        let slot = &mut self.slots[value.index()];
        let in_gap = [slot.is_high, !slot.is_high].into_iter().find_map(|is_high| {
            Some(Slot { is_high, depth: self.stacks[usize::from(is_high)].fill_gap(bytes)? })
        });
        *slot = in_gap.unwrap_or_else(|| {
            let height = &mut self.stacks[usize::from(slot.is_high)].height;
            *height += bytes;
            Slot { depth: *height - bytes, ..*slot }
        });
        self.peak = self.peak.max(self.stacks[0].height + self.stacks[1].height);
    }

    fn free(&mut self, program: &Program, value: ValueId) {
        let (slot, bytes) = (self.slots[value.index()], footprint(program.value(value)) as u128);
        if bytes > 0 {
            self.stacks[usize::from(slot.is_high)].free(slot.depth, slot.depth + bytes);
        }
    }
}

#[derive(Default)]
struct Stack {
    height: u128,
    /// The end of each gap, by its start. No two touch, and none touches the top.
    gaps: BTreeMap<u128, u128>,
    /// The length and the start of each gap.
    gaps_by_length: BTreeSet<(u128, u128)>,
}

impl Stack {
    /// Takes the start of the smallest gap that is long enough.
    fn fill_gap(&mut self, bytes: u128) -> Option<u128> {
        let &(length, start) = self.gaps_by_length.range((bytes, 0)..).next()?;
        self.remove_gap(start);
        if length > bytes {
            self.free(start + bytes, start + length);
        }
        Some(start)
    }

    fn free(&mut self, mut start: u128, end: u128) {
        let end = self.remove_gap(end).unwrap_or(end);
        if let Some((&below, _)) = self.gaps.range(..start).next_back().filter(|it| *it.1 == start)
        {
            self.remove_gap(below);
            start = below;
        }
        if end == self.height {
            self.height = start;
        } else {
            self.gaps.insert(start, end);
            self.gaps_by_length.insert((end - start, start));
        }
    }

    /// Returns the end of the gap that starts here, if there is one.
    fn remove_gap(&mut self, start: u128) -> Option<u128> {
        let end = self.gaps.remove(&start)?;
        self.gaps_by_length.remove(&(end - start, start));
        Some(end)
    }
}
