//! The loop IR: tiled nests, and the steps that run them.

mod contraction;
mod nest;
mod nest_text;
mod nest_verify;

pub use contraction::*;
pub use nest::*;
