//! The tokens of every notation, and the choice of notation.

use logos::{Lexer, Logos};

use super::MAX_OPERANDS;
use super::ast::Span;
use super::builder::Fault;

/// How a spec is written, which decides where a name ends and which rules apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Notation {
    /// `ij,jk->ik`
    #[default]
    Letters,
    /// `[0,1],[1,col]->[0,col]`
    Lists,
    /// `ij;jk=>ik`
    AffineLetters,
    /// `row, 2*o<+k; k => row, o`
    AffineWords,
}

impl Notation {
    pub fn of_spec(text: &str) -> Notation {
        if text.contains("=>") {
            Notation::of_affine(text)
        } else if text.contains('[') {
            Notation::Lists
        } else {
            Notation::Letters
        }
    }

    pub fn of_affine(text: &str) -> Notation {
        let has_marker = text.split("=>").any(|part| part.contains('='));
        if has_marker || text.contains([',', '*', '+', '^', '&', '<']) {
            Notation::AffineWords
        } else {
            Notation::AffineLetters
        }
    }

    pub fn is_affine(self) -> bool {
        matches!(self, Notation::AffineLetters | Notation::AffineWords)
    }

    fn has_words(self) -> bool {
        matches!(self, Notation::Lists | Notation::AffineWords)
    }
}

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(extras = Notation, error = LexError, skip r"[ \t\r\n\x0B\x0C]+")]
pub(crate) enum Token<'text> {
    /// Not in the text: picks the grammar's first rule.
    Start(Notation),
    /// Not in the text: what follows is one pattern.
    Lone,
    Name(&'text str),
    Number(usize),
    // Only a variant with no data can have callbacks that choose among these three.
    #[regex(r"[A-Za-z]|[^\x00-\x7F]", letter)]
    #[regex("[0-9]", digit)]
    #[token("_", underscore)]
    Underscore,
    #[token("...")]
    Ellipsis,
    #[token("..")]
    TwoDots,
    #[token("[")]
    OpenBracket,
    #[token("]")]
    CloseBracket,
    #[token("(")]
    OpenParenthesis,
    #[token(")")]
    CloseParenthesis,
    #[token("*")]
    Star,
    #[token("+")]
    Plus,
    #[token("<")]
    Less,
    #[token("=")]
    Equals,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token("|")]
    Bar,
    #[token("->")]
    Arrow,
    #[token("=>")]
    FatArrow,
    /// Left for the parser to refuse, since it knows what was expected instead.
    Unknown,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LexError {
    #[default]
    UnknownCharacter,
    HugeNumber,
}

type Lexed<'text> = Result<Token<'text>, LexError>;

/// The tokens of `text` between their offsets, as the parser takes them.
pub(super) fn tokens(
    text: &str,
    notation: Notation,
) -> impl Iterator<Item = Result<(usize, Token<'_>, usize), Fault>> {
    let mut depth = 0usize;
    let lexed = Token::lexer_with_extras(text, notation).spanned().map(move |(token, range)| {
        let span = Span::new(range.start, range.end);
        let token = match token {
            Ok(token) => token,
            Err(LexError::UnknownCharacter) => Token::Unknown,
            Err(LexError::HugeNumber) => return Err(Fault::HugeNumber(span)),
        };
        match token {
            Token::OpenParenthesis if depth == MAX_OPERANDS => return Err(Fault::TooDeep(span)),
            Token::OpenParenthesis => depth += 1,
            Token::CloseParenthesis => depth = depth.saturating_sub(1),
            _ => {}
        }
        Ok((range.start, token, range.end))
    });
    std::iter::once(Ok((0, Token::Start(notation), 0))).chain(lexed)
}

fn letter<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Lexed<'text> {
    // Generated networks run through every code point, so the letter notation takes them all.
    if lexer.extras != Notation::Letters && !lexer.slice().starts_with(char::is_alphabetic) {
        return Err(LexError::UnknownCharacter);
    }
    Ok(Token::Name(name(lexer)))
}

fn digit<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Lexed<'text> {
    if lexer.extras == Notation::Letters {
        return Ok(Token::Name(lexer.slice()));
    }
    extend(lexer, |c| c.is_ascii_digit());
    let number = lexer.slice().parse::<isize>().map_err(|_| LexError::HugeNumber)?;
    Ok(Token::Number(number.unsigned_abs()))
}

fn underscore<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Token<'text> {
    match name(lexer) {
        "_" => Token::Underscore,
        name => Token::Name(name),
    }
}

fn name<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> &'text str {
    if lexer.extras.has_words() {
        extend(lexer, |c| c.is_alphanumeric() || c == '_');
    }
    lexer.slice()
}

fn extend<'text>(lexer: &mut Lexer<'text, Token<'text>>, belongs: fn(char) -> bool) {
    let rest = lexer.remainder();
    lexer.bump(rest.len() - rest.trim_start_matches(belongs).len());
}
