//! An einsum with every name and size resolved, whichever notation it was typed in.

use einsumc_ir::tensor::{Index, LabelInfo};

/// Dense labels and affine accesses. Every index that is not padded stays inside its axis.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Problem {
    pub labels: Vec<LabelInfo>,
    /// At least one. An axis of size 1 that stretches has the fixed index 0.
    pub operands: Vec<Subscripts>,
    pub result: Subscripts,
    /// Parenthesised groups, each after the groups inside it. A member below `operands.len()` is
    /// that operand; `operands.len() + n` is group `n`.
    pub groups: Vec<Vec<usize>>,
}

/// A tensor's shape and the position along each axis, in memory order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Subscripts {
    pub shape: Vec<usize>,
    pub indices: Vec<Index>,
}
