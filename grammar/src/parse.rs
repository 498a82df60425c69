//! Drives the generated parser.

use crate::ast::{Ast, Term};
use crate::builder::Builder;
use crate::error::{Error, ErrorKind, Result};
use crate::lexer::{Token, equation_tokens, tokens};
use crate::limits::MAX_TEXT;
use crate::notation::Notation;
use crate::{check, explain};

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/spec.rs"
);

pub fn parse_spec(text: &str) -> Result<Ast> {
    check_length(text.len())?;
    parse(text, Notation::of_spec(text), None)
}

/// The pattern becomes the result of a tree with no operands.
pub fn parse_pattern(text: &str) -> Result<Ast> {
    check_length(text.len())?;
    parse(text, Notation::of_affine(text), Some(Token::Lone))
}

/// The name, the tree and the terms of each statement.
pub fn parse_equations(text: &str) -> Result<Vec<(&str, Ast, Vec<Term>)>> {
    check_length(text.len())?;
    let mut builder = Builder::default();
    grammar::SpecParser::new()
        .parse(&mut builder, equation_tokens(text))
        .map_err(|error| explain::parse_error(text, Notation::Equations, error))?;
    builder.statements.iter().try_for_each(|(_, ast, _)| check::check(text, ast))?;
    Ok(builder.statements)
}

pub fn check_length(bytes: usize) -> Result<()> {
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
