//! The values of flags, as people type them.

use einsumc::Optimize;

/// One shape for each operand.
#[derive(Clone, Debug, PartialEq)]
pub struct Shapes(pub Vec<Vec<usize>>);

#[derive(Clone, Debug, PartialEq)]
pub enum Param {
    Number(String, usize),
    UsePadding(bool),
}

/// `2x3,3x4`, `2 × 3; 3X4`, or Python's `(2, 3), (3,), ()`.
pub fn shapes(text: &str) -> Result<Shapes, String> {
    lists(text).map(Shapes).map_err(|fault| format!("{fault}; write shapes as 2x3,3x4,()"))
}

/// The name of a search, or a path's steps as NumPy lists them.
pub fn optimize(text: &str) -> Result<Optimize, String> {
    if !text.trim_start().starts_with(['(', '[']) {
        return text.parse().map_err(|error: einsumc::Error| error.to_string());
    }
    lists(text).map(Optimize::Steps).map_err(|fault| format!("{fault}; write steps as (1,2),(0,1)"))
}

/// `256MiB`, `1G`, `1.5 GB` or `4096`. As in coreutils, only `kB`, `MB` and so on are decimal.
pub fn bytes(text: &str) -> Result<usize, String> {
    let advice = || "write a size as 4096, 256MiB, 1G or 1.5GB".to_owned();
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let prefix = unit.chars().next().and_then(|first| "kmgtp".find(first));
    let scale = match prefix.map(|position| (position as i32 + 1, &unit[1..])) {
        None if ["", "b", "byte", "bytes"].contains(&unit) => 1.0,
        Some((power, "" | "i" | "ib")) => 1024f64.powi(power),
        Some((power, "b")) => 1000f64.powi(power),
        _ => return Err(advice()),
    };
    let number: f64 = number.trim().replace('_', "").parse().map_err(|_| advice())?;
    if number >= 0.0 { Ok((number * scale).round() as usize) } else { Err(advice()) }
}

/// `k=3`
pub fn assignment(text: &str) -> Result<(String, usize), String> {
    let (name, value) = name_and_value(text)?;
    Ok((name.to_owned(), number(value)?))
}

/// `stride=2` or `use_padding=true`
pub fn param(text: &str) -> Result<Param, String> {
    let (name, value) = name_and_value(text)?;
    if name.replace('-', "_") != "use_padding" {
        return Ok(Param::Number(name.to_owned(), number(value)?));
    }
    match value.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(Param::UsePadding(true)),
        "false" | "no" | "off" | "0" => Ok(Param::UsePadding(false)),
        _ => Err("use_padding is true or false".to_owned()),
    }
}

fn name_and_value(text: &str) -> Result<(&str, &str), String> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some(("", _)) | None => Err("expected a name, '=' and a value".to_owned()),
        Some(pair) => Ok(pair),
    }
}

/// Lists of numbers, each either in brackets or joined by `x`.
fn lists(text: &str) -> Result<Vec<Vec<usize>>, String> {
    let text = text.trim();
    // Python prints a list of tuples inside one more pair of brackets.
    let is_outer = |inner: &&str| {
        let first_bracket = inner.matches(['(', '[', ')', ']']).next();
        matches!(first_bracket, Some("(" | "["))
    };
    let text = bracketed(text).filter(is_outer).unwrap_or(text);

    let mut is_inside = false;
    let ends_list = |c| {
        is_inside = matches!(c, '(' | '[') || is_inside && !matches!(c, ')' | ']');
        !is_inside && matches!(c, ',' | ';')
    };
    text.trim_end().split_terminator(ends_list).map(list).collect()
}

fn list(text: &str) -> Result<Vec<usize>, String> {
    const TIMES: [char; 4] = ['x', 'X', '×', '*'];
    match bracketed(text.trim()) {
        Some(inner) => {
            let parts = inner.trim().split_terminator(',');
            parts.flat_map(|part| part.split(TIMES)).map(number).collect()
        }
        None => text.split(TIMES).map(number).collect(),
    }
}

fn bracketed(text: &str) -> Option<&str> {
    let inside = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    inside('(', ')').or_else(|| inside('[', ']'))
}

fn number(text: &str) -> Result<usize, String> {
    let text = text.trim();
    text.replace('_', "").parse().map_err(|error: std::num::ParseIntError| match error.kind() {
        std::num::IntErrorKind::Empty => "a number is missing".to_owned(),
        std::num::IntErrorKind::PosOverflow => format!("{text:.40} is too large"),
        _ => format!("'{text:.40}' is not a whole number of 0 or more"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_in_every_spelling() {
        let spellings = [
            "2x3,4,()",
            " 2 X 3 , 4 , ( ) ",
            "2×3;4;[]",
            "2*3,4,(),",
            "(2, 3), (4,), ()",
            "[(2, 3), (4,), ()]",
            "[[2,3],[4],[]]",
        ];
        for text in spellings {
            assert_eq!(shapes(text), Ok(Shapes(vec![vec![2, 3], vec![4], vec![]])), "{text}");
        }
        assert_eq!(shapes("(2, 3)"), Ok(Shapes(vec![vec![2, 3]])));
    }

    #[test]
    fn doubtful_shapes_are_refused() {
        for text in ["2x3 3x4", "2x", "2,,3", "-2", "2.5", "(2,3", "99999999999999999999"] {
            assert!(shapes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_are_binary_unless_they_end_in_a_bare_b() {
        let sizes = [
            ("4096", 4096),
            ("256MiB", 256 << 20),
            ("1G", 1 << 30),
            (" 1.5 gib ", 3 << 29),
            ("2kB", 2000),
            ("1e6", 1_000_000),
        ];
        for (text, expected) in sizes {
            assert_eq!(bytes(text), Ok(expected), "{text}");
        }
        for text in ["", "G", "-1M", "1,5G", "1 parsec", "nan", "1é"] {
            assert!(bytes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn steps_are_a_way_to_optimize() {
        assert_eq!(optimize("[(1, 2), (0, 1)]"), Ok(Optimize::Steps(vec![vec![1, 2], vec![0, 1]])));
        assert_eq!(optimize("Greedy"), Ok(Optimize::Greedy));
    }
}
