//! The tensor IR through its text: round trips, refusals and runs.

mod interpret;
mod text;
mod verify;

use einsumc_ir::tensor::{ParseError, Program};

/// Parses a program whose version line is left out.
fn parse(body: &str) -> Result<Program, ParseError> {
    einsumc_ir::tensor::parse(&format!("einsumc-ir 2 {body}"))
}
