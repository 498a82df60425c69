//! The rules that make a program safe to compile.
//!
//! Text written by hand becomes machine code, so nothing here trusts the program:
//!
//! - `types`: the semiring and update suit the arithmetic, inputs cast safely to it, and an op
//!   stores in a narrower type only where it rounds each cell once.
//! - `values`: no extent in bytes overflows, the output does not overlap itself, and arena values
//!   are dense.
//! - `ops`: each value is written once and before it is read, the last op alone writes the output,
//!   no index leaves its axis unless padded, volumes fit an `isize`, and regions are well formed.
//! - `placement`: arena values are aligned, and never overlap while they are live.

mod ops;
mod placement;
mod types;
mod values;

use std::fmt;

pub use types::casts_safely;

use super::{Program, ValueId};

/// Checks every rule, in time near-linear in the program's size.
pub fn verify(program: &Program) -> Result<(), VerifyError> {
    verify_before_placement(program)?;
    placement::check(program)
}

/// Checks every rule but those about arena offsets.
pub fn verify_before_placement(program: &Program) -> Result<(), VerifyError> {
    values::check(program)?;
    ops::check(program)?;
    types::check(program)
}

/// The first broken rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError {
    pub place: Place,
    pub fault: Fault,
    pub message: String,
}

/// The part of a program that breaks a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Program,
    Value(ValueId),
    Op(usize),
    Region(usize),
}

/// The kind of rule that is broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Element types, the semiring and the update do not go together.
    Type,
    /// An operand's strides are unusable.
    Layout,
    /// A size is too large to count.
    Overflow,
    /// Anything else: no correct lowering gives such a program.
    Structure,
}

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place {
            Place::Program => {}
            Place::Value(value) => write!(f, "value {}: ", value.0)?,
            Place::Op(op) => write!(f, "op {op}: ")?,
            Place::Region(region) => write!(f, "region {region}: ")?,
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for VerifyError {}

/// Returns a [`VerifyError`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $place:expr, $fault:ident, $($message:tt)+) => {
        if !$condition {
            let (fault, message) = (super::Fault::$fault, format!($($message)+));
            return Err(super::VerifyError { place: $place, fault, message });
        }
    };
}
use require;

/// The largest count, length or distance in bytes. Saturating arithmetic ends above it.
const LIMIT: usize = isize::MAX as usize;
