//! Drives the generated parser.

use super::ast::Ast;
use super::builder::Builder;
use super::lexer::{Token, tokens};
use super::{MAX_TEXT, Notation, check, explain};
use crate::{Error, ErrorKind, Result};

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/spec.rs"
);

pub(super) fn parse_spec(text: &str) -> Result<Ast> {
    check_length(text.len())?;
    parse(text, Notation::of_spec(text), None)
}

/// The pattern becomes the result of a tree with no operands.
pub(super) fn parse_pattern(text: &str) -> Result<Ast> {
    check_length(text.len())?;
    parse(text, Notation::of_affine(text), Some(Token::Lone))
}

pub(super) fn check_length(bytes: usize) -> Result<()> {
    if bytes <= MAX_TEXT {
        return Ok(());
    }
    let message = format!("the spec is longer than the limit of {} MiB", MAX_TEXT >> 20);
    Err(Error::new(ErrorKind::Limit, message))
}

fn parse(text: &str, notation: Notation, prefix: Option<Token<'static>>) -> Result<Ast> {
    let mut builder = Builder::default();
    let prefix = prefix.map(|token| Ok((0, token, 0)));
    let result = grammar::SpecParser::new()
        .parse(&mut builder, prefix.into_iter().chain(tokens(text, notation)))
        .map_err(|error| explain::parse_error(text, notation, error))?;
    let ast = builder.finish(notation, result);
    check::check(text, &ast)?;
    Ok(ast)
}
