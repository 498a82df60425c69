//! The tokens of every notation.

use logos::{FilterResult, Lexer, Logos};

use crate::ast::Span;
use crate::builder::Fault;
use crate::limits::MAX_OPERANDS;
use crate::notation::Notation;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(extras = Notation, error = LexError, skip r"[ \t\r\n\x0B\x0C]+")]
pub(crate) enum Token<'text> {
    /// Not in the text: picks the grammar's first rule.
    Start(Notation),
    /// Not in the text: what follows is one pattern.
    Lone,
    Name(&'text str),
    Number(usize),
    /// In equations: `0.5`, `1e-3` or `2j`.
    Decimal(&'text str),
    /// In equations: the end of a statement.
    LineEnd,
    // Only a variant with no data can have callbacks that choose among these.
    #[regex(r"[A-Za-z]|[^\x00-\x7F]", letter)]
    #[regex("[0-9]", digit)]
    #[regex(r"\.[0-9]", fraction)]
    #[token("#", comment)]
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
    #[token("-")]
    Minus,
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
pub(crate) fn tokens(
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

/// The tokens of equations. A line ends its statement, unless it ends where more has to follow.
pub(crate) fn equation_tokens(
    text: &str,
) -> impl Iterator<Item = Result<(usize, Token<'_>, usize), Fault>> {
    let mark = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    let mut tokens = tokens(text, Notation::Equations).peekable();
    let mut line_end = None;
    std::iter::from_fn(move || {
        if let Some(end) = line_end.take() {
            return Some(Ok((end, Token::LineEnd, end)));
        }
        tokens.next_if(|token| matches!(token, Ok((0, Token::Unknown, end)) if *end == mark));
        let lexed = tokens.next()?;
        use Token::*;
        if let Ok((_, CloseBracket | CloseParenthesis | Name(_) | Number(_) | Decimal(_), end)) =
            lexed
        {
            let ends_line = match tokens.peek() {
                Some(Ok((next, ..))) => text[end..*next].contains(['\n', '\r']),
                Some(Err(_)) => false,
                None => true,
            };
            line_end = ends_line.then_some(end);
        }
        Some(lexed)
    })
}

/// Equations with spaces in place of their comments and their byte-order mark.
pub(crate) fn without_comments(text: &str) -> String {
    let mut code = String::with_capacity(text.len());
    for (start, _, end) in equation_tokens(text).flatten().filter(|it| it.0 < it.2) {
        let gap = text[code.len()..start].bytes();
        code.extend(gap.map(|byte| if matches!(byte, b'\n' | b'\r') { '\n' } else { ' ' }));
        code.push_str(&text[start..end]);
    }
    code
}

fn letter<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Lexed<'text> {
    // Generated networks run through every code point, so the letter notation takes them all.
    // Those that mislead are refused after the parse, when the labels can be counted.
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
    if lexer.extras == Notation::Equations {
        let (digits, rest) = (lexer.slice().len(), lexer.remainder());
        // Two dots start a row variable.
        lexer.bump(usize::from(rest.starts_with('.') && !rest.starts_with("..")));
        if let decimal @ Token::Decimal(text) = finish_decimal(lexer)
            && text.len() > digits
        {
            return Ok(decimal);
        }
    }
    let number = lexer.slice().parse::<isize>().map_err(|_| LexError::HugeNumber)?;
    Ok(Token::Number(number.unsigned_abs()))
}

fn fraction<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Token<'text> {
    if lexer.extras == Notation::Equations { finish_decimal(lexer) } else { Token::Unknown }
}

/// Takes the rest of the fraction, an exponent, and the `j` of an imaginary number.
fn finish_decimal<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> Token<'text> {
    let is_digit = |c: char| c.is_ascii_digit();
    extend(lexer, is_digit);
    let rest = lexer.remainder();
    let exponent =
        rest.strip_prefix(['e', 'E']).map(|it| it.strip_prefix(['+', '-']).unwrap_or(it));
    if let Some(digits) = exponent.filter(|digits| digits.starts_with(is_digit)) {
        lexer.bump(rest.len() - digits.len());
        extend(lexer, is_digit);
    }
    lexer.bump(usize::from(lexer.remainder().starts_with(['j', 'J'])));
    Token::Decimal(lexer.slice())
}

fn comment<'text>(lexer: &mut Lexer<'text, Token<'text>>) -> FilterResult<Token<'text>, LexError> {
    if lexer.extras != Notation::Equations {
        return FilterResult::Error(LexError::UnknownCharacter);
    }
    // Editors break the line at the last three too, so they must not hide what follows them.
    extend(lexer, |c| !matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}'));
    FilterResult::Skip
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
