//! The tensor IR: `permute`, `reduce` and `contract` ops over strided values, in SSA form.

mod interpret;
mod program;
mod query;
mod scalar;
mod text;
mod verify;

pub use interpret::{Call, Destination, InterpretError, Source, interpret};
pub use program::*;
pub use query::{ARENA_ALIGNMENT, OpKind, row_major_strides};
pub use text::{ParseError, parse};
pub use verify::{Fault, Place, VerifyError, casts_safely, verify, verify_before_placement};
