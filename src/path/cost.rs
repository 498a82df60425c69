//! The cost model: what a tree costs, and what each objective makes of that.

use std::cmp::Ordering;

use super::forest::Forest;
use super::network::times;
use super::tree::{Step, depth_first};
use super::{Candidate, Network, Objective, Tree};

/// One core does about 20 G multiply-adds a second in f64 on well-shaped steps.
const MULTIPLY_ADD_NANOS: f64 = 0.05;
/// Reading or writing an element that is in cache.
const CACHED_ELEMENT_NANOS: f64 = 0.17;
/// Reading or writing an element that is not: about 1.5 G a second.
const UNCACHED_ELEMENT_NANOS: f64 = 0.67;
/// The elements of one tensor that stay in cache. Not taken from the processor, so that a path is
/// the same on every machine.
const CACHED_ELEMENTS: f64 = 131_072.0;
/// Starting a step. It tells only when there are many slices.
const STEP_NANOS: f64 = 20.0;
pub(super) const STEP_MULTIPLY_ADDS: f64 = STEP_NANOS / MULTIPLY_ADD_NANOS;

/// What a path costs. Counts are `f64`, and saturate at 1e280.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// The multiply-adds of all steps in all slices. Each is two flops.
    pub multiply_adds: f64,
    /// The multiply-adds of one loop nest over all labels.
    pub naive_multiply_adds: f64,
    /// The elements in the largest intermediate. The result is not an intermediate.
    pub largest: f64,
    /// The most elements that intermediates hold at one time.
    pub peak: f64,
    /// How many times the steps run: the product of the sliced labels' sizes.
    pub slices: f64,
    /// A rough running time on one core in f64, which the `time` objective minimises.
    pub seconds: f64,
}

impl Costs {
    pub(crate) fn new(network: &Network, tree: &Tree) -> Costs {
        if tree.sliced.is_empty() {
            return Profile::new(network, &tree.steps).costs();
        }
        let slices = network.elements(tree.sliced.iter().copied());
        Profile::new(&network.slice(&tree.sliced), &tree.steps).costs().repeated(slices)
    }

    /// The part of the running time that a better path could save.
    pub(super) fn avoidable_nanos(&self, operands: usize) -> f64 {
        self.seconds * 1e9 - STEP_NANOS * (operands - 1) as f64
    }

    /// The costs of as many slices that each cost `self`.
    fn repeated(self, slices: f64) -> Costs {
        Costs {
            multiply_adds: times(self.multiply_adds, slices),
            naive_multiply_adds: times(self.naive_multiply_adds, slices),
            seconds: times(self.seconds, slices),
            slices,
            ..self
        }
    }
}

/// Orders trees by an objective: lower is better.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct Score(f64, f64);

impl Score {
    pub fn total_cmp(&self, other: &Score) -> Ordering {
        self.0.total_cmp(&other.0).then(self.1.total_cmp(&other.1))
    }
}

/// An unsliced tree with its costs.
#[derive(Clone)]
pub(super) struct Rated {
    pub steps: Vec<Step>,
    pub costs: Costs,
    pub score: Score,
}

impl Rated {
    pub fn new(network: &Network, steps: Vec<Step>, objective: Objective) -> Rated {
        let costs = Profile::new(network, &steps).costs();
        Rated { steps, costs, score: objective.score(&costs) }
    }

    pub fn or_better(self, other: Rated) -> Rated {
        if other.score < self.score { other } else { self }
    }
}

impl Objective {
    pub(super) fn score(self, costs: &Costs) -> Score {
        match self {
            Objective::Time => Score(costs.seconds, costs.peak),
            Objective::Flops => Score(costs.multiply_adds, costs.peak),
            Objective::Size => Score(costs.largest, costs.multiply_adds),
        }
    }

    /// Searches minimise the multiply-adds of all steps plus this charge for each intermediate.
    #[inline]
    pub(super) fn charge(self, elements: f64) -> f64 {
        match self {
            Objective::Flops => 0.0,
            // It is written once and read once.
            Objective::Time => traffic_nanos(elements) * (2.0 / MULTIPLY_ADD_NANOS),
            // A sum of cubes is a smooth stand-in for the maximum.
            Objective::Size => times(elements * elements, elements),
        }
    }
}

