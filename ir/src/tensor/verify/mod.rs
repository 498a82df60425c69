//! The rules that make a program safe to compile.
//!
//! Text written by hand becomes machine code, so nothing here trusts the program:
//!
//! - `types`: the semiring, update and coefficients suit the arithmetic, inputs cast safely to it,
//!   and an op stores in a narrower type only where it rounds each cell once.
//! - `values`: no extent in bytes overflows, no output overlaps itself, and arena values
//!   are dense.
//! - `ops`: each value is assigned once and is complete before it is read,
//!   no index leaves its axis unless padded, volumes fit an `isize`, and regions are well formed.
//! - `exponent`: a program that strips exponents is a tree, so that one count serves all its values.
//! - `placement`: arena values are aligned, and never overlap while they are live.

mod exponent;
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
    types::check(program)?;
    exponent::check(program)
}

/// The first broken rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError {
    pub culprit: Culprit,
    pub fault: Fault,
    pub message: String,
}

/// The part of a program that breaks a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Culprit {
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
        match self.culprit {
            Culprit::Program => {}
            Culprit::Value(value) => write!(f, "value {}: ", value.0)?,
            Culprit::Op(op) => write!(f, "op {op}: ")?,
            Culprit::Region(region) => write!(f, "region {region}: ")?,
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for VerifyError {}

/// Returns a [`VerifyError`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $culprit:expr, $fault:ident, $($message:tt)+) => {
        if !$condition {
            let (fault, message) = (super::Fault::$fault, format!($($message)+));
            return Err(super::VerifyError { culprit: $culprit, fault, message });
        }
    };
}
use require;

/// The largest count, length or distance in bytes. Saturating arithmetic ends above it.
const LIMIT: usize = isize::MAX as usize;
