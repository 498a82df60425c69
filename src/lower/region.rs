//! What fusion and slicing share: making regions, and choosing the length of their blocks.

use einsumc_ir::tensor::{Block, Program, Region, row_major_strides};

use super::order::rearrange;

/// Block lengths are multiples of this where they can be: whole vectors of any float.
pub(super) const GRAIN: usize = 16;

/// How many lengths are tried in the search for a divisor.
const TRIES: usize = 1 << 12;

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

/// A length from half of `most` to `most`. A divisor spares the code for a short last block.
pub(super) fn block_length(extent: usize, most: usize) -> usize {
    let divisor = |longest: usize, shortest: usize, step| {
        let lengths = (shortest.max(most / 2 + 1)..=longest).rev().step_by(step);
        lengths.take(TRIES).find(|&length| extent.is_multiple_of(length))
    };
    let whole_vectors = most / GRAIN * GRAIN;
    if whole_vectors == 0 {
        return divisor(most, 1, 1).unwrap_or(most);
    }
    // Past a few vectors, a ragged last one costs less than a second copy of the code.
    (divisor(whole_vectors, GRAIN, GRAIN).or_else(|| divisor(most, 8 * GRAIN, 1)))
        .unwrap_or(whole_vectors)
}
