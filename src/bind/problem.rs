//! An einsum with every name and size resolved, whichever notation it was typed in.

use einsumc_ir::tensor::{Index, Label, LabelInfo};
use rustc_hash::FxHashMap;

/// Dense labels and affine accesses. Every index that is not padded stays inside its axis.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Problem {
    pub labels: Vec<LabelInfo>,
    /// At least one, except in a statement of equations. An axis of size 1 that stretches has the fixed index 0.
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

impl Problem {
    /// A problem over a few of many labels, numbered afresh so that equal problems compare equal.
    /// Returns the old label for each new one too.
    pub fn renumbered(
        all_labels: &[LabelInfo],
        mut operands: Vec<Subscripts>,
        mut result: Subscripts,
    ) -> (Problem, Vec<Label>) {
        let (mut renamed, mut old_labels) = (FxHashMap::default(), Vec::new());
        let indices = operands.iter_mut().chain([&mut result]).flat_map(|t| &mut t.indices);
        for term in indices.flat_map(|index| &mut index.terms) {
            term.label = *renamed.entry(term.label).or_insert_with_key(|&old| {
                old_labels.push(old);
                Label(old_labels.len() as u32 - 1)
            });
        }
        let info = |(new, old): (usize, &Label)| LabelInfo {
            name: new.to_string(),
            extent: all_labels[old.index()].extent,
        };
        let labels = old_labels.iter().enumerate().map(info).collect();
        (Problem { labels, operands, result, groups: Vec::new() }, old_labels)
    }
}
