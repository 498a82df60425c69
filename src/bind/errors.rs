//! The errors of binding, each with its place in the spec.

use crate::error::{Error, ErrorKind, counted};
use crate::syntax::ast::Span;
use crate::syntax::{Spec, confusable};

pub(super) fn wrong_count(spec: &Spec, given: usize) -> Error {
    Error::of_kind(ErrorKind::Shape, spec.ast().wrong_count(spec.as_str(), given))
}

/// `needed` says how many axes the operand's pattern takes.
pub(super) fn wrong_rank(spec: &Spec, operand: usize, rank: usize, needed: &str) -> Error {
    let pattern = &spec.ast().operands[operand];
    let (span, is_equation) = (pattern.span, !spec.ast().arrays.is_empty());
    let labels = pattern.axes.iter().flat_map(|axis| axis.form.labels());
    let letters: usize = labels.map(|id| spec.ast().name(id).to_string().chars().count()).sum();
    let runs_together = is_equation && letters == rank && pattern.axes.len() < rank;
    let rank = counted(rank, "axis", "axes");
    let giver = if is_equation { "equation" } else { "spec" };
    let operand = spec.ast().operand_name(operand);
    let message = format!("{operand} has {rank}, but the {giver} gives it {needed}");
    let odd = confusable::describe_first(&spec.as_str()[span.range()]);
    let help = odd.or_else(|| runs_together.then(separating_labels));
    refuse(spec, ErrorKind::Shape, span, message).with_help(help)
}

pub(super) fn separating_labels() -> String {
    "a label is a whole word, and commas separate the axes, as in 'a[i,j]'".to_owned()
}

pub(super) fn refuse(spec: &Spec, kind: ErrorKind, span: Span, message: String) -> Error {
    Error::new(kind, message).at(spec.as_str(), span.range())
}
