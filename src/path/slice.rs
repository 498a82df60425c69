//! Slicing: holding some labels at one position at a time, until the intermediates fit a limit.

use rand::RngExt;

use super::anneal::{self, Rules, Run};
use super::budget::{Budget, Random, Work, random};
use super::cost::{Profile, STEP_MULTIPLY_ADDS};
use super::forest::Forest;
use super::groups::Pins;
use super::tree::Step;
use super::{Costs, Network, Objective, Tree};

/// At a microsecond each, more slices than this would take a decade.
const MOST_SLICES: f64 = (1u64 << 48) as f64;
/// A label that is in a smaller share of the excess than this is not worth its slices.
const LEAST_COVER: f64 = 1e-3;
/// Keeps a refusal prompt on a long network, whose many peaks no few labels lower: labels in a row
/// that hardly help are given up once their number times that of the operands reaches this.
const PATIENCE: usize = 100_000;
/// How many variations on the best tree are tried at a time.
const VARIATIONS: usize = 4;
/// The work is split among about this many trials.
const AIMED_TRIALS: f64 = 32.0;
/// The first rounds start afresh from the unsliced tree, and the others vary the best.
const FRESH_ROUNDS: usize = 2;
/// No number of slices could save a tensor with more labels.
const MOST_LABELS_WEIGHED: usize = 128;

/// Chooses labels to slice.
#[derive(Clone, Copy)]
pub(super) struct Slicer<'a> {
    pub network: &'a Network,
    /// `Time` or `Flops`: under a limit, the size is no longer what there is to minimise.
    pub objective: Objective,
    /// On the peak, in elements.
    pub limit: f64,
    pub whole_labels: &'a [u32],
    /// The subtrees that must stay when a tree is reshaped.
    pub pins: &'a Pins,
}

/// A tree in its most frugal order, with its costs.
#[derive(Clone)]
pub(super) struct Sliced {
    pub tree: Tree,
    pub costs: Costs,
}

