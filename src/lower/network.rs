//! A problem as the path search sees it.

use einsumc_ir::tensor::{Access, Label, Op, Program};

use crate::bind::{Problem, Subscripts};
use crate::path::{Network, Window};

/// An op as a problem of its own, and the program's label for each of the problem's.
pub(crate) fn problem_of(program: &Program, op: &Op) -> (Problem, Vec<Label>) {
    let subscripts = |access: &Access| Subscripts {
        shape: program.value(access.value).shape.clone(),
        indices: access.indices.clone(),
    };
    let operands = op.inputs.iter().map(subscripts).collect();
    let (mut problem, labels) =
        Problem::renumbered(&program.labels, operands, subscripts(&op.result));
    // The search does not see the order of the result's axes, so transposes share one.
    let Subscripts { shape, indices } = &mut problem.result;
    let mut axes: Vec<_> = indices.drain(..).zip(shape.drain(..)).collect();
    axes.sort_unstable();
    (*indices, *shape) = axes.into_iter().unzip();
    (problem, labels)
}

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
