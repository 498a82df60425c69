//! The words of the text, and the quoting that lets any name be one.

use std::borrow::Cow;
use std::fmt::{self, Write};

use logos::Logos;

#[derive(Clone, Debug, PartialEq, Logos)]
#[logos(skip r"[ \t\r\n\u{feff}]+")]
#[logos(skip(r"#[^\n]*", allow_greedy = true))]
pub(super) enum Token<'a> {
    #[token("einsumc-ir")]
    Magic,
    #[token("arithmetic")]
    Arithmetic,
    #[token("semiring")]
    Semiring,
    #[token("update")]
    Update,
    #[token("labels")]
    Labels,
    #[token("input")]
    Input,
    #[token("arena")]
    Arena,
    #[token("output")]
    Output,
    #[token("strides")]
    Strides,
    #[token("conjugate")]
    Conjugate,
    #[token("offset")]
    Offset,
    #[token("for")]
    For,
    #[token("step")]
    Step,
    #[token("permute")]
    Permute,
    #[token("reduce")]
    Reduce,
    #[token("contract")]
    Contract,
    #[token("over")]
    Over,
    #[token("pad")]
    Pad,
    #[token("+=")]
    Accumulate,
    #[regex(r"[-+*=:,()\[\]{}]", |lexer| lexer.slice().chars().next())]
    Sign(char),
    #[regex("[0-9]+", |lexer| lexer.slice().parse().ok())]
    Integer(usize),
    #[regex(r"[0-9]+(\.[0-9]+|(\.[0-9]+)?[eE][-+]?[0-9]+)", |lexer| lexer.slice().parse().ok())]
    Decimal(f64),
    #[regex(r"%[A-Za-z0-9_\u{c0}-\u{d7ff}]+")]
    Value(&'a str),
    #[regex(r"[A-Za-z_\u{c0}-\u{d7ff}][A-Za-z0-9_\u{c0}-\u{d7ff}]*")]
    Name(&'a str),
    #[regex(r#""[^"\n]*""#, |lexer| unquote(lexer.slice()))]
    Quoted(Cow<'a, str>),
}

/// A name as the text spells it: bare if that reads back, and otherwise in quotes.
pub(super) struct Spelled<'a>(pub &'a str);

impl fmt::Display for Spelled<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_legible = self.0.chars().all(|c| c.is_alphanumeric() || c == '_');
        if is_legible && Token::lexer(self.0).next() == Some(Ok(Token::Name(self.0))) {
            return f.write_str(self.0);
        }
        f.write_char('"')?;
        for c in self.0.chars() {
            match c {
                '"' | '\\' => write!(f, "{}", c.escape_unicode())?,
                ' '..='~' => f.write_char(c)?,
                _ if c.is_alphanumeric() => f.write_char(c)?,
                _ => write!(f, "{}", c.escape_unicode())?,
            }
        }
        f.write_char('"')
    }
}

/// The name between the quotes, whose only escape is `\u{hex}`.
fn unquote(quoted: &str) -> Option<Cow<'_, str>> {
    let mut pieces = quoted[1..quoted.len() - 1].split('\\');
    let mut name = Cow::Borrowed(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.strip_prefix("u{")?.split_once('}')?;
        name.to_mut().push(char::from_u32(u32::from_str_radix(digits, 16).ok()?)?);
        name.to_mut().push_str(rest);
    }
    Some(name)
}
