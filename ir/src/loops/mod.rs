//! The loop IR: tiled nests, and the steps that run them.

mod contraction;
mod generic;
mod generic_verify;
mod group;
mod nest;
mod nest_text;
mod nest_verify;
mod readahead;
mod registers;
mod steps;
mod summation;
mod triangle;

pub use contraction::*;
pub use generic::*;
pub use group::*;
pub use nest::*;
pub use readahead::*;
pub use registers::*;
pub use steps::*;
pub use summation::*;
pub use triangle::*;
