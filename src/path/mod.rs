//! Contraction order and slicing, over labels and sizes alone.
//!
//! `search` splits a network at its parentheses, lets a `strategy` order each part, and has `slice`
//! fit the tree to a memory limit. All searches build on one `forest` and are judged by one `cost`
//! model.

mod anneal;
mod bounded;
mod budget;
mod cost;
mod forest;
mod greedy;
mod groups;
mod json;
mod linear;
mod network;
mod options;
mod random_greedy;
mod report;
mod search;
mod simplify;
mod slice;
mod strategy;
mod subsets;
mod tree;
mod value;
mod windows;

#[cfg(test)]
mod tests;

pub use cost::Costs;
pub(crate) use network::Network;
pub use options::{Candidate, Objective, Optimize, SearchOptions};
pub(crate) use search::{Found, MemoryLimit, Request, search};
pub(crate) use tree::Tree;
pub use value::Path;
pub(crate) use windows::{Window, search_with_windows};
