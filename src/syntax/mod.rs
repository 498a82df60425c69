//! Text to a [`Spec`]: the public face of the syntax tree that `einsumc-grammar` builds.

mod analysis;
mod dump;
mod equations;
pub(crate) mod letters;
mod parse;
mod pattern;
pub(crate) mod print;
mod spec;
#[cfg(test)]
pub(crate) mod tests;

use einsumc_grammar::notation;
pub(crate) use einsumc_grammar::{ast, confusable};
pub(crate) use equations::Statements;
pub use pattern::{Coefficient, Pattern, PatternAxis};
pub use spec::{Spec, Subscript};
