//! Calls the parser of `einsumc-grammar`.

use einsumc_grammar::parse;

use super::ast::{Ast, Term};
use crate::error::{Error, Result};
use crate::host::compiling;

pub(super) fn parse_spec(text: &str) -> Result<Ast> {
    compiling(|| parse::parse_spec(text)).map_err(Error::of_parser)
}

pub(super) fn parse_pattern(text: &str) -> Result<Ast> {
    compiling(|| parse::parse_pattern(text)).map_err(Error::of_parser)
}

pub(super) fn parse_equations(text: &str) -> Result<Vec<(&str, Ast, Vec<Term>)>> {
    compiling(|| parse::parse_equations(text)).map_err(Error::of_parser)
}

pub(super) fn check_length(bytes: usize) -> Result<()> {
    parse::check_length(bytes).map_err(Error::of_parser)
}
