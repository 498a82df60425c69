//! Starting trees from recursive bisection: cut the network in two where the fewest labels cross,
//! and contract each side first. They suit lattices and random graphs.

use rand::RngExt;

use super::partition::Hypergraph;
use crate::path::budget::{Random, Ticks};
use crate::path::forest::Forest;
use crate::path::greedy::{greedy, memory_added};
use crate::path::network::Network;
use crate::path::tree::Pair;

/// Smaller parts are left to the greedy search.
const SMALLEST_CUT: usize = 10;

pub(super) fn bisect(network: &Network, random: &mut Random, work: &mut Ticks) -> Vec<Pair> {
    // The least share of a part that either side takes. The best balance differs among networks.
    let first_share = random.random_range(0.05..0.48);
    let later_share = random.random_range(0.05..0.48);
    let mut forest = Forest::new(network);
    // Parts are cut from the top down, then contracted from the bottom up.
    let mut parts: Vec<Vec<usize>> = vec![(0..network.inputs.len()).collect()];
    let mut first_halves = Vec::new();
    while let Some(tensors) = parts.get(first_halves.len()) {
        if tensors.len() < SMALLEST_CUT {
            first_halves.push(None);
            continue;
        }
        let least_share = if first_halves.is_empty() { first_share } else { later_share };
        let sides = Hypergraph::new(&forest.subnetwork(tensors)).halve(least_share, random, work);
        let half = |side| tensors.iter().zip(&sides).filter(move |t| *t.1 == side).map(|t| *t.0);
        let halves = [false, true].map(|side| half(side).collect::<Vec<_>>());
        if halves.iter().any(Vec::is_empty) {
            first_halves.push(None);
            continue;
        }
        parts[first_halves.len()] = Vec::new();
        first_halves.push(Some(parts.len()));
        parts.extend(halves);
    }
    let mut results = vec![0; parts.len()];
    for (part, tensors) in parts.iter().enumerate().rev() {
        results[part] = match first_halves[part] {
            Some(half) => forest.join(results[half], results[half + 1]),
            None => forest.graft(tensors, &greedy(&forest.subnetwork(tensors), memory_added)),
        };
    }
    *work += 1000.0 * network.inputs.len() as f64;
    forest.into_steps()
}
