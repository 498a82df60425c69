//! The best of many greedy trials that each pick their steps with some randomness.

use rand::RngExt;

use super::budget::{Budget, Random, random};
use super::cost::Rated;
use super::forest::Forest;
use super::greedy::{self, Policy, greedy};
use super::network::Network;
use super::objective::Objective;
use super::options::SearchOptions;
use super::tree::Pair;

/// With neither a number of repeats nor a time limit.
const DEFAULT_REPEATS: usize = 32;
/// The default cost is off by up to this share either way, which breaks ties.
const JITTER: f64 = 0.01;

/// Returns `incumbent` unless a trial is better.
pub(super) fn random_greedy(
    network: &Network,
    incumbent: Rated,
    objective: Objective,
    options: &SearchOptions,
    names: &[&str],
    budget: Budget,
) -> Rated {
    let unlimited = budget.seconds().map(|_| usize::MAX);
    let repeats = options.repeats.or(unlimited).unwrap_or(DEFAULT_REPEATS);
    let work = greedy::work(network);
    // Batches are long enough to pay for their threads, and short enough to hold few trees.
    let batch = ((1e7 / work) as usize).clamp(4, 256).saturating_mul(budget.threads());
    let mut best = incumbent;
    for first in (0..repeats).step_by(batch).take_while(|_| !budget.is_spent()) {
        let trees = budget.run_trials(batch.min(repeats - first), work, |offset| {
            budget.report((first + offset) as f64 / repeats as f64);
            let policy = Thermal { options, names, random: random(options.seed, first + offset) };
            (!budget.is_spent()).then(|| Rated::new(network, greedy(network, policy), objective))
        });
        best = trees.into_iter().flatten().fold(best, Rated::or_better);
    }
    best
}

/// Picks a candidate in proportion to `exp(-cost / temperature)`.
pub(super) struct Thermal<'a> {
    pub options: &'a SearchOptions,
    pub names: &'a [&'a str],
    pub random: Random,
}

impl Policy for Thermal<'_> {
    fn cost(&mut self, forest: &Forest, [a, b]: Pair) -> f64 {
        match &self.options.cost_function {
            Some(function) => function.cost(forest, [a, b], self.names),
            None => {
                let jitter = self.random.random_range(1.0 - JITTER..1.0 + JITTER);
                greedy::memory_added(&forest.candidate(a, b)) * jitter
            }
        }
    }

    fn branches(&self) -> usize {
        self.options.nbranch
    }

    fn pick(&mut self, costs: &[f64]) -> usize {
        let best = costs[0];
        let scale = if self.options.rel_temperature { best.abs().max(1.0) } else { 1.0 };
        let temperature = self.options.temperature.0 * scale;
        // Ties are spelled out because 0 / 0 has no value.
        let weight =
            |&cost: &f64| if cost == best { 1.0 } else { ((best - cost) / temperature).exp() };
        let mut draw = self.random.random::<f64>() * costs.iter().map(weight).sum::<f64>();
        let is_drawn = |cost: &f64| {
            draw -= weight(cost);
            draw < 0.0
        };
        costs.iter().position(is_drawn).unwrap_or(0)
    }
}
