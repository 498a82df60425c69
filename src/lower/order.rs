//! The order of ops: depth first, with the ops of each region brought together.

use einsumc_ir::tensor::{Block, Op, Program, Region, row_major_strides};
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

/// A connected part of the tree of ops that is to become a region.
pub(super) struct Group {
    /// Ascending, so the root is last.
    pub ops: Vec<usize>,
    pub blocks: Vec<Block>,
}

/// Makes a region of each of the disjoint groups, in a program that has none yet.
///
/// A group's ops wait until all that they read from outside it is ready.
pub(super) fn enclose(program: &mut Program, groups: &[Group]) {
    let mut group_of = vec![None; program.ops.len()];
    for group in groups {
        shrink_to_blocks(program, group);
        for &op in &group.ops {
            group_of[op] = Some(group);
        }
    }
    let mut sequence = Vec::with_capacity(program.ops.len());
    for (op, group) in group_of.into_iter().enumerate() {
        match group {
            None => sequence.push(op),
            Some(Group { ops, blocks }) if ops.last() == Some(&op) => {
                let start = sequence.len();
                sequence.extend(ops);
                program.regions.push(Region { ops: start..sequence.len(), blocks: blocks.clone() });
            }
            Some(_) => {}
        }
    }
    rearrange(&mut program.ops, &sequence);
}

fn shrink_to_blocks(program: &mut Program, group: &Group) {
    for &op in &group.ops[..group.ops.len() - 1] {
        let result = &program.ops[op].result;
        let value = &mut program.values[result.value.index()];
        for (length, index) in value.shape.iter_mut().zip(&result.indices) {
            if let Some(block) = group.blocks.iter().find(|b| index.as_plain() == Some(b.label)) {
                *length = block.length;
            }
        }
        value.strides = row_major_strides(&value.shape);
    }
}

fn rearrange(ops: &mut Vec<Op>, sequence: &[usize]) {
    if !sequence.is_sorted() {
        let mut old: Vec<_> = ops.drain(..).map(Some).collect();
        ops.extend(sequence.iter().filter_map(|&op| old[op].take()));
    }
}
