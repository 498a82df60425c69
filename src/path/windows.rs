//! Contraction order where operands are read through windows.
//!
//! As a hypergraph, a window `o + k` is two labels, and a tensor that has it seems `K` times as
//! large as it is. But lowering keeps the window folded, as one axis of its own length, until a step
//! meets `o` or `k` in its other operand. Only a search that counts the same way sees that a
//! separable filter is best applied one axis at a time.

use super::cost::Costs;
use super::found::Found;
use super::network::{Network, times};
use super::objective::Objective;
use super::options::Optimize;
use super::request::Request;
use super::search::search;
use super::tree::{Tree, depth_first};
use crate::error::Result;

/// The search tries every split of every subset: 3^10 of them take a few milliseconds.
const MAX_OPERANDS: usize = 10;

/// An axis of an operand that is read at the sum of two labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Window {
    pub operand: usize,
    /// The position and the kernel.
    pub labels: [u32; 2],
    pub length: usize,
}

/// [`search`], for a network that may have windows.
///
/// With windows the tree has no slices: lowering knows the true sizes, and keeps the memory limit.
pub(crate) fn search_with_windows(
    network: &Network,
    windows: &[Window],
    parentheses: &[Vec<usize>],
    request: &Request,
) -> Result<Found> {
    if windows.is_empty() {
        return search(network, parentheses, request);
    }
    let is_prescribed = !parentheses.is_empty()
        || matches!(
            request.optimize,
            Optimize::Steps(_) | Optimize::Path(_) | Optimize::LeftToRight
        );
    let is_small = (3..=MAX_OPERANDS).contains(&network.inputs.len())
        && network.sizes.len() <= Labels::BITS as usize;
    if is_prescribed || !is_small {
        return search(network, parentheses, &Request { memory_limit: None, ..*request });
    }
    request.options.check()?;
    let tree = Model::new(network, windows).cheapest(request.objective);
    Ok(Found {
        costs: Costs::new(network, &tree),
        tree,
        limit: f64::INFINITY,
        is_optimal: request.objective != Objective::Size,
    })
}

/// A set of operands, as bits.
type Operands = usize;
/// A set of labels, as bits.
type Labels = u128;

struct Model<'a> {
    network: &'a Network,
    /// Those that may stay folded, each with the operands whose arrival opens it.
    windows: Vec<(Window, Operands)>,
    /// By subset: all its labels.
    labels: Vec<Labels>,
    /// By subset: its labels outside `windows`.
    plain_labels: Vec<Labels>,
    output: Labels,
}

impl<'a> Model<'a> {
    fn new(network: &'a Network, windows: &[Window]) -> Model<'a> {
        let output = set_of(&network.output);
        let inputs: Vec<Labels> = network.inputs.iter().map(|labels| set_of(labels)).collect();
        let mut plain = inputs.clone();
        let mut foldable = Vec::new();
        for &window in windows {
            let own = set_of(&window.labels);
            let others = (0..inputs.len()).filter(|&i| i != window.operand && inputs[i] & own != 0);
            let (openers, shared) =
                others.fold((0, output), |(o, s), i| (o | 1 << i, s | inputs[i]));
            let overlaps_itself = network.elements(window.labels) > window.length as f64;
            if own & !shared == 0 && overlaps_itself {
                plain[window.operand] &= !own;
                foldable.push((window, openers));
            }
        }
        Model {
            network,
            windows: foldable,
            labels: unions(&inputs),
            plain_labels: unions(&plain),
            output,
        }
    }

    fn cheapest(&self, objective: Objective) -> Tree {
        let operands = self.network.inputs.len();
        let all = self.labels.len() - 1;
        // By subset: the least cost of contracting it, and one side of that last step.
        let mut best = vec![(0.0, 0); all + 1];
        for subset in (1..=all).filter(|subset| !subset.is_power_of_two()) {
            let charge = if subset == all { 0.0 } else { objective.charge(self.elements(subset)) };
            best[subset] = (f64::INFINITY, 0);
            let rest = subset & (subset - 1);
            let mut side = rest;
            while side != 0 {
                let other = subset ^ side;
                let cost = best[side].0 + best[other].0 + self.terms(side, other) + charge;
                if cost < best[subset].0 {
                    best[subset] = (cost, side);
                }
                side = (side - 1) & rest;
            }
        }
        let node = |subset: Operands| match subset.is_power_of_two() {
            true => subset.trailing_zeros() as usize,
            false => operands + subset,
        };
        let steps = depth_first(operands, node(all), |parent| {
            let subset = parent - operands;
            [subset ^ best[subset].1, best[subset].1].map(node)
        });
        Tree { steps, sliced: Vec::new() }.canonical()
    }

    /// The size of a subset's contraction.
    fn elements(&self, subset: Operands) -> f64 {
        self.count(subset, self.kept(subset))
    }

    /// The multiply-adds of the step that joins two subsets.
    fn terms(&self, left: Operands, right: Operands) -> f64 {
        self.count(left | right, self.kept(left) | self.kept(right))
    }

    /// The labels of a subset that are still wanted outside it.
    fn kept(&self, subset: Operands) -> Labels {
        self.labels[subset] & (self.output | self.labels[(self.labels.len() - 1) ^ subset])
    }

    /// The positions that `labels` span within a subset, where a folded window is one axis.
    fn count(&self, subset: Operands, labels: Labels) -> f64 {
        let is_last = subset == self.labels.len() - 1;
        let (mut open, mut folded) = (self.plain_labels[subset], 1.0);
        for (window, openers) in self.windows.iter().filter(|(w, _)| subset & 1 << w.operand != 0) {
            if is_last || subset & openers != 0 {
                open |= set_of(&window.labels);
            } else {
                folded = times(folded, window.length as f64);
            }
        }
        let counted =
            (0..self.network.sizes.len() as u32).filter(|l| (open & labels) >> l & 1 != 0);
        times(folded, self.network.elements(counted))
    }
}

fn set_of(labels: &[u32]) -> Labels {
    labels.iter().fold(0, |set, label| set | 1 << label)
}

/// By subset: the union of its operands' sets.
fn unions(sets: &[Labels]) -> Vec<Labels> {
    let mut unions = vec![0];
    for set in sets {
        unions.extend_from_within(..);
        let half = unions.len() / 2;
        unions[half..].iter_mut().for_each(|union| *union |= set);
    }
    unions
}
