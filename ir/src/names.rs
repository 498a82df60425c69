//! Element types and semirings from their names, as people type them.

use std::fmt;
use std::str::FromStr;

use crate::{DType, Semiring};

/// The text names no element type, or no semiring.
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
        find(DType::ALL, DType::name, &short, "element type", text)
    }
}

/// Takes `max-plus`, `max_plus` or `MaxPlus`, and likewise for the others.
impl FromStr for Semiring {
    type Err = ParseNameError;

    fn from_str(text: &str) -> Result<Semiring, ParseNameError> {
        find(Semiring::ALL, Semiring::name, &normalise(text), "semiring", text)
    }
}

fn normalise(text: &str) -> String {
    text.trim().replace(['-', '_', ' '], "").to_ascii_lowercase()
}

fn find<T: Copy>(
    all: &[T],
    name: fn(T) -> &'static str,
    wanted: &str,
    what: &'static str,
    typed: &str,
) -> Result<T, ParseNameError> {
    all.iter().copied().find(|&item| normalise(name(item)) == wanted).ok_or_else(|| {
        let known = all.iter().map(|&item| name(item)).collect();
        ParseNameError { what, found: typed.chars().take(40).collect(), known }
    })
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
