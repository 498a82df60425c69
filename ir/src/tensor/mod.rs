//! The tensor IR: `permute`, `reduce` and `contract` ops over strided values, in SSA form.

mod program;

pub use program::*;
