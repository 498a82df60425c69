//! What a path search sees of an einsum.

/// Counts saturate here (about 2^930), so that any sum of them stays finite.
pub(super) const MOST: f64 = 1e280;

/// A hypergraph: tensors as sets of dense labels.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Network {
    /// The distinct labels of each operand.
    pub inputs: Vec<Vec<u32>>,
    pub output: Vec<u32>,
    /// Indexed by label.
    pub sizes: Vec<usize>,
}

impl Network {
    /// The elements of a tensor with these labels.
    pub(super) fn elements(&self, labels: impl IntoIterator<Item = u32>) -> f64 {
        labels.into_iter().fold(1.0, |size, label| times(size, self.sizes[label as usize] as f64))
    }

    /// The network that one position of each of the `sliced` labels leaves.
    pub(super) fn slice(&self, sliced: &[u32]) -> Network {
        let mut slice = self.clone();
        for &label in sliced {
            slice.sizes[label as usize] = 1;
        }
        slice
    }

    /// For each label, the operands that have it.
    pub(super) fn holders(&self) -> Vec<Vec<usize>> {
        let mut holders = vec![Vec::new(); self.sizes.len()];
        for (operand, labels) in self.inputs.iter().enumerate() {
            for &label in labels {
                holders[label as usize].push(operand);
            }
        }
        holders
    }

    /// For each label, whether the output has it.
    pub(super) fn open_labels(&self) -> Vec<bool> {
        let mut open = vec![false; self.sizes.len()];
        for &label in &self.output {
            open[label as usize] = true;
        }
        open
    }
}

/// A product that saturates at [`MOST`].
pub(super) fn times(a: f64, b: f64) -> f64 {
    let product = a * b;
    if product < MOST { product } else { MOST }
}
