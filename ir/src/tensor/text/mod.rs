//! The tensor IR as text: `Display` writes it, and [`parse`] reads it back.

mod ast;
mod print;
mod resolve;
mod token;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/tensor/text/grammar.rs"
);

use std::fmt;
use std::ops::Range;

use logos::Logos;

use super::{Program, Update};
use token::Token;

/// The version that is written. Every earlier one is read too.
const VERSION: usize = 1;

const UPDATES: [(Update, &str); 3] =
    [(Update::Assign, "assign"), (Update::Scale, "scale"), (Update::ScaleAdd, "scale-add")];

/// Reads a program and verifies it.
pub fn parse(text: &str) -> Result<Program, ParseError> {
    read(text).map_err(|Complaint { span, message }| {
        let line = 1 + text[..span.start].matches('\n').count();
        ParseError { span, line, message }
    })
}

/// Why a text is not a valid program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    /// In bytes.
    pub span: Range<usize>,
    /// Of the start of `span`, from 1.
    pub line: usize,
    pub message: String,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

impl std::error::Error for ParseError {}

/// A [`ParseError`] that does not know its line yet.
struct Complaint {
    span: Range<usize>,
    message: String,
}

impl Complaint {
    fn new(span: Range<usize>, message: impl Into<String>) -> Complaint {
        Complaint { span, message: message.into() }
    }
}

fn read(text: &str) -> Result<Program, Complaint> {
    check_version(text)?;
    let tokens = Token::lexer(text).spanned().map(|(token, span)| match token {
        Ok(token) => Ok((span.start, token, span.end)),
        Err(()) => Err(Complaint::new(span.clone(), format!("cannot read `{:.40}`", &text[span]))),
    });
    let file = grammar::FileParser::new().parse(tokens).map_err(|error| explain(error, text))?;
    resolve::resolve(&file)
}

/// Comes before the grammar, which a later version need not follow.
fn check_version(text: &str) -> Result<(), Complaint> {
    let mut lexer = Token::lexer(text);
    let message = match (lexer.next(), lexer.next()) {
        (Some(Ok(Token::Magic)), Some(Ok(Token::Integer(1..=VERSION)))) => return Ok(()),
        (Some(Ok(Token::Magic)), Some(Ok(Token::Integer(version)))) => {
            format!("this is version {version} of the IR, and only version {VERSION} can be read")
        }
        _ => format!("IR text starts with `einsumc-ir {VERSION}`"),
    };
    Err(Complaint::new(0..lexer.span().end, message))
}

fn explain(error: lalrpop_util::ParseError<usize, Token<'_>, Complaint>, text: &str) -> Complaint {
    use lalrpop_util::ParseError::*;
    let (span, expected) = match error {
        User { error } => return error,
        UnrecognizedToken { token: (start, _, end), expected } => (start..end, expected),
        UnrecognizedEof { location, expected } => (location..location, expected),
        ExtraToken { token: (start, _, end) } => (start..end, Vec::new()),
        InvalidToken { location } => (location..location, Vec::new()),
    };
    let mut message = match &text[span.clone()] {
        "" => "unexpected end of the text".to_owned(),
        found => format!("unexpected `{found:.40}`"),
    };
    if !expected.is_empty() {
        message += &format!(", expected {}", expected.join(" or ").replace('"', "`"));
    }
    Complaint::new(span, message)
}
