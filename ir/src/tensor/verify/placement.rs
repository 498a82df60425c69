//! Rules about offsets in the arena.

use std::collections::BTreeMap;

use super::{LIMIT, Place, VerifyError, require};
use crate::tensor::{ARENA_ALIGNMENT, Home, Program, ValueId};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    if program.ops.len() == 1 {
        return Ok(());
    }
    let mut lifetimes = lifetimes(program);
    lifetimes.sort_unstable_by_key(|lifetime| lifetime.first_op);

    // Disjoint stretches of the arena by their start: the end of each, and its tenant's last op.
    let mut stretches = BTreeMap::<usize, (usize, usize)>::new();
    for Lifetime { value: id, first_op, last_op } in lifetimes {
        let (value, place) = (program.value(id), Place::Value(id));
        let Home::Arena { offset } = value.home else { continue };
        let is_aligned = offset.is_multiple_of(ARENA_ALIGNMENT);
        require!(is_aligned, place, Structure, "an offset is a multiple of {ARENA_ALIGNMENT}");
        let end = offset.saturating_add(value.bytes());
        let fits = end.saturating_add(ARENA_ALIGNMENT) <= LIMIT;
        require!(fits, place, Overflow, "the intermediates are too large to address");
        if end == offset {
            continue;
        }
        while let Some((&start, &(stretch_end, busy_until))) = stretches.range(..end).next_back()
            && stretch_end > offset
        {
            let is_free = busy_until < first_op;
            require!(is_free, place, Structure, "it overlaps the live value at offset {start}");
            stretches.remove(&start);
        }
        stretches.insert(offset, (end, last_op));
    }
    Ok(())
}

struct Lifetime {
    value: ValueId,
    first_op: usize,
    last_op: usize,
}

/// One for each op's result. What enters or leaves a region is live through all of it.
fn lifetimes(program: &Program) -> Vec<Lifetime> {
    let mut lifetimes = Vec::<Lifetime>::with_capacity(program.ops.len());
    let mut writers = vec![None; program.values.len()];
    for (ops, _) in program.stages() {
        for number in ops.clone() {
            let op = &program.ops[number];
            for writer in op.inputs.iter().filter_map(|input| writers[input.value.index()]) {
                let lifetime: &mut Lifetime = &mut lifetimes[writer];
                lifetime.last_op = if ops.contains(&writer) { number } else { ops.end - 1 };
            }
            let first_op = if number + 1 == ops.end { ops.start } else { number };
            lifetimes.push(Lifetime { value: op.result.value, first_op, last_op: number });
            writers[op.result.value.index()] = Some(number);
        }
    }
    lifetimes
}
