//! The cost model: what a tree costs, and what each objective makes of that.

use std::cmp::Ordering;

use super::forest::{Candidate, Forest};
use super::network::{Network, times};
use super::objective::Objective;
use super::post_order::{Footprint, frugal_post_order};
use super::tree::{Pair, Tree};
use crate::machine_model::REFERENCE;

/// A path does not depend on the type, so costs are those of f64.
const ELEMENT_BYTES: usize = 8;
/// A step takes this many times longer than its multiply-adds would at the core's peak.
const BELOW_PEAK: f64 = 2.4;
const MULTIPLY_ADD_NANOS: f64 = REFERENCE.nanos(BELOW_PEAK * REFERENCE.multiply_add(ELEMENT_BYTES));
const CACHED_ELEMENT_NANOS: f64 = REFERENCE.nanos(ELEMENT_BYTES as f64 * REFERENCE.cached_byte);
const UNCACHED_ELEMENT_NANOS: f64 = REFERENCE.nanos(ELEMENT_BYTES as f64 * REFERENCE.uncached_byte);
/// The elements of one tensor that stay in cache.
const CACHED_ELEMENTS: f64 = (REFERENCE.caches.l2 / ELEMENT_BYTES) as f64;
/// Starting a step. It tells only when there are many slices.
const STEP_NANOS: f64 = REFERENCE.nanos(REFERENCE.call);
pub(super) const STEP_MULTIPLY_ADDS: f64 = STEP_NANOS / MULTIPLY_ADD_NANOS;

/// What a path costs. Counts are `f64`, and saturate at 1e280.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// The multiply-adds of all steps in all slices. Each is two flops. A step that no slice changes
    /// counts once, if the memory limit leaves room to keep its result.
    pub multiply_adds: f64,
    /// The multiply-adds of one loop nest over all labels.
    pub naive_multiply_adds: f64,
    /// The elements in the largest intermediate. The result is not an intermediate.
    pub largest: f64,
    /// The most elements that intermediates hold at one time, with those kept for all slices.
    pub peak: f64,
    /// How many times the steps run: the product of the sliced labels' sizes.
    pub slices: f64,
    /// A rough running time on one core in f64, which the `time` objective minimises.
    pub seconds: f64,
}

impl Costs {
    /// With no memory limit.
    pub(crate) fn new(network: &Network, tree: &Tree) -> Costs {
        Costs::within(network, &tree.steps, &tree.sliced, f64::INFINITY)
    }

    /// What no slice changes is computed once, as far as `limit` elements leave room to keep it.
    pub(super) fn within(network: &Network, steps: &[Pair], sliced: &[u32], limit: f64) -> Costs {
        if sliced.is_empty() {
            return Profile::new(network, steps).costs();
        }
        let slice = network.slice(sliced);
        let profile = Profile::new(&slice, steps);
        let slices = network.elements(sliced.iter().copied());
        let (is_hoisted, peak) = hoist(network, &profile, limit);
        let costs = profile.costs_of(|tensor| if is_hoisted[tensor] { 1.0 } else { slices });
        let naive_multiply_adds = times(costs.naive_multiply_adds, slices);
        Costs { naive_multiply_adds, peak, slices, ..costs }
    }

    /// The part of the running time that a better path could save.
    pub(super) fn avoidable_nanos(&self, operands: usize) -> f64 {
        self.seconds * 1e9 - STEP_NANOS * (operands - 1) as f64
    }
}

/// For each tensor, whether it is made once before the slices, by the rule of `lower::slice`; and
/// the peak that this gives. `profile` is of one slice of `network`.
fn hoist(network: &Network, profile: &Profile, limit: f64) -> (Vec<bool>, f64) {
    let Profile { steps, held, .. } = profile;
    let operands = network.inputs.len();
    let is_whole =
        |&label: &u32| network.sizes[label as usize] == profile.network.sizes[label as usize];
    let mut is_hoisted: Vec<bool> =
        network.inputs.iter().map(|own| own.iter().all(is_whole)).collect();
    let mut work: Vec<f64> = (0..operands).map(|operand| profile.own_sum(operand)).collect();
    for (&[a, b], sizes) in steps.iter().zip(&profile.sizes) {
        is_hoisted.push(is_hoisted[a] && is_hoisted[b]);
        work.push(work[a] + work[b] + sizes.multiply_adds);
    }
    is_hoisted[2 * steps.len()] = false;
    let peak = profile.peak_with(&is_hoisted);
    if peak <= limit {
        return (is_hoisted, peak);
    }

    let mut room = limit - profile.live().fold(0.0, f64::max);
    let repeated =
        steps.iter().zip(&is_hoisted[operands..]).filter(|(_, is_hoisted)| !**is_hoisted);
    let mut subtrees: Vec<usize> =
        repeated.flat_map(|(step, _)| *step).filter(|&t| is_hoisted[t] && held[t] > 0.0).collect();
    subtrees.sort_by(|&a, &b| (work[a] / held[a]).total_cmp(&(work[b] / held[b])));
    while let Some(tensor) = subtrees.pop() {
        if held[tensor] <= room {
            room -= held[tensor];
        } else {
            is_hoisted[tensor] = false;
            subtrees.extend(tensor.checked_sub(operands).into_iter().flat_map(|step| steps[step]));
        }
    }
    let peak = profile.peak_with(&is_hoisted);
    (is_hoisted, peak)
}

/// Orders trees by an objective: lower is better.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct Score(f64, f64);

impl Score {
    /// Of a tree that is over the memory limit.
    pub const WORST: Score = Score(f64::INFINITY, f64::INFINITY);

