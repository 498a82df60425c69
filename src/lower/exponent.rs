//! What slices need if each has an exponent of its own.

use einsumc_ir::tensor::{Access, Home, Index, Op, Program, Value};

use super::prune::prune;

/// Has the last op of the tree write an intermediate, and a new op copy that to its result. In a
/// region the intermediate is one slice's share, which can be aligned with the sum before it is added.
pub(super) fn set_shares_apart(program: &mut Program) {
    let is_unrounded = |op: &Op| program.value(op.result.value).dtype == program.arithmetic;
    let Some(root) = program.ops.iter().rposition(is_unrounded) else { return };
    let mut labels = Vec::new();
    for label in program.ops[root].result.labels() {
        if !labels.contains(&label) {
            labels.push(label);
        }
    }
    let shape = labels.iter().map(|&label| program.extent(label)).collect();
    let share =
        program.add_value(Value::row_major(program.arithmetic, shape, Home::Arena { offset: 0 }));
    let share = Access::new(share, labels.into_iter().map(Index::plain).collect());
    let result = std::mem::replace(&mut program.ops[root].result, share.clone());
    program.ops.insert(root + 1, Op::new([share], result));
    prune(program);
}
