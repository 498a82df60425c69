//! Greedy search: always the best-looking step between two tensors that share a label.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::budget::Ticks;
use super::cost_function::CostFunction;
use super::forest::{Candidate, Forest};
use super::network::Network;
use super::tree::Pair;

/// A tensor is paired with every holder of a label that has at most this many.
const FEW_HOLDERS: usize = 32;
/// Of more holders it is paired with only the newest, so that the search stays near-linear.
const NEWEST_HOLDERS: usize = 3;
/// A tensor of higher rank can never be computed, and ranking its steps would take cubic time.
const MOST_RANK: usize = 160;

/// How a greedy search ranks and picks its steps.
pub(super) trait Policy {
    /// Lower is better.
    fn cost(&mut self, forest: &Forest, step: Pair) -> f64;

    /// How many of the best candidates `pick` is shown.
    fn branches(&self) -> usize {
        1
    }

    /// Chooses among costs in rising order.
    fn pick(&mut self, _costs: &[f64]) -> usize {
        0
    }
}

impl<F: FnMut(&Candidate) -> f64> Policy for F {
    fn cost(&mut self, forest: &Forest, [a, b]: Pair) -> f64 {
        self(&forest.candidate(a, b))
    }
}

/// A caller's function, and the names of the network's labels.
impl Policy for (&CostFunction, &[&str]) {
    fn cost(&mut self, forest: &Forest, step: Pair) -> f64 {
        self.0.cost(forest, step, self.1)
    }
}

/// The default cost.
pub(super) fn memory_added(candidate: &Candidate) -> f64 {
    candidate.result - candidate.left - candidate.right
}

/// About what one search takes.
pub(super) fn work(network: &Network) -> Ticks {
    2000.0 * network.inputs.len() as f64
}

pub(super) fn greedy(network: &Network, policy: impl Policy) -> Vec<Pair> {
    let (mut forest, left) = greedy_while_finite(network, policy);
    join_smallest_first(&mut forest, &left);
    forest.into_steps()
}

/// Takes steps between neighbours until none of finite cost is left. Also returns the tensors that
/// remain.
pub(super) fn greedy_while_finite(
    network: &Network,
    policy: impl Policy,
) -> (Forest<'_>, Vec<usize>) {
    let operands = network.inputs.len();
    let mut holder_counts = vec![0; network.sizes.len()];
    network.inputs.iter().flatten().for_each(|&label| holder_counts[label as usize] += 1);
    let mut search = Greedy {
        forest: Forest::new(network),
        policy,
        operands,
        holder_counts,
        holders: vec![Vec::new(); network.sizes.len()],
        is_live: Vec::with_capacity(2 * operands),
        last_partner: vec![usize::MAX; 2 * operands],
        queue: BinaryHeap::new(),
    };
    (0..operands).for_each(|operand| search.admit(operand));
    while let Some([a, b]) = search.next_step() {
        search.is_live[a] = false;
        search.is_live[b] = false;
        let result = search.forest.join(a, b);
        search.admit(result);
    }
    let left = (0..search.is_live.len()).filter(|&tensor| search.is_live[tensor]).collect();
    (search.forest, left)
}

/// Contracts tensors without regard to their labels, and returns the id of the result.
pub(super) fn join_smallest_first(forest: &mut Forest, tensors: &[usize]) -> usize {
    let entry = |forest: &Forest, tensor| Reverse((SortKey::new(forest.elements(tensor)), tensor));
    let mut queue: BinaryHeap<_> = tensors.iter().map(|&tensor| entry(forest, tensor)).collect();
    let mut result = tensors[0];
    while let (Some(Reverse((_, a))), Some(Reverse((_, b)))) = (queue.pop(), queue.pop()) {
        result = forest.join(a, b);
        queue.push(entry(forest, result));
    }
    result
}

struct Greedy<'a, P> {
    forest: Forest<'a>,
    policy: P,
    operands: usize,
    /// For each label, how many operands have it.
    holder_counts: Vec<usize>,
    /// For each label, the tensors that have it, oldest first. Dead ones leave when next seen.
    holders: Vec<Vec<usize>>,
    is_live: Vec<bool>,
    /// Keeps two tensors that share several labels from being queued more than once.
    last_partner: Vec<usize>,
    queue: BinaryHeap<Reverse<(SortKey, [u32; 2])>>,
}

impl<P: Policy> Greedy<'_, P> {
    /// Queues the steps between a new tensor and the older ones.
    fn admit(&mut self, tensor: usize) {
        self.is_live.push(true);
        if self.forest.labels(tensor).len() > MOST_RANK && tensor >= self.operands {
            return;
        }
        for label in self.forest.labels(tensor) {
            let count = self.holder_counts[label as usize];
            // A label that every operand has says nothing about which belong together.
            if count == self.operands {
                continue;
            }
            let wanted = if count <= FEW_HOLDERS { count } else { NEWEST_HOLDERS };
            let holders = &mut self.holders[label as usize];
            let (mut place, mut found) = (holders.len(), 0);
            while place > 0 && found < wanted {
                place -= 1;
                let other = holders[place];
                if !self.is_live[other] {
                    holders.remove(place);
                    continue;
                }
                found += 1;
                if std::mem::replace(&mut self.last_partner[other], tensor) != tensor {
                    let cost = self.policy.cost(&self.forest, [other, tensor]);
                    if cost < f64::INFINITY {
                        self.queue
                            .push(Reverse((SortKey::new(cost), [other as u32, tensor as u32])));
                    }
                }
            }
            holders.push(tensor);
        }
    }

    fn next_step(&mut self) -> Option<Pair> {
        let mut best = smallvec::SmallVec::<[_; 8]>::new();
        while best.len() < self.policy.branches()
            && let Some(Reverse((key, pair))) = self.queue.pop()
        {
            if pair.iter().all(|&tensor| self.is_live[tensor as usize]) {
                best.push((key, pair));
            }
        }
        if best.len() > 1 {
            let costs: Vec<f64> = best.iter().map(|(key, _)| key.value()).collect();
            best.swap(0, self.policy.pick(&costs));
            self.queue.extend(best.drain(1..).map(Reverse));
        }
        best.first().map(|(_, pair)| pair.map(|tensor| tensor as usize))
    }
}

/// A number as an integer of the same order, for heaps.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SortKey(i64);

impl SortKey {
    pub fn new(value: f64) -> SortKey {
        SortKey(SortKey::flip_negatives(value.to_bits() as i64))
    }

    fn value(self) -> f64 {
        f64::from_bits(SortKey::flip_negatives(self.0) as u64)
    }

    fn flip_negatives(bits: i64) -> i64 {
        if bits < 0 { bits ^ i64::MAX } else { bits }
    }
}
