//! Greedy slicing of a finished tree: holding some labels at one position at a time, until the
//! intermediates fit a limit.

use super::cost::{Costs, Profile, Rated, STEP_MULTIPLY_ADDS, Score};
use super::forest::Forest;
use super::network::Network;
use super::objective::Objective;
use super::tree::Pair;

/// A label that is in a smaller share of the excess than this is sliced only for want of a better.
const LEAST_COVER: f64 = 1e-3;
/// Choosing one label takes a pass over the tree. Once the passes have visited this many operands,
/// labels are taken in ever larger batches, so that a long network with many peaks stays quick.
const PATIENCE: usize = 100_000;
/// Keeps weighing the labels linear in the size of the network.
const MOST_LABELS_WEIGHED: usize = 128;

/// What a sliced tree must keep to.
#[derive(Clone, Copy)]
pub(super) struct Limit<'a> {
    /// Bounds the peak.
    pub elements: f64,
    /// Labels that must not be sliced.
    pub whole_labels: &'a [u32],
}

impl Limit<'_> {
    /// For each label, whether slicing it is allowed and shrinks anything.
    pub fn sliceable(self, network: &Network) -> Vec<bool> {
        let mut is_sliceable: Vec<bool> = network.sizes.iter().map(|&size| size > 1).collect();
        self.whole_labels.iter().for_each(|&label| is_sliceable[label as usize] = false);
        is_sliceable
    }
}

/// Chooses labels to slice.
#[derive(Clone, Copy)]
pub(super) struct Slicer<'a> {
    pub network: &'a Network,
    /// `Time` or `Flops`: under a limit, the size is no longer what there is to minimise.
    pub objective: Objective,
    pub limit: Limit<'a>,
}

impl Slicer<'_> {
    /// The tree in its most frugal order. If it does not fit, its score is the worst.
    pub fn rate(self, steps: &[Pair], sliced: Vec<u32>) -> Rated {
        let steps = Profile::new(&self.network.slice(&sliced), steps).frugal_order();
        let costs = Costs::within(self.network, &steps, &sliced, self.limit.elements);
        let score = if self.fits(&costs) { self.objective.score(&costs) } else { Score::WORST };
        Rated { steps, sliced, costs, score }
    }

    pub fn fits(self, costs: &Costs) -> bool {
        costs.peak <= self.limit.elements
    }

    /// Slices more labels until the tree fits, or until no more can help. The first `kept` of its
    /// labels stay sliced, needed or not.
    pub fn fit(self, mut tree: Rated, kept: usize) -> Rated {
        let (mut visited, mut batch) = (0, 1);
        while !self.fits(&tree.costs) {
            let labels = self.ranked_labels(&tree);
            if labels.is_empty() {
                return tree;
            }
            tree.sliced.extend(labels.into_iter().take(batch));
            tree = self.rate(&tree.steps, tree.sliced);
            visited += self.network.inputs.len();
            batch *= if visited < PATIENCE { 1 } else { 2 };
        }
        self.prune(tree, kept)
    }

    /// Puts back the labels, after the first `kept`, that others have made needless.
    fn prune(self, mut tree: Rated, kept: usize) -> Rated {
        for place in (kept..tree.sliced.len()).rev().take(PATIENCE / self.network.inputs.len()) {
            let mut sliced = tree.sliced.clone();
            sliced.remove(place);
            let without = self.rate(&tree.steps, sliced);
            // Slices of a label that every step has cost nothing, but fewer still run better.
            let margin = 1.0 + 1e-9;
            if self.fits(&without.costs)
                && without.costs.multiply_adds <= tree.costs.multiply_adds * margin
            {
                tree = without;
            }
        }
        tree
    }

    /// The labels that can be sliced, from the one that shrinks the intermediates most for the
    /// work that it repeats.
    fn ranked_labels(self, tree: &Rated) -> Vec<u32> {
        let slice = self.network.slice(&tree.sliced);
        let shares = self.shares(&slice, &tree.steps);
        let needed = (tree.costs.peak / self.limit.elements).ln().max(0.1);
        let price = |label: usize| {
            let (share, size) = (shares[label], slice.sizes[label] as f64);
            let repeated = (share.cost + size * (1.0 - share.cost).max(0.0)).ln().max(0.0);
            let shrunk = -((1.0 - share.excess).max(0.0) + share.excess / size).ln();
            // Where slicing repeats nothing, fewer and larger slices still run better.
            let price = (repeated + 0.01 * size.ln()) / shrunk.min(needed);
            if share.excess >= LEAST_COVER { (false, price) } else { (true, -share.excess) }
        };
        let sliceable = self.limit.sliceable(&slice).into_iter().zip(0..).filter(|(is, _)| *is);
        let mut prices: Vec<_> =
            sliceable.map(|(_, label)| (price(label as usize), label)).collect();
        prices.sort_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        prices.into_iter().map(|(_, label)| label).collect()
    }

    /// For each label, its share of the cost and of the memory that is over the limit.
    fn shares(self, slice: &Network, steps: &[Pair]) -> Vec<Share> {
        let profile = Profile::new(slice, steps);
        // Steps near the peak count most, so each is weighted by a power of its live elements.
        let live: Vec<f64> = profile.live().collect();
        let peak = live.iter().copied().fold(1.0, f64::max);
        let mut pressure_before = vec![0.0];
        for (step, &live) in live.iter().enumerate() {
            let pressure = if live > self.limit.elements { (live / peak).powi(2) } else { 0.0 };
            pressure_before.push(pressure_before[step] + pressure);
        }

        let (mut shares, mut total) = (vec![Share::default(); slice.sizes.len()], Share::default());
        let mut last_step = vec![usize::MAX; slice.sizes.len()];
        let mut forest = Forest::new(slice);
        for (step, (&[a, b], sizes)) in steps.iter().zip(&profile.sizes).enumerate() {
            total.cost += sizes.multiply_adds;
            total.cost += if self.objective == Objective::Time { STEP_MULTIPLY_ADDS } else { 0.0 };
            for tensor in [a, b] {
                let made = tensor.checked_sub(slice.inputs.len()).unwrap_or(step);
                let excess =
                    profile.held[tensor] * (pressure_before[step + 1] - pressure_before[made]);
                let charge = self.objective.charge(forest.elements(tensor));
                total.excess += excess;
                total.cost += charge;
                for label in forest.labels(tensor).take(MOST_LABELS_WEIGHED) {
                    let is_new = std::mem::replace(&mut last_step[label as usize], step) != step;
                    let share = &mut shares[label as usize];
                    share.excess += excess;
                    share.cost += charge + if is_new { sizes.multiply_adds } else { 0.0 };
                }
            }
            forest.join(a, b);
        }
        let relative =
            |s: &Share| Share { cost: s.cost / total.cost, excess: s.excess / total.excess };
        shares.iter().map(relative).collect()
    }
}

#[derive(Clone, Copy, Default)]
struct Share {
    cost: f64,
    excess: f64,
}
