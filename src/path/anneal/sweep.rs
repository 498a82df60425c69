//! Starting trees that grow one tensor across the network from end to end, keeping its boundary
//! short. They suit networks that are longer than they are wide.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use crate::path::budget::{Random, Ticks};
use crate::path::greedy::SortKey;
use crate::path::network::Network;
use crate::path::tree::Pair;

pub(super) fn sweep(network: &Network, random: &mut Random, work: &mut Ticks) -> Vec<Pair> {
    let holders = network.holders();
    let is_open = network.open_labels();
    let operands = network.inputs.len();
    // How strongly the order follows the network's length rather than the shortest boundary.
    let pull = random.random_range(-2.0..4.0f64).exp2();
    let mut costs = positions(network, &holders, random, work);
    let log_size = |label: usize| (network.sizes[label] as f64).log2();
    for (cost, labels) in costs.iter_mut().zip(&network.inputs) {
        *cost = *cost * pull + labels.iter().map(|&label| log_size(label as usize)).sum::<f64>();
    }

    // A tensor's cost counts the labels that it would add to the boundary, less those that it would
    // take off. Costs only fall, so a stale entry comes up after its tensor is taken.
    let mut queue: BinaryHeap<_> =
        (0..operands).map(|t| Reverse((SortKey::new(costs[t]), t))).collect();
    let mut holders_left: Vec<usize> = holders.iter().map(Vec::len).collect();
    let mut is_taken = vec![false; operands];
    let mut order = Vec::with_capacity(operands);
    while let Some(Reverse((_, tensor))) = queue.pop() {
        if std::mem::replace(&mut is_taken[tensor], true) {
            continue;
        }
        order.push(tensor);
        for label in network.inputs[tensor].iter().map(|&label| label as usize) {
            let has_entered = holders_left[label] == holders[label].len();
            holders_left[label] -= 1;
            let can_leave = holders_left[label] == 1 && !is_open[label];
            if has_entered || can_leave {
                let saving =
                    log_size(label) * f64::from(u8::from(has_entered) + u8::from(can_leave));
                for &other in holders[label].iter().filter(|&&other| !is_taken[other]) {
                    costs[other] -= saving;
                    queue.push(Reverse((SortKey::new(costs[other]), other)));
                }
            }
        }
    }
    *work += 500.0 * operands as f64;
    let grown = order[..1].iter().copied().chain(operands..);
    grown.zip(&order[1..]).map(|(grown, &next)| [grown, next]).collect()
}

/// Where each tensor lies along the network: its distance from a far end, smoothed by diffusion so
/// that fronts are flat rather than round.
fn positions(
    network: &Network,
    holders: &[Vec<usize>],
    random: &mut Random,
    work: &mut Ticks,
) -> Vec<f64> {
    let operands = network.inputs.len();
    let (_, far_end) = distances(network, holders, random.random_range(0..operands));
    let (mut positions, _) = distances(network, holders, far_end);
    let length = positions.iter().copied().fold(1.0, f64::max);
    let rounds = (length * length * random.random_range(0.0..1.0)).min(300.0) as usize;
    let mut middles = vec![0.0; holders.len()];
    for _ in 0..rounds {
        for (middle, holders) in middles.iter_mut().zip(holders) {
            *middle = holders.iter().map(|&t| positions[t]).sum::<f64>() / holders.len() as f64;
        }
        for (position, labels) in positions.iter_mut().zip(&network.inputs) {
            let around: f64 = labels.iter().map(|&label| middles[label as usize]).sum();
            *position = if labels.is_empty() { *position } else { around / labels.len() as f64 };
        }
    }
    *work += (rounds * 3 * (operands + holders.len())) as f64;
    let low = positions.iter().copied().fold(f64::INFINITY, f64::min);
    let span = positions.iter().fold(1e-9, |span, position| f64::max(span, position - low));
    positions.iter().map(|position| (position - low) / span * length).collect()
}

/// Breadth-first distances and the furthest tensor that `start` reaches. Parts that it does not
/// reach lie beyond.
fn distances(network: &Network, holders: &[Vec<usize>], start: usize) -> (Vec<f64>, usize) {
    let mut distances = vec![f64::NAN; network.inputs.len()];
    // A label that most tensors have would put them all side by side.
    let mut is_crossed: Vec<bool> = holders.iter().map(|h| h.len() * 2 > distances.len()).collect();
    let (mut reached, mut next, mut furthest) = (Vec::new(), 0, None);
    for root in std::iter::once(start).chain(0..distances.len()) {
        if !distances[root].is_nan() {
            continue;
        }
        distances[root] = reached.last().map_or(0.0, |&last: &usize| distances[last] + 1.0);
        reached.push(root);
        while let Some(&tensor) = reached.get(next) {
            next += 1;
            for label in network.inputs[tensor].iter().map(|&label| label as usize) {
                if !std::mem::replace(&mut is_crossed[label], true) {
                    for &other in &holders[label] {
                        if distances[other].is_nan() {
                            distances[other] = distances[tensor] + 1.0;
                            reached.push(other);
                        }
                    }
                }
            }
        }
        furthest = furthest.or(reached.last().copied());
    }
    (distances, furthest.unwrap_or(start))
}
