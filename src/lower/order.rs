//! The order of ops.

use einsumc_ir::tensor::{Op, Program};

use super::dataflow::{Dataflow, bytes};
use crate::path::{Footprint, frugal_post_order};

/// Keeps the order of the trees' roots, and puts each tree in the post-order that needs least memory.
pub(super) fn order(program: &mut Program) {
    let dataflow = Dataflow::new(program);
    let footprint = |op: &Op| Footprint { result: bytes(program, &op.result), temporary: 0.0 };
    let footprints: Vec<_> = program.ops.iter().map(footprint).collect();
    let children = |op: usize| dataflow.children(&program.ops[op]);
    let roots = (0..footprints.len()).filter(|&op| dataflow.parent(&program.ops[op]).is_none());
    let sequence = frugal_post_order(&footprints, roots, children);
    rearrange(&mut program.ops, &sequence);
}

/// Puts the ops with these numbers in this sequence.
pub(super) fn rearrange(ops: &mut Vec<Op>, sequence: &[usize]) {
    if !sequence.is_sorted() {
        let mut old: Vec<_> = ops.drain(..).map(Some).collect();
        ops.extend(sequence.iter().filter_map(|&op| old[op].take()));
    }
}
