//! The rules that need no shapes, but that a grammar states badly or not at all.

use super::ast::{Ast, Coefficient, Form, Span};
use super::odd_character;
use crate::{Error, ErrorKind, Result};

pub(super) fn check(text: &str, ast: &Ast) -> Result<()> {
    if ast.notation.is_affine() {
        coefficients_are_positive(text, ast)?;
        rows_are_not_labels(text, ast)
    } else {
        ellipses_are_single(text, ast)?;
        result_labels_are_known(text, ast)
    }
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
            let odd = odd_character(&text[axis.span.range()]);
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
