//! The parser of the crate `einsumc`, which its library and its `einsum!` macro share.
//!
//! **This crate is internal.** Its interface changes with every version of einsumc.

#![forbid(unsafe_code)]

pub mod ast;
mod builder;
mod check;
pub mod confusable;
pub mod diagnostic;
pub mod error;
mod explain;
mod lexer;
pub mod limits;
pub mod notation;
pub mod parse;
pub mod wording;
