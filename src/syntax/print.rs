//! Patterns back to text that parses.

use super::ast::{Affine, Ast, Axis, Coefficient, Form, Padding, Pattern, Scaled};
use super::notation::Notation;

/// A whole spec in the notation of `ast`, whose names the patterns use.
pub(super) fn spec(ast: &Ast, operands: &[&Pattern], result: &Pattern) -> String {
    let (separator, arrow) = if ast.notation.is_affine() { ("; ", " => ") } else { (",", "->") };
    let operands: Vec<String> = operands.iter().map(|operand| pattern(ast, operand)).collect();
    operands.join(separator) + arrow + &pattern(ast, result)
}

pub(super) fn pattern(ast: &Ast, pattern: &Pattern) -> String {
    let joined = |axes: &[Axis], separator: &str| {
        axes.iter().map(|axis| form(ast, &axis.form)).collect::<Vec<_>>().join(separator)
    };
    match ast.notation {
        Notation::Letters => return joined(&pattern.axes, ""),
        Notation::Lists => return format!("[{}]", joined(&pattern.axes, ",")),
        Notation::AffineLetters | Notation::AffineWords | Notation::Equations => {}
    }
    let [batch, output, input] = pattern.rows().map(|row| {
        let text = joined(row, ", ");
        // Without a comma somewhere, a long name would be read as several letters.
        let is_word = text.chars().filter(|&c| c != '.').count() > 1;
        if is_word && Notation::of_affine(&text) == Notation::AffineLetters {
            return text + ",";
        }
        text
    });
    let followed = |row: String, mark| if row.is_empty() { row } else { row + mark };
    followed(batch, " | ") + &followed(input, " -> ") + &output
}

/// Each axis or row variable, in memory order.
pub(super) fn axes(ast: &Ast, pattern: &Pattern) -> Vec<String> {
    pattern.axes.iter().map(|axis| form(ast, &axis.form)).collect()
}

fn form(ast: &Ast, form: &Form) -> String {
    match form {
        Form::Label(name) => ast.name(*name).to_string(),
        Form::Ellipsis => "...".to_owned(),
        Form::Row(name) => format!("..{}..", ast.name(*name)),
        Form::Fixed(position) => position.to_string(),
        Form::Fresh => "_".to_owned(),
        Form::Affine(axis) => affine(ast, axis),
    }
}

pub(crate) fn affine(ast: &Ast, affine: &Affine) -> String {
    let scaled =
        |term: Scaled| format!("{}*{}", coefficient(ast, term.coefficient), ast.name(term.label));
    let term = |term: Scaled| match term.coefficient {
        Coefficient::Number(1) => ast.name(term.label).to_string(),
        _ => scaled(term),
    };
    let offset = if affine.offset == 0 { String::new() } else { format!("+{}", affine.offset) };
    let Some(window) = affine.window else { return scaled(affine.position) + &offset };
    let marker = match window.padding {
        None => "",
        Some(Padding::Valid) => "<",
        Some(Padding::Padded) => "=",
    };
    format!("{}{marker}{offset}+{}", term(affine.position), term(window.kernel))
}

pub(super) fn coefficient(ast: &Ast, coefficient: Coefficient) -> String {
    match coefficient {
        Coefficient::Number(number) => number.to_string(),
        Coefficient::Param(name) => ast.name(name).to_string(),
    }
}
