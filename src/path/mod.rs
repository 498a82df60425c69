//! Contraction order and slicing, over labels and sizes alone.

mod cost;
mod forest;
mod greedy;
mod groups;
mod json;
mod linear;
mod network;
mod options;
mod report;
mod search;
mod subsets;
mod tree;
mod value;
mod windows;

pub use cost::Costs;
pub(crate) use network::Network;
pub use options::{Candidate, Objective, Optimize, SearchOptions};
#[allow(unused_imports)]
pub(crate) use search::{Found, MemoryLimit, ProgressHook, Request, search};
pub(crate) use tree::Tree;
pub use value::Path;
#[allow(unused_imports)]
pub(crate) use windows::{Window, search_with_windows};