    pub fn total_cmp(&self, other: &Score) -> Ordering {
        self.0.total_cmp(&other.0).then(self.1.total_cmp(&other.1))
    }
}

/// A tree with its costs.
#[derive(Clone)]
pub(super) struct Rated {
    pub steps: Vec<Pair>,
    pub sliced: Vec<u32>,
    pub costs: Costs,
    pub score: Score,
}

impl Rated {
    /// With no slices.
    pub fn new(network: &Network, steps: Vec<Pair>, objective: Objective) -> Rated {
        let costs = Profile::new(network, &steps).costs();
        Rated { steps, sliced: Vec::new(), costs, score: objective.score(&costs) }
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
            Objective::Time => {
                (2.0 * traffic_nanos(elements) + paging_nanos(elements))
                    * (1.0 / MULTIPLY_ADD_NANOS)
            }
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

#[inline]
fn paging_nanos(elements: f64) -> f64 {
    REFERENCE.nanos(REFERENCE.fresh_pages(elements * ELEMENT_BYTES as f64))
}

/// The sizes along an unsliced tree.
pub(super) struct Profile<'a> {
    network: &'a Network,
    steps: &'a [Pair],
    /// The sizes of each step.
    pub sizes: Vec<Candidate>,
    /// For each tensor, the elements allocated for it: none for the result, and none for an operand
    /// unless it has labels of its own, which are summed into an intermediate first.
    pub held: Vec<f64>,
}

impl<'a> Profile<'a> {
    pub fn new(network: &'a Network, steps: &'a [Pair]) -> Profile<'a> {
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
        self.costs_of(|_| 1.0)
    }

    /// The costs when each tensor is made as many times as `runs` says.
    fn costs_of(&self, runs: impl Fn(usize) -> f64) -> Costs {
        let (mut multiply_adds, mut nanos) = (0.0, 0.0);
        let operands = self.network.inputs.len();
        for operand in (0..operands).filter(|&operand| self.has_own_sum(operand)) {
            let (elements, held) = (self.own_sum(operand), self.held[operand]);
            multiply_adds += times(elements, runs(operand));
            nanos +=
                times(STEP_NANOS + traffic_nanos(elements) + traffic_nanos(held), runs(operand));
        }
        for (step, runs) in self.sizes.iter().zip((operands..).map(runs)) {
            multiply_adds += times(step.multiply_adds, runs);
            nanos += STEP_NANOS * runs;
            let traffic: f64 = [step.left, step.right, step.result].map(traffic_nanos).iter().sum();
            nanos += times(traffic, runs);
        }
        // All steps and all slices use the same pages.
        let peak = self.live().fold(0.0, f64::max);
        nanos += paging_nanos(peak);
        Costs {
            multiply_adds,
            naive_multiply_adds: times(
                self.network.elements(0..self.network.sizes.len() as u32),
                self.steps.len().max(1) as f64,
            ),
            largest: self.held.iter().copied().fold(0.0, f64::max),
            peak,
            slices: 1.0,
            seconds: (nanos + multiply_adds * MULTIPLY_ADD_NANOS) * 1e-9,
        }
    }

    fn has_own_sum(&self, operand: usize) -> bool {
        self.held[operand] > 0.0 || self.steps.is_empty()
    }

    /// The multiply-adds of summing the labels that only this operand has.
    fn own_sum(&self, operand: usize) -> f64 {
        match self.has_own_sum(operand) {
            true => self.network.elements(self.network.inputs[operand].iter().copied()),
            false => 0.0,
        }
    }

    /// The peak when the marked tensors are made first, and those that the others read are kept.
    fn peak_with(&self, is_hoisted: &[bool]) -> f64 {
        let operands = self.network.inputs.len();
        let (mut waiting, mut peak) = (0.0, 0.0f64);
        for is_before in [true, false] {
            let steps = || {
                self.steps.iter().zip(operands..).filter(|&(_, made)| is_hoisted[made] == is_before)
            };
            let kept = steps()
                .flat_map(|(step, _)| *step)
                .filter(|&t| t < operands && is_hoisted[t] != is_before);
            waiting += kept.map(|operand| self.held[operand]).sum::<f64>();
            for (step, made) in steps() {
                let mut live = waiting + self.held[made];
                for &tensor in step.iter().filter(|&&tensor| is_hoisted[tensor] == is_before) {
                    match tensor < operands {
                        true => live += self.held[tensor],
                        false => waiting -= self.held[tensor],
                    }
                }
                waiting += self.held[made];
                peak = peak.max(live);
            }
        }
        peak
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
    pub fn frugal_order(&self) -> Vec<Pair> {
        let operands = self.network.inputs.len();
        let footprint = |(step, &result): (&Pair, &f64)| Footprint {
            result,
            temporary: step.iter().filter(|&&t| t < operands).map(|&t| self.held[t]).sum(),
        };
        let footprints: Vec<_> =
            self.steps.iter().zip(&self.held[operands..]).map(footprint).collect();
        let order = frugal_post_order(&footprints, self.steps.len().checked_sub(1), |step| {
            let [a, b] = self.steps[step];
            [a.min(b), a.max(b)].into_iter().filter_map(move |tensor| tensor.checked_sub(operands))
        });
        let mut ids: Vec<usize> = (0..self.held.len()).collect();
        (operands..).zip(&order).for_each(|(id, &step)| ids[operands + step] = id);
        order.iter().map(|&step| self.steps[step].map(|tensor| ids[tensor])).collect()
    }
}
