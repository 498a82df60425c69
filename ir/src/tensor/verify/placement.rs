//! Rules about offsets in the arena.

use std::collections::BTreeMap;

use super::{Culprit, LIMIT, VerifyError, require};
use crate::tensor::{ARENA_ALIGNMENT, Home, Program, Value, ValueId};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    if !program.values.iter().any(Value::is_intermediate) {
        return Ok(());
    }
    let mut lifetimes = lifetimes(program);
    lifetimes.sort_unstable_by_key(|lifetime| lifetime.first_op);

    // Disjoint stretches of the arena by their start: the end of each, and its tenant's last op.
    let mut stretches = BTreeMap::<usize, (usize, usize)>::new();
    for Lifetime { value: id, first_op, last_op } in lifetimes {
        let (value, culprit) = (program.value(id), Culprit::Value(id));
        let Home::Arena { offset } = value.home else { continue };
        let is_aligned = offset.is_multiple_of(ARENA_ALIGNMENT);
        require!(is_aligned, culprit, Structure, "an offset is a multiple of {ARENA_ALIGNMENT}");
        let end = offset.saturating_add(value.bytes());
        let fits = end.saturating_add(ARENA_ALIGNMENT) <= LIMIT;
        require!(fits, culprit, Overflow, "the intermediates are too large to address");
        if end == offset {
            continue;
        }
        while let Some((&start, &(stretch_end, busy_until))) = stretches.range(..end).next_back()
            && stretch_end > offset
        {
            let is_free = busy_until < first_op;
            require!(is_free, culprit, Structure, "it overlaps the live value at offset {start}");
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

/// One for each value that is written. What enters or leaves a region is live through all of it.
fn lifetimes(program: &Program) -> Vec<Lifetime> {
    let mut lifetimes: Vec<Option<Lifetime>> = program.values.iter().map(|_| None).collect();
    for (ops, _) in program.stages() {
        for number in ops.clone() {
            let op = &program.ops[number];
            for input in &op.inputs {
                if let Some(lifetime) = &mut lifetimes[input.value.index()] {
                    let is_local = ops.contains(&lifetime.first_op);
                    lifetime.last_op = if is_local { number } else { ops.end - 1 };
                }
            }
            let first_op = if number + 1 == ops.end { ops.start } else { number };
            let first = Lifetime { value: op.result.value, first_op, last_op: number };
            lifetimes[op.result.value.index()].get_or_insert(first).last_op = number;
        }
    }
    lifetimes.into_iter().flatten().collect()
}
