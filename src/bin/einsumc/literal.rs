//! The Python literals that the header of a `.npy` file is written in.
//!
//! The crates that parse them refuse Python 2's `2L` and `u'f8'`, comments and line breaks, all of
//! which NumPy reads, and they recurse as deep as their input nests.

use std::iter::Peekable;

use logos::{Lexer, Logos};

/// Deeper than the header of any array of numbers.
const MAX_DEPTH: usize = 32;

pub enum Literal {
    None,
    Bool(bool),
    Integer(i128),
    Text(String),
    Tuple(Vec<Literal>),
    List(Vec<Literal>),
    Dict(Vec<(String, Literal)>),
}

#[derive(Logos, PartialEq)]
#[logos(skip r"[ \t\r\n\x0C]+|\\\r?\n")]
#[logos(skip(r"#[^\r\n]*", allow_greedy = true))]
enum Token {
    #[token("None")]
    None,
    #[token("True", |_| true)]
    #[token("False", |_| false)]
    Bool(bool),
    #[regex("[0-9][0-9a-fA-FxXoO_]*", integer)]
    Integer(i128),
    /// What Python 2 writes after a long integer.
    #[token("L")]
    Long,
    #[regex(r#"[uUrR]?('|"|'''|""")"#, text)]
    Text(String),
    #[regex(r"[-+,:(){}\[\]]", |lexer| lexer.slice().chars().next())]
    Sign(char),
}

type Tokens<'text> = Peekable<Lexer<'text, Token>>;

impl Literal {
    pub fn parse(text: &str) -> Option<Literal> {
        let mut tokens = Token::lexer(text).peekable();
        let literal = value(&mut tokens, 0)?;
        tokens.next().is_none().then_some(literal)
    }
}

fn value(tokens: &mut Tokens<'_>, depth: usize) -> Option<Literal> {
    if depth > MAX_DEPTH {
        return None;
    }
    let inner = |tokens: &mut Tokens<'_>| value(tokens, depth + 1);
    Some(match tokens.next()?.ok()? {
        Token::None => Literal::None,
        Token::Bool(truth) => Literal::Bool(truth),
        Token::Integer(number) => {
            accept(tokens, Token::Long);
            Literal::Integer(number)
        }
        Token::Sign(sign @ ('+' | '-')) => {
            let Literal::Integer(number) = inner(tokens)? else { return None };
            Literal::Integer(if sign == '-' { -number } else { number })
        }
        Token::Text(mut text) => {
            let is_text = |token: &Result<Token, ()>| matches!(token, Ok(Token::Text(_)));
            while let Some(Ok(Token::Text(more))) = tokens.next_if(is_text) {
                text += &more;
            }
            Literal::Text(text)
        }
        Token::Sign('(') => match items(tokens, ')', inner)? {
            (mut only, false) if only.len() == 1 => only.pop()?,
            (items, _) => Literal::Tuple(items),
        },
        Token::Sign('[') => Literal::List(items(tokens, ']', inner)?.0),
        Token::Sign('{') => {
            let entry = |tokens: &mut Tokens<'_>| {
                let Literal::Text(key) = inner(tokens)? else { return None };
                accept(tokens, Token::Sign(':')).then_some(())?;
                Some((key, inner(tokens)?))
            };
            Literal::Dict(items(tokens, '}', entry)?.0)
        }
        Token::Long | Token::Sign(_) => return None,
    })
}

/// The items up to the bracket `close`, and whether a comma follows the last.
fn items<T>(
    tokens: &mut Tokens<'_>,
    close: char,
    item: impl Fn(&mut Tokens<'_>) -> Option<T>,
) -> Option<(Vec<T>, bool)> {
    let mut items = Vec::new();
    while !accept(tokens, Token::Sign(close)) {
        items.push(item(tokens)?);
        if !accept(tokens, Token::Sign(',')) {
            return accept(tokens, Token::Sign(close)).then_some((items, false));
        }
    }
    Some((items, true))
}

fn accept(tokens: &mut Tokens<'_>, token: Token) -> bool {
    tokens.next_if_eq(&Ok(token)).is_some()
}

fn integer(lexer: &mut Lexer<'_, Token>) -> Option<i128> {
    let digits = lexer.slice().replace('_', "").to_ascii_lowercase();
    let (radix, digits) = match digits.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0o", digits)) => (8, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, &digits[..]),
    };
    i128::from_str_radix(digits, radix).ok()
}

/// Reads on from an opening quote to the closing one.
fn text(lexer: &mut Lexer<'_, Token>) -> Option<String> {
    let quote = lexer.slice().trim_start_matches(char::is_alphabetic);
    let is_raw = lexer.slice().starts_with(['r', 'R']);
    let (mut text, mut rest) = (String::new(), lexer.remainder());
    while !rest.starts_with(quote) {
        match take(&mut rest)? {
            '\\' if is_raw => text.extend(['\\', take(&mut rest)?]),
            '\\' => text.extend(escape(&mut rest)?),
            other => text.push(other),
        }
    }
    lexer.bump(lexer.remainder().len() - rest.len() + quote.len());
    Some(text)
}

/// Reads what follows a backslash. An escaped line break stands for no character.
fn escape(rest: &mut &str) -> Option<Option<char>> {
    let octal = rest.bytes().take(3).take_while(|digit| (b'0'..=b'7').contains(digit)).count();
    let (radix, length) = match octal {
        1.. => (8, octal),
        0 => match take(rest)? {
            'x' => (16, 2),
            'u' => (16, 4),
            'U' => (16, 8),
            '\n' => return Some(None),
            quoted @ ('\\' | '\'' | '"') => return Some(Some(quoted)),
            // No key or type has a control character, so it does not matter which this is.
            _ => return Some(Some(char::REPLACEMENT_CHARACTER)),
        },
    };
    let digits;
    (digits, *rest) = rest.split_at_checked(length)?;
    char::from_u32(u32::from_str_radix(digits, radix).ok()?).map(Some)
}

fn take(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}
