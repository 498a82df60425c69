//! Contraction order and slicing, over labels and sizes alone.

mod network;
mod tree;

pub(crate) use network::Network;
pub(crate) use tree::Tree;
