//! The tensor IR: `permute`, `reduce` and `contract` ops over strided values.

mod coefficient;
mod exponent;
mod interpret;
mod program;
mod query;
mod scalar;
mod text;
mod trace_back;
mod verify;

pub use coefficient::Coefficient;
pub use exponent::{Exponent, Rescaling};
pub use interpret::{Call, Destination, InterpretError, Source, interpret, interpret_stripping};
pub use program::*;
pub use query::{ARENA_ALIGNMENT, OpKind, row_major_strides};
pub use text::{ParseError, parse};
pub use trace_back::trace_back;
pub use verify::{Culprit, Fault, VerifyError, casts_safely, verify, verify_before_placement};
