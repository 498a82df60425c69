//! A contraction order.

/// A binary tree over the operands, as steps in the order that they run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Tree {
    /// Of `n` operands, ids below `n` are the operands and `n + s` is the result of step `s`.
    pub steps: Vec<[usize; 2]>,
    /// Labels that the tree is contracted one position at a time of.
    pub sliced: Vec<u32>,
}
