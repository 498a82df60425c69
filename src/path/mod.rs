//! Contraction order and slicing, over labels and sizes alone.
//!
//! `search` splits a network at its parentheses, and lets a `strategy` order each part. Under a
//! memory limit `slice` makes that tree fit, and `anneal` then looks for one that slices better. All
//! searches build on one `forest` and are judged by one `cost` model.
//!
//! A file imports only those before it in this list:
//!
//! 1. Trees: `network`, `post_order`, `tree`, `linear`, `groups`, `forest`.
//! 2. Their costs: `objective`, `cost`.
//! 3. A path as a value: `found`, `json`, `report`, `value`.
//! 4. What a search is given: `cost_function`, `options`, `request`, `budget`.
//! 5. Searches: `greedy`, `random_greedy`, `simplify`, `subsets`, `bounded`, `slice`, `anneal`.
//! 6. The choice among them: `strategy`, `search`, `windows`.

mod anneal;
mod bounded;
mod budget;
mod cost;
mod cost_function;
mod forest;
mod found;
mod greedy;
mod groups;
mod json;
mod linear;
mod network;
mod objective;
mod options;
mod post_order;
mod random_greedy;
mod report;
mod request;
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
pub(crate) use forest::Forest;
pub use forest::{Candidate, CandidateLabels};
pub(crate) use found::Found;
pub(crate) use network::Network;
pub use objective::Objective;
pub use options::{Optimize, SearchOptions};
pub(crate) use post_order::{Footprint, frugal_post_order, post_order};
pub(crate) use request::{MemoryLimit, Request};
pub(crate) use tree::{MOST_SLICES, Tree};
pub use value::Path;
pub(crate) use windows::{Window, search_with_windows};
