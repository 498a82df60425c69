//! The tensor IR as text: `Display` writes it, and [`parse`] reads it back.

mod ast;
mod print;
mod resolve;
mod token;
mod version;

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
use version::LATEST;

const UPDATES: [(Update, &str); 4] = [
    (Update::Assign, "assign"),
    (Update::Scale, "scale"),
    (Update::ScaleAdd, "scale-add"),
    (Update::StripExponent, "strip-exponent"),
];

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
    let (declared, header) = read_version(text)?;
    let tokens = Token::lexer(text).spanned().map(|(token, span)| match token {
        Ok(token) => Ok((span.start, token, span.end)),
        Err(()) => Err(Complaint::new(span.clone(), format!("cannot read `{:.40}`", &text[span]))),
    });
    let file = grammar::FileParser::new().parse(tokens).map_err(|error| explain(error, text))?;
    let mut program = resolve::resolve(&file)?;
    let needed = version::earliest(&program);
    if needed > declared {
        let message = format!("this program needs version {needed} of the IR, not {declared}");
        return Err(Complaint::new(header, message));
    }
    // Version 1 keeps no names.
    if needed == 1 {
        program.values.iter_mut().for_each(|value| value.name = None);
    }
    Ok(program)
}

/// The version and its place. It comes before the grammar, which a later version need not follow.
fn read_version(text: &str) -> Result<(usize, Range<usize>), Complaint> {
    let mut lexer = Token::lexer(text);
    let message = match (lexer.next(), lexer.next()) {
        (Some(Ok(Token::Magic)), Some(Ok(Token::Integer(version @ 1..=LATEST)))) => {
            return Ok((version, 0..lexer.span().end));
        }
        (Some(Ok(Token::Magic)), Some(Ok(Token::Integer(version)))) => {
            format!(
                "this is version {version} of the IR, and only versions 1 to {LATEST} can be read"
            )
        }
        _ => "IR text starts with `einsumc-ir` and its version".to_owned(),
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
