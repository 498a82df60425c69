//! One pattern of the affine notation, parsed alone.

use std::fmt;
use std::str::FromStr;

use super::ast::Ast;
use super::{dump, parse, print};
use crate::{Error, Result};

/// The axes of one tensor in the affine notation: `batch | input -> output`.
///
/// ```
/// let pattern = einsumc::Pattern::parse("b | i, j -> 2*i+j")?;
/// assert_eq!(pattern.axes(), ["b", "2*i+j", "i", "j"]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Debug)]
pub struct Pattern {
    text: Box<str>,
    ast: Ast,
}

impl Pattern {
    /// Parses a pattern, which has no `;` and no `=>`.
    ///
    /// # Errors
    ///
    /// As for [`Spec::parse`](crate::Spec::parse).
    pub fn parse(text: &str) -> Result<Pattern> {
        let ast = parse::parse_pattern(text)?;
        Ok(Pattern { text: text.into(), ast })
    }

    /// Each axis or row variable as text, in memory order: batch, output, input.
    pub fn axes(&self) -> Vec<String> {
        let axes = self.ast.patterns().flat_map(|pattern| &pattern.axes);
        axes.map(|axis| print::form(&self.ast, &axis.form)).collect()
    }

    /// The syntax tree, for people to read. Its layout may change between versions.
    pub fn syntax_tree(&self) -> String {
        dump::Dump(&self.ast).to_string()
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Pattern> {
        Pattern::parse(text)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}
