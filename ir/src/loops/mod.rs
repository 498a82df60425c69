//! The loop IR: tiled nests, and the steps that run them.

mod contraction;
mod nest;
mod nest_text;
mod nest_verify;
mod steps;

pub use contraction::*;
pub use nest::*;
pub use steps::*;