#[inline]
fn traffic_nanos(elements: f64) -> f64 {
    let uncached = if elements > CACHED_ELEMENTS { elements - CACHED_ELEMENTS } else { 0.0 };
    elements * CACHED_ELEMENT_NANOS + uncached * (UNCACHED_ELEMENT_NANOS - CACHED_ELEMENT_NANOS)
}

/// The sizes along an unsliced tree.
pub(super) struct Profile<'a> {
    network: &'a Network,
    steps: &'a [Step],
    /// The sizes of each step.
    pub sizes: Vec<Candidate>,
    /// For each tensor, the elements allocated for it: none for the result, and none for an operand
    /// unless it has labels of its own, which are summed into an intermediate first.
    pub held: Vec<f64>,
}

impl<'a> Profile<'a> {
    pub fn new(network: &'a Network, steps: &'a [Step]) -> Profile<'a> {
        let mut forest = Forest::new(network);
        let mut held = Vec::with_capacity(2 * steps.len() + 1);
        held.extend(network.inputs.iter().enumerate().map(|(operand, labels)| {
            let rank = labels.iter().filter(|&&label| network.sizes[label as usize] != 1).count();
            if forest.labels(operand).len() < rank { forest.elements(operand) } else { 0.0 }
        }));
        let mut sizes = Vec::with_capacity(steps.len());
        for &[a, b] in steps {
            sizes.push(forest.candidate(a, b));
            let result = forest.join(a, b);
            held.push(forest.elements(result));
        }
        held[2 * steps.len()] = 0.0;
        Profile { network, steps, sizes, held }
    }

    pub fn costs(&self) -> Costs {
        let (mut multiply_adds, mut nanos) = (0.0, 0.0);
        for (labels, &held) in self.network.inputs.iter().zip(&self.held) {
            if held > 0.0 || self.steps.is_empty() {
                let elements = self.network.elements(labels.iter().copied());
                multiply_adds += elements;
                nanos += STEP_NANOS + traffic_nanos(elements) + traffic_nanos(held);
            }
        }
        for step in &self.sizes {
            multiply_adds += step.multiply_adds;
            nanos += STEP_NANOS;
            nanos += [step.left, step.right, step.result].map(traffic_nanos).iter().sum::<f64>();
        }
        Costs {
            multiply_adds,
            naive_multiply_adds: times(
                self.network.elements(0..self.network.sizes.len() as u32),
                self.steps.len().max(1) as f64,
            ),
            largest: self.held.iter().copied().fold(0.0, f64::max),
            peak: self.live().fold(0.0, f64::max),
            slices: 1.0,
            seconds: (nanos + multiply_adds * MULTIPLY_ADD_NANOS) * 1e-9,
        }
    }

    /// The sum that searches minimise: see [`Objective::charge`].
    pub fn charged(&self, objective: Objective) -> f64 {
        let results = self.sizes.iter().zip(&self.held[self.network.inputs.len()..]);
        results.map(|(step, &held)| step.multiply_adds + objective.charge(held)).sum()
    }

    /// The elements that intermediates hold during each step.
    pub fn live(&self) -> impl Iterator<Item = f64> {
        let operands = self.network.inputs.len();
        let mut waiting = 0.0;
        self.steps.iter().zip(&self.held[operands..]).map(move |(step, &result)| {
            let mut live = waiting + result;
            for &tensor in step {
                if tensor < operands {
                    live += self.held[tensor];
                } else {
                    waiting -= self.held[tensor];
                }
            }
            waiting += result;
            live
        })
    }

    /// The same tree in the depth-first order that has the lowest peak.
    pub fn frugal_order(&self) -> Vec<Step> {
        let operands = self.network.inputs.len();
        let waiting = |tensor: usize| if tensor < operands { 0.0 } else { self.held[tensor] };
        let mut peaks = vec![0.0; operands];
        let mut ordered = Vec::with_capacity(self.steps.len());
        for &[a, b] in self.steps {
            let peak_of = |[x, y]: Step| f64::max(peaks[x], waiting(x) + peaks[y]);
            let (low, high) = (a.min(b), a.max(b));
            let is_swapped = peak_of([high, low]) < peak_of([low, high]);
            let order = if is_swapped { [high, low] } else { [low, high] };
            let own = self.held[a] + self.held[b] + self.held[peaks.len()];
            peaks.push(peak_of(order).max(own));
            ordered.push(order);
        }
        depth_first(operands, peaks.len() - 1, |node| ordered[node - operands])
    }
}
