//! Binding for the NumPy family: one ellipsis aligned from the right, and sizes of 1 that stretch.

use einsumc_ir::tensor::{Index, Label};

use super::bindings::Bindings;
use super::errors::wrong_rank;
use super::extents::{Extent, Extents, Source, run};
use super::problem::{Problem, Subscripts};
use crate::error::Result;
use crate::syntax::Spec;
use crate::syntax::ast::{Form, Pattern, Span};

pub(super) fn bind(spec: &Spec, shapes: &[&[usize]], bindings: &Bindings) -> Result<Problem> {
    let ast = spec.ast();
    let mut extents = Extents::new(spec);
    // Every name is a label here, so the two are numbered alike.
    for name in &ast.names {
        extents.add(name.to_string(), None);
    }
    let length = ellipsis_length(spec, shapes)?;
    let ellipsis = Ellipsis { first: extents.add_row("batch", length), length };

    let mut latest = vec![None; extents.count()];
    for (operand, (pattern, shape)) in ast.operands.iter().zip(shapes).enumerate() {
        for ((label, span), &size) in ellipsis.labels(pattern, shape.len()).zip(*shape) {
            let extent = Extent { size, source: Source::Axis { operand, span } };
            // A diagonal does not stretch.
            if let Some((previous, twin)) = latest[label.index()].replace((operand, extent))
                && previous == operand
                && twin.size != size
            {
                return Err(extents.clash(label, twin, extent));
            }
            match extents.get(label) {
                None | Some(Extent { size: 1, .. }) => extents.set(label, extent),
                Some(known) if size == 1 || size == known.size => {}
                Some(known) => return Err(extents.clash(label, known, extent)),
            }
        }
    }
    check_given_sizes(&extents, &bindings.sizes_by_name(ast)?)?;

    let operands = ast.operands.iter().zip(shapes).map(|(pattern, shape)| {
        let axes = ellipsis.labels(pattern, shape.len()).zip(*shape);
        let indices = axes.map(|((label, _), &size)| {
            if size == extents.size(label) { Index::plain(label) } else { Index::fixed(0) }
        });
        Subscripts { shape: shape.to_vec(), indices: indices.collect() }
    });
    let operands = operands.collect();

    let result = ast.result_or_implicit();
    let (shape, indices) = ellipsis
        .labels(&result, result.named_rank() + length)
        .map(|(label, _)| (extents.size(label), Index::plain(label)))
        .unzip();
    let result = Subscripts { shape, indices };
    Ok(Problem { labels: extents.finish(), operands, result, groups: ast.groups.clone() })
}

/// The labels that `...` stands for.
#[derive(Clone, Copy)]
struct Ellipsis {
    first: Label,
    length: usize,
}

impl Ellipsis {
    /// The label of each axis of a tensor, whose own `...` may be shorter.
    fn labels(self, pattern: &Pattern, rank: usize) -> impl Iterator<Item = (Label, Span)> {
        let covered = rank - pattern.named_rank();
        pattern.axes.iter().flat_map(move |axis| {
            let labels = match axis.form {
                Form::Label(name) => run(Label(name.0), 1),
                _ => run(Label(self.first.0 + (self.length - covered) as u32), covered),
            };
            labels.map(|label| (label, axis.span))
        })
    }
}

/// Checks every rank, and returns the most axes that an operand's `...` covers.
fn ellipsis_length(spec: &Spec, shapes: &[&[usize]]) -> Result<usize> {
    let mut longest = 0;
    for (operand, (pattern, shape)) in spec.ast().operands.iter().zip(shapes).enumerate() {
        let (rank, named) = (shape.len(), pattern.named_rank());
        let has_ellipsis = named < pattern.axes.len();
        if has_ellipsis && rank < named {
            return Err(wrong_rank(spec, operand, rank, &format!("at least {named}")));
        }
        if !has_ellipsis && rank != named {
            return Err(wrong_rank(spec, operand, rank, &named.to_string()));
        }
        longest = longest.max(rank - named);
    }
    Ok(longest)
}

fn check_given_sizes(extents: &Extents, given: &[Option<usize>]) -> Result<()> {
    for (label, given) in run(Label(0), given.len()).zip(given) {
        if let (Some(size), Some(known)) = (*given, extents.get(label))
            && size != known.size
        {
            return Err(extents.clash(label, known, Extent { size, source: Source::Given }));
        }
    }
    Ok(())
}
