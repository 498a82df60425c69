//! Text to a [`Spec`]: the lexer, the syntax tree and parse errors.

pub(crate) mod ast;
mod builder;
mod check;
mod dump;
mod explain;
mod lexer;
mod parse;
mod pattern;
pub(crate) mod print;
mod questions;
mod spec;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use explain::odd_character;
pub(crate) use lexer::Notation;
pub use pattern::Pattern;
pub use spec::{Spec, Subscript};

/// The longest spec, in bytes.
const MAX_TEXT: usize = 16 << 20;

/// The most operands of one spec, and so the deepest nesting that can mean anything.
const MAX_OPERANDS: usize = 100_000;
