//! A problem as the path search sees it.

use crate::bind::{Problem, Subscripts};
use crate::path::{Network, Window};

/// The labels of each operand and of the result. A window counts as both of its labels.
pub(crate) fn network(problem: &Problem) -> Network {
    let mut last_seen_in = vec![usize::MAX; problem.labels.len()];
    let mut distinct_labels = |(tensor, subscripts): (usize, &Subscripts)| -> Vec<u32> {
        let labels = subscripts.indices.iter().flat_map(|index| &index.terms);
        labels
            .filter(|term| {
                std::mem::replace(&mut last_seen_in[term.label.index()], tensor) != tensor
            })
            .map(|term| term.label.0)
            .collect()
    };
    Network {
        inputs: problem.operands.iter().enumerate().map(&mut distinct_labels).collect(),
        output: distinct_labels((problem.operands.len(), &problem.result)),
        sizes: problem.labels.iter().map(|label| label.extent).collect(),
    }
}

/// The windows that the operands are read through.
pub(crate) fn windows(problem: &Problem) -> Vec<Window> {
    let mut windows = Vec::new();
    for (operand, subscripts) in problem.operands.iter().enumerate() {
        for (index, &length) in subscripts.indices.iter().zip(&subscripts.shape) {
            if let [position, kernel] = index.terms[..] {
                windows.push(Window {
                    operand,
                    labels: [position.label.0, kernel.label.0],
                    length,
                });
            }
        }
    }
    windows
}

/// The labels that cannot be sliced, being part of a window or a stride. Some may repeat.
pub(crate) fn whole_labels(problem: &Problem) -> Vec<u32> {
    let indices = problem.operands.iter().chain([&problem.result]).flat_map(|t| &t.indices);
    let affine = indices.filter(|index| index.as_plain().is_none());
    affine.flat_map(|index| &index.terms).map(|term| term.label.0).collect()
}
