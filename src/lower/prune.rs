//! Dead code: the ops and intermediates that no output depends on.

use einsumc_ir::tensor::{Home, Label, Op, Program, Value, ValueId};

/// Drops them, and lists the values that stay in the order of the text: inputs, arena, outputs.
pub(super) fn prune(program: &mut Program) {
    let mut is_needed: Vec<bool> = program.values.iter().map(Value::is_output).collect();
    for op in program.ops.iter().rev() {
        if is_needed[op.result.value.index()] {
            op.inputs.iter().for_each(|input| is_needed[input.value.index()] = true);
        }
    }
    program.ops.retain(|op| is_needed[op.result.value.index()]);

    let mut values: Vec<_> = program.values.drain(..).enumerate().collect();
    values.retain(|(id, value)| is_needed[*id] || !value.is_intermediate());
    values.sort_by_key(|(_, value)| match value.home {
        Home::Input { position, .. } => (0, position),
        Home::Arena { .. } => (1, 0),
        Home::Output { position } => (2, position),
    });
    let mut new_ids = vec![ValueId(0); is_needed.len()];
    for (id, value) in values {
        new_ids[id] = program.add_value(value);
    }
    for access in program.ops.iter_mut().flat_map(Op::accesses_mut) {
        access.value = new_ids[access.value.index()];
    }
}

/// Drops the labels that no op has, in a program without regions.
pub(super) fn prune_labels(program: &mut Program) {
    let old = std::mem::take(&mut program.labels);
    let mut renamed = vec![None; old.len()];
    for access in program.ops.iter_mut().flat_map(Op::accesses_mut) {
        access.relabel(|label| {
            *renamed[label.index()].get_or_insert_with(|| {
                program.labels.push(old[label.index()].clone());
                Label(program.labels.len() as u32 - 1)
            })
        });
    }
}
