//! An einsum compiler.

#![allow(dead_code)]

mod bind;
mod codegen;
mod compile;
mod error;
mod lower;
mod path;
mod runtime;
mod schedule;
mod syntax;
mod target;

pub use einsumc_ir::{DType, ParseNameError, Semiring};
pub use error::{Error, ErrorKind, Result};
pub use path::{Candidate, Costs, Objective, Optimize, Path, SearchOptions};
pub use syntax::{Pattern, Spec, Subscript};
pub use target::Isa;
