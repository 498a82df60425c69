//! The loop IR: tiled nests, and the steps that run them.

mod contraction;
mod nest;

pub use contraction::*;
pub use nest::*;
