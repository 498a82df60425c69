//! The order of ops.

use einsumc_ir::tensor::{Op, Program};
use smallvec::SmallVec;

use super::dataflow::{Dataflow, bytes};

/// Puts the ops in the post-order that needs least memory, by Sethi and Ullman's rule: of two
/// subtrees, the one that needs more room beyond its result goes first.
pub(super) fn order(program: &mut Program) {
    let dataflow = Dataflow::new(program);
    let held: Vec<f64> = program.ops.iter().map(|op| bytes(program, &op.result)).collect();
    let mut peaks = Vec::<f64>::with_capacity(held.len());
    let mut children = Vec::with_capacity(held.len());
    for (number, op) in program.ops.iter().enumerate() {
        let mut subtrees: SmallVec<[usize; 2]> = dataflow.children(op).collect();
        subtrees.sort_by(|&a, &b| (peaks[b] - held[b]).total_cmp(&(peaks[a] - held[a])));
        let (mut waiting, mut peak) = (0.0, 0.0f64);
        for &subtree in &subtrees {
            peak = peak.max(waiting + peaks[subtree]);
            waiting += held[subtree];
        }
        peaks.push(peak.max(waiting + held[number]));
        children.push(subtrees);
    }

    // A pre-order that takes the later child first is the post-order backwards.
    let (mut sequence, mut pending) = (Vec::with_capacity(held.len()), vec![held.len() - 1]);
    while let Some(op) = pending.pop() {
        sequence.push(op);
        pending.extend(&children[op]);
    }
    sequence.reverse();
    rearrange(&mut program.ops, &sequence);
}

/// Puts the ops with these numbers in this sequence.
pub(super) fn rearrange(ops: &mut Vec<Op>, sequence: &[usize]) {
    if !sequence.is_sorted() {
        let mut old: Vec<_> = ops.drain(..).map(Some).collect();
        ops.extend(sequence.iter().filter_map(|&op| old[op].take()));
    }
}
