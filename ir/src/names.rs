//! Choices from their names, as people type them.

use std::fmt;
use std::str::FromStr;

use crate::{DType, Semiring};

/// The text names none of the choices, which the message lists. `?` turns it into einsumc's `Error`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseNameError {
    what: &'static str,
    found: String,
    known: Vec<&'static str>,
}

/// Takes this crate's names (`f64`, `complex128`), NumPy's (`float64`, `uint8`, `double`) and
/// `c64` or `c128`, in any case. The number is always in bits.
impl FromStr for DType {
    type Err = ParseNameError;

    fn from_str(text: &str) -> Result<DType, ParseNameError> {
        let name = normalise(text);
        let short = match name.as_str() {
            "boolean" => "bool".to_owned(),
            "half" => "f16".to_owned(),
            "single" => "f32".to_owned(),
            "double" => "f64".to_owned(),
            "c64" => "complex64".to_owned(),
            "c128" => "complex128".to_owned(),
            _ => name.replace("float", "f").replace("uint", "u").replace("int", "i"),
        };
        let choices = DType::ALL.iter().map(|&dtype| (dtype.name(), dtype));
        choose("element type", &short, choices)
            .map_err(|error| ParseNameError { found: quote(text), ..error })
    }
}

/// Takes `max-plus`, `max_plus` or `MaxPlus`, and likewise for the others.
impl FromStr for Semiring {
    type Err = ParseNameError;

    fn from_str(text: &str) -> Result<Semiring, ParseNameError> {
        choose("semiring", text, Semiring::ALL.iter().map(|&semiring| (semiring.name(), semiring)))
    }
}

/// The choice that `text` names, in any case and with any of `-`, `_` and spaces between its words.
pub fn choose<T>(
    what: &'static str,
    text: &str,
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> Result<T, ParseNameError> {
    let (wanted, mut known) = (normalise(text), Vec::new());
    for (name, choice) in choices {
        if normalise(name) == wanted {
            return Ok(choice);
        }
        known.push(name);
    }
    Err(ParseNameError { what, found: quote(text), known })
}

fn normalise(text: &str) -> String {
    text.trim().replace(['-', '_', ' '], "").to_ascii_lowercase()
}

fn quote(text: &str) -> String {
    text.chars().take(40).collect()
}

impl fmt::Display for ParseNameError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ParseNameError { what, found, known } = self;
        write!(f, "unknown {what} '{found}'; expected one of {}", known.join(", "))
    }
}

impl std::error::Error for ParseNameError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_reads_back() {
        for &dtype in DType::ALL {
            assert_eq!(dtype.name().parse(), Ok(dtype));
        }
        for &semiring in Semiring::ALL {
            assert_eq!(semiring.name().parse(), Ok(semiring));
        }
    }

    #[test]
    fn other_spellings_are_taken() {
        use DType::*;
        let spellings = [
            (" Float64 ", F64),
            ("BFLOAT16", Bf16),
            ("uint8", U8),
            ("int16", I16),
            ("C128", Complex128),
        ];
        for (text, dtype) in spellings {
            assert_eq!(text.parse(), Ok(dtype));
        }
        assert_eq!("Max_Plus".parse(), Ok(Semiring::MaxPlus));
    }

    #[test]
    fn a_name_whose_width_depends_on_the_language_is_refused() {
        for text in ["float", "int", "complex", "c32", ""] {
            let message = text.parse::<DType>().unwrap_err().to_string();
            assert!(message.contains("expected one of bool, i8"), "{message}");
        }
    }
}
