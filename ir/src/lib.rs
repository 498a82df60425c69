//! The intermediate representations of the crate `einsumc`.
//!
//! **This crate is internal.** Its Rust interface changes with every version of einsumc; only the
//! text of the tensor IR is stable.

#![forbid(unsafe_code)]

mod dtype;
pub mod loops;
mod names;
mod semiring;
pub mod tensor;

pub use dtype::{DType, Kind, kind_of, real_type};
pub use names::{ParseNameError, choose};
pub use semiring::{
    Combination, Reduction, Semiring, combination_of, identity_wraps, reduction_of,
};
