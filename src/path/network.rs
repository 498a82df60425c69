//! What a path search sees of an einsum.

/// A hypergraph: tensors as sets of dense labels.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Network {
    /// The distinct labels of each operand.
    pub inputs: Vec<Vec<u32>>,
    pub output: Vec<u32>,
    /// Indexed by label.
    pub sizes: Vec<usize>,
}