impl Slicer<'_> {
    pub fn rate(self, steps: &[Step], sliced: Vec<u32>) -> Sliced {
        let steps = Profile::new(&self.network.slice(&sliced), steps).frugal_order();
        let tree = Tree { steps, sliced };
        Sliced { costs: Costs::new(self.network, &tree), tree }
    }

    pub fn fits(self, sliced: &Sliced) -> bool {
        sliced.costs.peak <= self.limit
    }

    /// Slices in an order that does not depend on the limit, so that there is one least limit that
    /// works. If the limit is below that, returns it.
    pub fn slice_regardless(self, mut current: Sliced) -> Result<Sliced, f64> {
        let (mut least, mut wasted) = (current.costs.peak, 0);
        while !self.fits(&current) {
            if wasted >= PATIENCE {
                return Err(least);
            }
            let label = Slicer { limit: 0.0, ..self }.choose(&current, || 1.0).ok_or(least)?;
            current = self.with_label(current, label);
            let has_helped = current.costs.peak < 0.9 * least;
            wasted = if has_helped { 0 } else { wasted + self.network.inputs.len() };
            least = least.min(current.costs.peak);
        }
        Ok(current)
    }

    /// Slices a tree without changing its shape. Returns that, or `fallback` if it is better.
    pub fn slice(self, mut current: Sliced, fallback: Sliced) -> Sliced {
        let given = current.tree.sliced.len();
        while !self.fits(&current) {
            let Some(label) = self.choose(&current, || 1.0) else { return fallback };
            current = self.with_label(current, label);
        }
        self.better(self.prune(current, given), fallback)
    }

    /// Slices `start` while reshaping it, then varies the best tree for as long as `allowance` says
    /// that its costs justify.
    pub fn optimise(
        self,
        start: &Sliced,
        mut best: Sliced,
        allowance: impl Fn(&Costs) -> Work,
        seed: u64,
        budget: Budget,
    ) -> Sliced {
        let mut spent = 0.0;
        for round in 0.. {
            let allowed = allowance(&best.costs);
            let least =
                anneal::sweep_work(self.network, 20.0 * (1.0 + best.tree.sliced.len() as f64));
            let most = anneal::sweep_work(self.network, 20_000.0);
            let work = (allowed / AIMED_TRIALS).min(most).max(least);
            budget.report(spent / allowed);
            spent += work * VARIATIONS as f64;
            if spent > allowed || budget.is_spent() {
                break;
            }
            let trees = budget.run_trials(VARIATIONS, work, |trial| {
                let mut random = random(seed, round * VARIATIONS + trial);
                let from = if round < FRESH_ROUNDS {
                    start.clone()
                } else {
                    self.loosen(&best, &mut random)
                };
                self.descend(from, work, &mut random, budget)
            });
            best = trees.into_iter().flatten().fold(best, |best, tree| self.better(best, tree));
        }
        best
    }

    /// Takes turns to slice a label and to let the tree adapt to that.
    fn descend(
        self,
        mut current: Sliced,
        work: Work,
        random: &mut Random,
        budget: Budget,
    ) -> Option<Sliced> {
        let halvings = (current.costs.peak / self.limit).log2().clamp(0.0, 48.0);
        let run = Run { hottest: random.random_range(0.08..0.3), work: work / (2.0 + halvings) };
        // The largest intermediate is live together with at least one more.
        let ceiling = self.limit / random.random_range(1.5..3.0);
        while !self.fits(&current) && !budget.is_spent() {
            let label = self.choose(&current, || random.random_range(1.0..1.5))?;
            current = self.with_label(current, label);
            current = self.reshape(current, ceiling, run, random, budget);
        }
        let current = self.prune(Some(current).filter(|current| self.fits(current))?, 0);
        let polished = self.reshape(current.clone(), ceiling, run, random, budget);
        Some(if self.fits(&polished) { self.better(current, polished) } else { current })
    }

    /// Anneals one slice, letting no intermediate grow past the largest or the `ceiling`.
    fn reshape(
        self,
        current: Sliced,
        ceiling: f64,
        run: Run,
        random: &mut Random,
        budget: Budget,
    ) -> Sliced {
        let ceiling = ceiling.max(current.costs.largest) * 1.001;
        let rules = Rules { objective: self.objective, ceiling, pins: Some(self.pins) };
        let slice = self.network.slice(&current.tree.sliced);
        match run.reshape(&slice, &current.tree.steps, &rules, random, budget) {
            Some(steps) => self.rate(&steps, current.tree.sliced),
            None => current,
        }
    }

    /// Puts a few sliced labels back, to be chosen anew.
    fn loosen(self, current: &Sliced, random: &mut Random) -> Sliced {
        let mut sliced = current.tree.sliced.clone();
        for _ in 0..random.random_range(1..=3).min(sliced.len()) {
            sliced.swap_remove(random.random_range(0..sliced.len()));
        }
        self.rate(&current.tree.steps, sliced)
    }

    /// Puts back the labels, after the first `kept`, that later ones have made needless.
    fn prune(self, mut current: Sliced, kept: usize) -> Sliced {
        for place in (kept..current.tree.sliced.len()).rev() {
            let mut sliced = current.tree.sliced.clone();
            sliced.remove(place);
            let without = self.rate(&current.tree.steps, sliced);
            if self.fits(&without) {
                current = without;
            }
        }
        current
    }

    /// The label that shrinks the intermediates most for the work that it repeats.
    fn choose(self, current: &Sliced, mut noise: impl FnMut() -> f64) -> Option<u32> {
        let slice = self.network.slice(&current.tree.sliced);
        let mut shares = self.shares(&slice, &current.tree.steps);
        self.whole_labels.iter().for_each(|&label| shares[label as usize].excess = 0.0);
        let needed = (current.costs.peak / self.limit).ln().max(0.1);
        let mut best: Option<(f64, u32)> = None;
        for (label, (share, &size)) in (0..).zip(shares.iter().zip(&slice.sizes)) {
            let size = size as f64;
            if share.excess >= LEAST_COVER && current.costs.slices * size <= MOST_SLICES {
                let repeated = (share.cost + size * (1.0 - share.cost).max(0.0)).ln().max(0.0);
                let shrunk = -((1.0 - share.excess).max(0.0) + share.excess / size).ln();
                // Where slicing repeats nothing, fewer and larger slices still run better.
                let price = (repeated + 0.01 * size.ln()) / shrunk.min(needed) * noise();
                best = best.filter(|best| best.0 <= price).or(Some((price, label)));
            }
        }
        best.map(|(_, label)| label)
    }

    /// For each label, its share of the cost and of the memory that is over the limit.
    fn shares(self, slice: &Network, steps: &[Step]) -> Vec<Share> {
        let profile = Profile::new(slice, steps);
        // Steps near the peak count most, so each is weighted by a power of its live elements.
        let live: Vec<f64> = profile.live().collect();
        let peak = live.iter().copied().fold(1.0, f64::max);
        let mut pressure_before = vec![0.0];
        for (step, &live) in live.iter().enumerate() {
            let pressure = if live > self.limit { (live / peak).powi(2) } else { 0.0 };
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

    fn with_label(self, mut current: Sliced, label: u32) -> Sliced {
        current.tree.sliced.push(label);
        self.rate(&current.tree.steps, current.tree.sliced)
    }

    fn better(self, a: Sliced, b: Sliced) -> Sliced {
        let score = |sliced: &Sliced| self.objective.score(&sliced.costs);
        if score(&b) < score(&a) { b } else { a }
    }
}

#[derive(Clone, Copy, Default)]
struct Share {
    cost: f64,
    excess: f64,
}
