//! The rules that need no shapes, but that a grammar states badly or not at all.

use crate::ast::{Ast, Coefficient, Form, Span};
use crate::confusable;
use crate::error::{Error, ErrorKind, Result};
use crate::wording::counted;

pub(crate) fn check(text: &str, ast: &Ast) -> Result<()> {
    labels_are_not_confusable(text, ast)?;
    if ast.notation.is_affine() {
        coefficients_are_positive(text, ast)?;
        rows_are_not_labels(text, ast)
    } else {
        ellipses_are_single(text, ast)?;
        result_labels_are_known(text, ast)
    }
}

impl Ast {
    /// The error for `given` operands, which is not as many as the spec `text` has.
    pub fn wrong_count(&self, text: &str, given: usize) -> Error {
        let message = format!(
            "the spec has {}, but {} given",
            counted(self.operands.len(), "operand", "operands"),
            counted(given, "was", "were")
        );
        let separator = self.notation.is_affine() && given > self.operands.len();
        let help = confusable::describe_first(text).or_else(|| {
            separator.then(|| "in a spec with '=>', operands are separated by ';'".into())
        });
        let blamed = &self.operands[given.min(self.operands.len() - 1)];
        refuse(text, blamed.span, message).with_help(help)
    }
}

fn labels_are_not_confusable(text: &str, ast: &Ast) -> Result<()> {
    let Some(place) = confusable::misleading_label(text, ast) else { return Ok(()) };
    let message = confusable::describe_first(&text[place.clone()]).expect("it is confusable");
    Err(Error::new(ErrorKind::Syntax, message).at(text, place))
}

fn ellipses_are_single(text: &str, ast: &Ast) -> Result<()> {
    for pattern in ast.patterns() {
        if let Some(second) = pattern.axes.iter().filter(|axis| axis.form.is_variadic()).nth(1) {
            return Err(refuse(text, second.span, "a tensor can have only one '...'"));
        }
    }
    Ok(())
}

fn result_labels_are_known(text: &str, ast: &Ast) -> Result<()> {
    // Names are numbered in order of appearance, so the operands' come first.
    let last_known = ast.operand_axes().flat_map(|axis| axis.form.labels()).map(|id| id.0).max();
    for axis in ast.result.iter().flat_map(|result| &result.axes) {
        if let Form::Label(name) = axis.form
            && Some(name.0) > last_known
        {
            let label = ast.name(name).quoted();
            let message = format!("the result has label {label}, which no operand has");
            let odd = confusable::describe_first(&text[axis.span.range()]);
            return Err(refuse(text, axis.span, message).with_help(odd));
        }
    }
    Ok(())
}

fn coefficients_are_positive(text: &str, ast: &Ast) -> Result<()> {
    for axis in ast.patterns().flat_map(|pattern| &pattern.axes) {
        let Form::Affine(affine) = &axis.form else { continue };
        let kernel = affine.window.map(|window| window.kernel);
        let mut terms = kernel.iter().chain([&affine.position]);
        if terms.any(|term| term.coefficient == Coefficient::Number(0)) {
            return Err(refuse(text, axis.span, "a stride or a dilation must be positive"));
        }
    }
    Ok(())
}

fn rows_are_not_labels(text: &str, ast: &Ast) -> Result<()> {
    let axes = || ast.patterns().flat_map(|pattern| &pattern.axes);
    let mut as_row = vec![None; ast.names.len()];
    for axis in axes() {
        if let Form::Row(name) = axis.form {
            as_row[name.index()].get_or_insert(axis.span);
        }
    }
    for axis in axes() {
        for name in axis.form.labels() {
            let Some(row) = as_row[name.index()] else { continue };
            let name = ast.name(name).quoted();
            let help = (&text[row.range()] == "...")
                .then(|| format!("in that row, '...' is the row variable named {name}"));
            let message = format!("{name} names both a label and a row variable");
            let error = Error::new(ErrorKind::Syntax, message);
            return Err(error.between(text, row.range(), axis.span.range()).with_help(help));
        }
    }
    Ok(())
}

fn refuse(text: &str, span: Span, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Syntax, message).at(text, span.range())
}
