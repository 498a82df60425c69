//! Parse failures as messages that say what was expected and what was probably meant.

use std::ops::Range;

use lalrpop_util::ParseError;

use super::builder::Fault;
use super::lexer::Token;
use super::{MAX_OPERANDS, Notation};
use crate::error::{abbreviate, listed};
use crate::{Error, ErrorKind};

pub(super) fn parse_error(
    text: &str,
    notation: Notation,
    error: ParseError<usize, Token<'_>, Fault>,
) -> Error {
    let (place, expected) = match error {
        ParseError::User { error } => return fault(text, error),
        ParseError::UnrecognizedToken { token: (start, _, end), expected } => {
            (start..end, expected)
        }
        ParseError::ExtraToken { token: (start, _, end) } => (start..end, Vec::new()),
        ParseError::UnrecognizedEof { location, expected } => (location..location, expected),
        ParseError::InvalidToken { location } => (location..location, Vec::new()),
    };
    let found = match &text[place.clone()] {
        "" => "the end of the spec".to_owned(),
        token => format!("'{}'", abbreviate(token).escape_debug()),
    };
    let expected: Vec<String> = expected.iter().map(|name| terminal(name, notation)).collect();
    let message = match expected[..] {
        [] => format!("expected the end of the spec, found {found}"),
        _ => format!("expected {}, found {found}", listed(&expected, "or")),
    };
    let help = odd_character(&text[place.clone()])
        .or_else(|| hint(text, notation, &place).map(str::to_owned))
        .or_else(|| odd_character(text));
    Error::new(ErrorKind::Syntax, message).at(text, place).with_help(help)
}

/// Points out the first character of `text` that word processors and keyboards put in place of
/// the one that was meant.
pub(crate) fn odd_character(text: &str) -> Option<String> {
    text.chars().find_map(|c| {
        let advice = match c {
            '→' | '⟶' | '➔' | '➝' | '↦' => "is not the arrow '->'",
            '⇒' | '⟹' => "is not the arrow '=>'",
            '\u{2010}'..='\u{2015}' | '−' | '－' => "is not the '-' of '->'",
            '＞' | '›' => "is not the '>' of an arrow",
            '…' | '⋯' => "is not the three dots '...'",
            '，' | '、' | '‚' => "is not the comma ','",
            '；' | '\u{37e}' => "is not the semicolon ';'",
            '（' | '）' => "is not an ASCII parenthesis",
            '×' | '∗' | '·' => "is not the star '*'",
            '‘' | '’' | '“' | '”' => "is a quotation mark; remove it",
            '\u{a0}' | '\u{202f}' => "is a no-break space; remove it",
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
                "is invisible; remove it"
            }
            _ if !c.is_ascii() && c.is_whitespace() => "is not an ASCII space; remove it",
            _ => return None,
        };
        Some(format!("the character {c:?} (U+{:04X}) {advice}", u32::from(c)))
    })
}

fn terminal(name: &str, notation: Notation) -> String {
    match (name, notation) {
        ("NAME", Notation::Letters) => "a label".to_owned(),
        ("NAME", Notation::AffineLetters) => "a letter".to_owned(),
        ("NAME", _) => "a name".to_owned(),
        ("NUMBER", _) => "an integer".to_owned(),
        _ => name.replace('"', "'"),
    }
}

fn hint(text: &str, notation: Notation, place: &Range<usize>) -> Option<&'static str> {
    let found = &text[place.clone()];
    let before = text[..place.start].trim_end();
    let is_name = found.starts_with(char::is_alphanumeric);
    let axis_so_far = before.rsplit([',', ';', '|', '>']).next().unwrap_or_default();
    let is_arithmetic = |part: &str| part.contains(['*', '+', '<', '=']);
    Some(match notation {
        _ if found == "^" || found == "&" => "'^' and '&' are reserved, and have no meaning yet",
        Notation::Letters | Notation::Lists
            if found == ";" || found == "|" || is_arithmetic(found) =>
        {
            "this belongs to the affine notation, whose specs have the form 'a; b => c'"
        }
        Notation::Letters | Notation::Lists if found.starts_with('.') => {
            "an ellipsis is exactly three dots"
        }
        Notation::Lists if is_name && before.rfind('[') <= before.rfind(']') => {
            "write every tensor as a list, such as '[i,j]'"
        }
        Notation::Letters | Notation::Lists => return None,
        _ if found == "(" => "only the NumPy notations order their operands by parentheses",
        _ if found.starts_with("..") && axis_so_far.contains("..") => {
            "a row can have only one row variable"
        }
        Notation::AffineLetters if is_name && axis_so_far.contains("..") => {
            "in a spec with no comma each letter is a name; add a comma to use longer ones"
        }
        Notation::AffineLetters => return None,
        _ if found != "=>" && is_arithmetic(found) || is_arithmetic(axis_so_far) => {
            "a stride is written '2*o' or '2*o+1'; a window is stride, marker, offset and kernel, \
             as in '2*o<+1+3*k'"
        }
        _ if is_name => "in a spec with any of ', * + < =', commas separate the axes",
        _ => return None,
    })
}

fn fault(text: &str, fault: Fault) -> Error {
    let (kind, span, message) = match fault {
        Fault::HugeNumber(span) => (ErrorKind::Syntax, span, "this integer is too large".into()),
        Fault::HugeLabel(span) => {
            (ErrorKind::Syntax, span, format!("an integer label can be at most {}", u32::MAX))
        }
        Fault::TooManyOperands(span) => {
            (ErrorKind::Limit, span, format!("a spec can have at most {MAX_OPERANDS} operands"))
        }
        Fault::TooDeep(span) => {
            (ErrorKind::Limit, span, format!("parentheses can nest at most {MAX_OPERANDS} deep"))
        }
    };
    Error::new(kind, message).at(text, span.range())
}
