//! The exact order of a few tensors, by dynamic programming over all their subsets.

use super::budget::Ticks;
use super::network::{MOST, Network, times};
use super::objective::Objective;
use super::tree::{Pair, depth_first};

/// The cheapest tree, outer products included.
pub(super) fn cheapest(network: &Network, objective: Objective) -> Vec<Pair> {
    let operands = network.inputs.len();
    let mut holders = vec![0; network.sizes.len()];
    for (operand, labels) in network.inputs.iter().enumerate() {
        labels.iter().for_each(|&label| holders[label as usize] |= 1 << operand);
    }
    let mut table = Subsets::default();
    table.reset(operands);
    for ((&holders, &size), is_open) in
        holders.iter().zip(&network.sizes).zip(network.open_labels())
    {
        table.add_label(holders, size as f64, is_open);
    }
    table.measure();
    if objective == Objective::Size {
        let ceiling = table.least_largest();
        table.solve(|elements| if elements <= ceiling { 0.0 } else { f64::INFINITY });
    } else {
        table.solve(|elements| objective.charge(elements));
    }
    // A subset of several operands is the node `operands + subset`.
    let node = |subset: usize| match subset.is_power_of_two() {
        true => subset.ilog2() as usize,
        false => operands + subset,
    };
    depth_first(operands, node((1 << operands) - 1), |id| table.split(id - operands).map(node))
}

/// Whether [`cheapest`] can tell all costs of the network apart.
pub(super) fn is_exact(network: &Network) -> bool {
    network.elements(0..network.sizes.len() as u32) < MOST
}

/// Tables indexed by bit sets of tensors, kept for reuse.
///
/// A step that joins `a` and `b` loops over the labels that either has, less those already summed
/// inside one of them. So its cost is `touched[a | b] / (summed[a] * summed[b])`, in constant time.
#[derive(Default)]
pub(super) struct Subsets {
    /// The product of the sizes of the labels that are summed inside the subset.
    summed: Vec<f64>,
    /// The same for the labels that no other tensor has, summed or not.
    private: Vec<f64>,
    best: Vec<Best>,
    /// One half of the subset's best split.
    halves: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Best {
    cost: f64,
    per_summed: f64,
}

impl Subsets {
    /// What solving for this many tensors takes.
    pub fn work(tensors: usize) -> Ticks {
        0.8 * 3f64.powi(tensors as i32) + 15.0 * 2f64.powi(tensors as i32) + 500.0
    }

    pub fn reset(&mut self, tensors: usize) {
        for products in [&mut self.summed, &mut self.private] {
            products.clear();
            products.resize(1 << tensors, 1.0);
        }
    }

    pub fn add_label(&mut self, holders: usize, size: f64, is_open: bool) {
        if holders == 0 {
            return;
        }
        self.private[holders] = times(self.private[holders], size);
        if !is_open {
            self.summed[holders] = times(self.summed[holders], size);
        }
    }

    /// Spreads each label to all supersets of its holders. Call it after the last label.
    pub fn measure(&mut self) {
        for products in [&mut self.summed, &mut self.private] {
            for level in 0..products.len().ilog2() {
                for block in products.chunks_exact_mut(2 << level) {
                    let (without, with) = block.split_at_mut(1 << level);
                    with.iter_mut().zip(without).for_each(|(with, x)| *with = times(*with, *x));
                }
            }
        }
    }

    /// The least sum of multiply-adds and of the charges for the intermediates' elements.
    pub fn solve(&mut self, charge: impl Fn(f64) -> f64) -> f64 {
        let all = self.summed.len() - 1;
        self.best.clear();
        self.best.extend(self.summed.iter().map(|s| Best { cost: 0.0, per_summed: 1.0 / s }));
        self.halves.resize(all + 1, 0);
        for subset in (1..=all).filter(|subset| !subset.is_power_of_two()) {
            let touched = self.touched(subset);
            let (mut least, mut best_half) = (f64::INFINITY, subset & (subset - 1));
            for half in halves(subset) {
                let (a, b) = (self.best[half], self.best[subset ^ half]);
                let cost = a.cost + b.cost + touched * a.per_summed * b.per_summed;
                if cost < least {
                    (least, best_half) = (cost, half);
                }
            }
            let charged = if subset == all { 0.0 } else { charge(self.elements(subset)) };
            self.best[subset].cost = least + charged;
            self.halves[subset] = best_half as u32;
        }
        self.best[all].cost
    }

    /// The two parts that a subset is best made from, once solved.
    pub fn split(&self, subset: usize) -> [usize; 2] {
        let half = self.halves[subset] as usize;
        [subset ^ half, half]
    }

    /// The least size of the largest intermediate, with room for rounding.
    fn least_largest(&self) -> f64 {
        let all = self.summed.len() - 1;
        let mut largest = vec![0.0; all + 1];
        for subset in (1..=all).filter(|subset| !subset.is_power_of_two()) {
            let parts = halves(subset).map(|half| f64::max(largest[half], largest[subset ^ half]));
            let own = if subset == all { 0.0 } else { self.elements(subset) };
            largest[subset] = parts.fold(f64::INFINITY, f64::min).max(own);
        }
        largest[all] * (1.0 + 1e-12)
    }

    fn touched(&self, subset: usize) -> f64 {
        let all = self.private.len() - 1;
        self.private[all] / self.private[all ^ subset]
    }

    fn elements(&self, subset: usize) -> f64 {
        self.touched(subset) / self.summed[subset]
    }
}

/// One side of each way to split a subset in two: the side without its lowest member.
fn halves(subset: usize) -> impl Iterator<Item = usize> {
    let rest = subset & (subset - 1);
    std::iter::successors(Some(rest), move |half| Some((half - 1) & rest).filter(|&next| next != 0))
}
