//! What a search returns.

use super::cost::Costs;
use super::network::Network;
use super::tree::Tree;

/// The outcome of a search.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub tree: Tree,
    pub costs: Costs,
    /// The bound on the peak, in elements, that the costs were counted under.
    pub limit: f64,
    /// Whether no tree that obeys the parentheses is better by the objective.
    pub is_optimal: bool,
}

/// A search's outcome with all that is needed to show it.
#[derive(Debug)]
pub(super) struct Described {
    pub network: Network,
    /// Indexed by label.
    pub names: Vec<String>,
    pub found: Found,
}
