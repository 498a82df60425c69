//! A caller's ranking of the steps that a greedy search could take.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::forest::{Candidate, CandidateLabels, Forest};
use super::tree::Pair;

/// Compared by address. A cache key holds its function alive, so no other can take the address.
#[derive(Clone)]
pub(super) enum CostFunction {
    OfSizes(Arc<dyn Fn(&Candidate) -> f64 + Send + Sync>),
    OfLabels(Arc<OfLabels>),
}

type OfLabels = dyn Fn(&Candidate, &CandidateLabels<'_>) -> f64 + Send + Sync;

impl CostFunction {
    /// `names` has one for each label of the forest's network, if the function reads labels.
    pub fn cost(&self, forest: &Forest, [a, b]: Pair, names: &[&str]) -> f64 {
        let candidate = forest.candidate(a, b);
        match self {
            CostFunction::OfSizes(cost) => cost(&candidate),
            CostFunction::OfLabels(cost) => {
                cost(&candidate, &forest.candidate_labels([a, b], names))
            }
        }
    }

    fn address(&self) -> *const () {
        match self {
            CostFunction::OfSizes(cost) => Arc::as_ptr(cost).cast(),
            CostFunction::OfLabels(cost) => Arc::as_ptr(cost).cast(),
        }
    }
}

/// The names for a subnetwork that has these `labels` of the whole: none if the whole has none.
pub(super) fn names_of<'a>(labels: &[u32], names: &[&'a str]) -> Vec<&'a str> {
    labels.iter().map_while(|&label| names.get(label as usize).copied()).collect()
}

impl PartialEq for CostFunction {
    fn eq(&self, other: &CostFunction) -> bool {
        self.address() == other.address()
    }
}

impl Eq for CostFunction {}

impl Hash for CostFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

impl fmt::Debug for CostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CostFunction")
    }
}
