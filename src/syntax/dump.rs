//! The syntax tree as indented text.

use std::fmt;

use super::ast::{Affine, Ast, Form, Padding, Pattern, ROW_NAMES};
use super::notation::Notation;
use super::print::coefficient;

pub(super) struct Dump<'a>(pub &'a Ast);

impl fmt::Display for Dump<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ast = self.0;
        let notation = match ast.notation {
            Notation::Letters => "NumPy, letters",
            Notation::Lists => "NumPy, lists",
            Notation::AffineLetters => "affine, letters",
            Notation::AffineWords | Notation::Equations => "affine, words",
        };
        writeln!(f, "notation: {notation}")?;
        for (position, operand) in ast.operands.iter().enumerate() {
            writeln!(f, "operand {position} @ {:?}", operand.span.range())?;
            self.axes(f, operand)?;
        }
        for (position, group) in ast.groups.iter().enumerate() {
            writeln!(f, "group {position}")?;
            for &member in group {
                match member.checked_sub(ast.operands.len()) {
                    None => writeln!(f, "  operand {member}")?,
                    Some(group) => writeln!(f, "  group {group}")?,
                }
            }
        }
        let Some(result) = &ast.result else {
            writeln!(f, "result, implicit")?;
            return self.axes(f, &ast.implicit_result());
        };
        let role = if ast.operands.is_empty() { "pattern" } else { "result" };
        writeln!(f, "{role} @ {:?}", result.span.range())?;
        self.axes(f, result)
    }
}

impl Dump<'_> {
    pub(super) fn axes(&self, f: &mut dyn fmt::Write, pattern: &Pattern) -> fmt::Result {
        let has_kinds = pattern.output_row.len() < pattern.axes.len();
        for (row, name) in pattern.rows().into_iter().zip(ROW_NAMES) {
            for axis in row {
                f.write_str("  ")?;
                if has_kinds {
                    write!(f, "{name}: ")?;
                }
                match &axis.form {
                    Form::Label(name) => writeln!(f, "label {}", self.0.name(*name))?,
                    Form::Ellipsis => writeln!(f, "ellipsis")?,
                    Form::Row(name) => writeln!(f, "row variable {}", self.0.name(*name))?,
                    Form::Fixed(position) => writeln!(f, "index {position}")?,
                    Form::Fresh => writeln!(f, "fresh label")?,
                    Form::Affine(affine) => self.affine(f, affine)?,
                }
            }
        }
        Ok(())
    }

    fn affine(&self, f: &mut dyn fmt::Write, affine: &Affine) -> fmt::Result {
        let ast = self.0;
        let kind = match affine.window.map(|window| window.padding) {
            None => "strided",
            Some(None) => "unmarked window",
            Some(Some(Padding::Valid)) => "valid window",
            Some(Some(Padding::Padded)) => "padded window",
        };
        let position = ast.name(affine.position.label);
        let stride = coefficient(ast, affine.position.coefficient);
        write!(f, "{kind} {position}, stride {stride}, offset {}", affine.offset)?;
        if let Some(window) = affine.window {
            let dilation = coefficient(ast, window.kernel.coefficient);
            write!(f, ", kernel {}, dilation {dilation}", ast.name(window.kernel.label))?;
        }
        writeln!(f)
    }
}
