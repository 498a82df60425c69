//! Offsets in the arena, which is two stacks that grow towards each other.
//!
//! An op's result goes on the opposite stack from its inputs. In post-order those inputs are on top
//! of their stack when they die, so no gap ever opens: the arena is exactly as large as the most
//! that is live at once.

use einsumc_ir::tensor::{ARENA_ALIGNMENT, Access, Home, Program, Value};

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
    heights: [u128; 2],
    peak: u128,
}

impl Stacks {
    fn simulate(program: &Program) -> Stacks {
        let slots = vec![Slot::default(); program.values.len()];
        let mut stacks = Stacks { slots, heights: [0; 2], peak: 0 };
        let mut is_local = vec![false; program.values.len()];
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
                }
            }
        }

        for stage in stages {
            stacks.push(program, &stage[stage.len() - 1].result);
            for op in stage {
                if is_local[op.result.value.index()] {
                    stacks.push(program, &op.result);
                }
                for input in op.inputs.iter().filter(|input| is_local[input.value.index()]) {
                    stacks.pop(program, input);
                }
            }
            let inputs = stage.iter().flat_map(|op| &op.inputs);
            for input in inputs.filter(|input| !is_local[input.value.index()]) {
                stacks.pop(program, input);
            }
        }
        stacks
    }

    fn push(&mut self, program: &Program, access: &Access) {
        let slot = &mut self.slots[access.value.index()];
        let height = &mut self.heights[usize::from(slot.is_high)];
        slot.depth = *height;
        *height += footprint(program.value(access.value)) as u128;
        self.peak = self.peak.max(self.heights[0] + self.heights[1]);
    }

    fn pop(&mut self, program: &Program, access: &Access) {
        let stack = usize::from(self.slots[access.value.index()].is_high);
        self.heights[stack] -= footprint(program.value(access.value)) as u128;
    }
}
