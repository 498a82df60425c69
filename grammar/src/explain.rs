//! Parse failures as messages that say what was expected and what was probably meant.

use std::ops::Range;

use lalrpop_util::ParseError;

use crate::builder::Fault;
use crate::confusable;
use crate::error::{Error, ErrorKind};
use crate::lexer::{Token, without_comments};
use crate::limits::{MAX_OPERANDS, MAX_STATEMENTS, MAX_TERMS};
use crate::notation::Notation;
use crate::wording::{abbreviate, listed};

pub(crate) fn parse_error(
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
        "" if notation == Notation::Equations => "the end of the line".to_owned(),
        "" => "the end of the spec".to_owned(),
        token => format!("'{}'", abbreviate(token).escape_debug()),
    };
    let expected: Vec<String> = expected.iter().map(|name| terminal(name, notation)).collect();
    let message = match expected[..] {
        [] => format!("expected the end of the spec, found {found}"),
        _ => format!("expected {}, found {found}", listed(&expected, "or")),
    };
    let code = (notation == Notation::Equations).then(|| without_comments(text));
    let code = code.as_deref().unwrap_or(text);
    let help = confusable::describe_first(&text[place.clone()])
        .or_else(|| confusable::describe_first(code))
        .or_else(|| hint(code, notation, &place).map(str::to_owned));
    Error::new(ErrorKind::Syntax, message).at(text, place).with_help(help)
}

fn terminal(name: &str, notation: Notation) -> String {
    match (name, notation) {
        ("NAME", Notation::Letters) => "a label".to_owned(),
        ("NAME", Notation::AffineLetters) => "a letter".to_owned(),
        ("NAME", _) => "a name".to_owned(),
        ("DECIMAL", _) => "a number".to_owned(),
        ("LINE_END", _) => "the end of the line".to_owned(),
        ("NUMBER", _) => "an integer".to_owned(),
        _ => name.replace('"', "'"),
    }
}

fn hint(text: &str, notation: Notation, place: &Range<usize>) -> Option<&'static str> {
    let found = text.get(place.clone())?;
    let before = text[..place.start].trim_end();
    let is_name = found.starts_with(char::is_alphanumeric);
    let axis_so_far = before.rsplit([',', ';', '|', '>']).next().unwrap_or_default();
    let is_arithmetic = |part: &str| part.contains(['*', '+', '<', '=']);
    Some(match notation {
        Notation::Equations => return equation_hint(text, place),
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

/// `code` has no comments, and `\n` for every line break.
fn equation_hint(code: &str, place: &Range<usize>) -> Option<&'static str> {
    let (found, after) = (&code[place.clone()], &code[place.end..]);
    let before = code[..place.start].trim_end();
    let starts_line = code[before.len()..place.start].contains('\n');
    let follows_name = before.ends_with(char::is_alphabetic) && !starts_line;
    let is_in_brackets = before.rfind('[') > before.rfind(']');
    let is_operand = found.starts_with(char::is_alphanumeric);
    Some(match found {
        _ if is_in_brackets && is_operand && follows_name => "commas separate the axes",
        _ if is_in_brackets && !found.is_empty() => {
            "an axis is a label, a position from 0, a stride such as '2*o+1' or a window such as 'o<+k'"
        }
        _ if is_in_brackets => return None,
        "+" | "-" | "*" if after.starts_with('=') => {
            "a name is assigned once, so write all its terms in one statement"
        }
        _ if found == "\\" || starts_line && matches!(found, "+" | "-" | "*") => {
            "to continue a statement, end its line with the operator"
        }
        _ if found == "^" || found == "*" && before.ends_with('*') => {
            "there are no powers; repeat the factor"
        }
        "(" if !follows_name => {
            "parentheses do not group; give the sum a name in a statement of its own"
        }
        "/" => "there is no division; multiply by a decimal number",
        ";" => "each statement has a line of its own",
        _ if follows_name => "every name takes its axes in brackets, and a scalar is 'name[]'",
        _ if is_operand && !starts_line && !before.is_empty() => "write '*' between factors",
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
        Fault::TooManyStatements(span) => {
            (ErrorKind::Limit, span, format!("there can be at most {MAX_STATEMENTS} statements"))
        }
        Fault::TooManyTerms(span) => {
            (ErrorKind::Limit, span, format!("there can be at most {MAX_TERMS} terms in all"))
        }
        Fault::UnknownFunction(span) => {
            (ErrorKind::Syntax, span, "the only function is 'conj', and axes go in '[]'".into())
        }
        Fault::HugeCoefficient(span) => {
            (ErrorKind::Syntax, span, "the numbers of this term are too large for an f64".into())
        }
        Fault::TooDeep(span) => {
            (ErrorKind::Limit, span, format!("parentheses can nest at most {MAX_OPERANDS} deep"))
        }
    };
    Error::new(kind, message).at(text, span.range())
}
