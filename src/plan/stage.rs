//! The stages of compilation that can be shown as text.

use std::str::FromStr;

use crate::error::{Error, Result, choose};

/// A stage of compilation that can be shown. Only the text of [`Stage::Ir`] is a stable format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// The syntax tree.
    Ast,
    /// The steps of the path, as a table.
    Path,
    /// The path, in Graphviz's DOT language.
    Dot,
    /// The tensor IR, which [`Plan::from_ir`](crate::Plan::from_ir) reads back.
    Ir,
    /// The loop IR.
    Loops,
    /// Cranelift's IR.
    Clif,
    /// The machine code.
    Asm,
}

impl Stage {
    /// Every stage, earliest first.
    pub const ALL: &'static [Stage] =
        &[Stage::Ast, Stage::Path, Stage::Dot, Stage::Ir, Stage::Loops, Stage::Clif, Stage::Asm];

    /// The name, such as `loops`.
    pub const fn name(self) -> &'static str {
        match self {
            Stage::Ast => "ast",
            Stage::Path => "path",
            Stage::Dot => "dot",
            Stage::Ir => "ir",
            Stage::Loops => "loops",
            Stage::Clif => "clif",
            Stage::Asm => "asm",
        }
    }
}

impl FromStr for Stage {
    type Err = Error;

    /// Reads a [`name`](Stage::name).
    fn from_str(name: &str) -> Result<Stage> {
        Ok(choose("stage", name, Stage::ALL.iter().map(|&stage| (stage.name(), stage)))?)
    }
}
