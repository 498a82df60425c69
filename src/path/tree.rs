//! A contraction order.

use super::post_order::post_order;

/// A plan cannot count more slices than this.
pub(crate) const MOST_SLICES: f64 = (1u64 << 62) as f64;

/// The ids of the two tensors that a step contracts.
pub(crate) type Pair = [usize; 2];

/// A binary tree over the operands, as steps in the order that they run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Tree {
    /// Of `n` operands, ids below `n` are the operands and `n + s` is the result of step `s`.
    pub steps: Vec<Pair>,
    /// Labels that the tree is contracted one position at a time of.
    pub sliced: Vec<u32>,
}

impl Tree {
    /// The one form that a tree is handed out in: of a step's inputs, the one that holds the earlier
    /// operand is first. Lowering depends on that order, and a list of pairs cannot record it.
    pub(super) fn canonical(mut self) -> Tree {
        let mut first_operands: Vec<usize> = (0..=self.steps.len()).collect();
        for step in &mut self.steps {
            step.sort_unstable_by_key(|&tensor| first_operands[tensor]);
            first_operands.push(first_operands[step[0]]);
        }
        self
    }
}

/// Writes out the tree under `root` depth first, first child first. Nodes below `operands` are the
/// leaves; the others may be numbered in any way.
pub(super) fn depth_first(
    operands: usize,
    root: usize,
    children: impl Fn(usize) -> [usize; 2],
) -> Vec<Pair> {
    let enter = |node| Some((node >= operands).then(|| children(node)).into_iter().flatten());
    let (mut steps, mut finished) = (Vec::with_capacity(operands - 1), Vec::new());
    for node in post_order([root], enter) {
        if node < operands {
            finished.push(node);
            continue;
        }
        let first = finished.len() - 2;
        steps.push([finished[first], finished[first + 1]]);
        finished.truncate(first);
        finished.push(operands + steps.len() - 1);
    }
    steps
}
