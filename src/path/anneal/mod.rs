//! Simulated annealing: many quick starts of several kinds, then ever longer runs from the best.

mod bisect;
mod cool;
mod editable;
mod eliminate;
mod partition;
mod reorder;
mod rotate;
mod sliced;
mod sweep;

use std::ops::Range;

use rand::RngExt;

pub(super) use self::editable::Rules;
pub(super) use self::rotate::Cooling;
use super::budget::{Budget, Random, Ticks, random};
use super::cost::Rated;
use super::forest::Candidate;
use super::greedy::{greedy, memory_added};
use super::network::Network;
use super::simplify::Simplified;
use super::slice::Limit;
use super::tree::Pair;

/// The work of offering one rotation, and so of one sweep for each tensor.
const ROTATION_WORK: Ticks = 70.0;
/// Making a start takes about as long as this many sweeps.
const START_SWEEPS: f64 = 50.0;
/// Rating a tree takes about as long as this many.
const RATING_SWEEPS: f64 = 5.0;
/// There are this many kinds of start, and a tournament tries each at least once.
const KINDS: usize = 4;
/// After the starts, each round takes the best trees so far: this many, for this many runs in all.
const ROUNDS: [(usize, usize); 3] = [(8, 8), (3, 4), (1, 2)];
/// The share of a tournament that goes to the starts. The rounds split the rest evenly.
const STARTS_SHARE: f64 = 0.46;
/// The share that is kept for polishing the winner.
const POLISH_SHARE: f64 = 0.03;
/// The share of a start's work that goes into drawing trees for it to choose from.
const DRAWS_SHARE: f64 = 0.3;

/// The first temperature of a start. Much above it, a good start melts away.
pub(super) const START_HEAT: f64 = 0.2;
/// Under a memory limit, one start in this many is the best tree so far, with its slices put back.
const KNOWN_EVERY: usize = 3;
/// The first temperatures of those starts, which should keep their shape.
const KNOWN_HEATS: Range<f64> = 0.08..0.25;
/// Those of the others, which have far to go.
const SLICED_HEATS: Range<f64> = 0.3..0.38;
/// The logarithms of the later rounds' first temperatures. The best differs among networks.
const REHEATS: Range<f64> = -3.0..-1.0;
/// Enough to move small tensors about, and no more.
const POLISH_HEAT: f64 = 0.04;

/// How much a tournament may do.
#[derive(Clone, Copy)]
pub(super) enum Effort {
    /// This much work, or less if the time runs out.
    Counted(Ticks),
    /// Whatever fits in the time, which is this many seconds.
    Timed(f64),
}

/// One tournament among trees.
#[derive(Clone, Copy)]
pub(super) struct Tournament<'a> {
    pub rules: Rules<'a>,
    pub effort: Effort,
    /// By default, as many as suit the effort.
    pub starts: Option<usize>,
    pub seed: u64,
}

/// The work that this many sweeps over a network take.
pub(super) fn sweep_work(network: &Network, sweeps: f64) -> Ticks {
    sweeps * ROTATION_WORK * network.inputs.len() as f64
}

/// The work of the smallest tournament that is worth holding.
pub(super) fn least_work(network: &Network) -> Ticks {
    sweep_work(network, 2.5 * KINDS as f64 * START_SWEEPS)
}

impl Tournament<'_> {
    /// Returns the winner, or `incumbent` if that is better.
    pub fn run(self, network: &Network, mut incumbent: Rated, budget: Budget) -> Rated {
        let (rules, mut random) = (&self.rules, random(self.seed, 0));
        if rules.pins.is_some() {
            // A fresh start would not have the subtrees that must stay.
            return self
                .reheat(network, vec![incumbent.clone()], 4 * KINDS, 0.0, budget)
                .unwrap_or(incumbent);
        }
        // Small tensors would only slow the rotations down, while their order hardly matters.
        let slice_cost = incumbent.costs.multiply_adds / incumbent.costs.slices;
        let mut negligible = (slice_cost * 1e-3 / network.inputs.len() as f64).min(4096.0);
        if let Some(limit) = rules.limit {
            negligible = negligible.min(limit.elements * 1e-3);
        }
        let coarse = Simplified::absorbed(network, negligible);
        let whole_labels =
            rules.limit.map_or(Vec::new(), |limit| coarse.labels_in_rest(limit.whole_labels));
        let limit = rules.limit.map(|limit| Limit { whole_labels: &whole_labels, ..limit });
        let among_coarse = Tournament { rules: Rules { limit, ..*rules }, ..self };
        let known = limit.map(|_| coarse.restrict(&incumbent.steps));
        let Some(winner) =
            among_coarse.play(&coarse.rest, known.as_deref(), budget.part(0.0, 1.0 - POLISH_SHARE))
        else {
            return incumbent;
        };
        let sliced = winner.sliced.iter().map(|&label| coarse.labels[label as usize]).collect();
        let steps = coarse.complete(&winner.steps);
        incumbent = incumbent.or_better(match rules.slicer(network) {
            Some(slicer) => slicer.fit(slicer.rate(&steps, sliced), 0),
            None => Rated::new(network, steps, rules.objective),
        });
        let polish = Cooling { hottest: POLISH_HEAT, work: self.work(1) * POLISH_SHARE };
        polish.improve(network, incumbent, rules, &mut random, budget.part(1.0 - POLISH_SHARE, 1.0))
    }

    /// `None` if the time ran out before the first start. Some starts take the `known` tree.
    fn play(self, network: &Network, known: Option<&[Pair]>, budget: Budget) -> Option<Rated> {
        if network.inputs.len() < 3 {
            return Some(Rated::new(network, greedy(network, memory_added), self.rules.objective));
        }
        // More effort goes evenly into more starts and into longer ones.
        let sweeps = self.work(budget.threads()) * STARTS_SHARE / sweep_work(network, 1.0);
        // A sliced tree settles far more slowly.
        let thinning = if self.rules.limit.is_some() { 20.0 } else { 3.0 };
        let suited = (sweeps.sqrt() / thinning).clamp(1.0, 256.0) as usize;
        let starts = self.starts.unwrap_or(suited.next_multiple_of(KINDS));
        let opening = budget.part(0.0, STARTS_SHARE);
        let trees = self.heat(starts, STARTS_SHARE, opening, |trial| match self.rules.limit {
            Some(_) => self.open_sliced(network, known, trial),
            None => self.open(network, trial),
        });
        self.reheat(network, trees, starts, STARTS_SHARE, budget)
    }

    /// The rounds after the starts, which have taken the share `done` and left these trees.
    fn reheat(
        self,
        network: &Network,
        mut trees: Vec<Rated>,
        starts: usize,
        done: f64,
        budget: Budget,
    ) -> Option<Rated> {
        let share = (1.0 - done) / ROUNDS.len() as f64;
        for (round, (kept, runs)) in ROUNDS.into_iter().enumerate() {
            let leader = trees.first()?.score;
            trees.truncate(kept.min(starts.div_ceil(KINDS)));
            let runs = match self.effort {
                Effort::Counted(_) => runs.min(starts.div_ceil(2)),
                Effort::Timed(_) => runs.next_multiple_of(budget.threads()),
            };
            let from = done + share * round as f64;
            let improved = self.heat(runs, share, budget.part(from, from + share), |trial| {
                let mut random = random(self.seed.wrapping_add(1 + round as u64), trial.number);
                let run =
                    Cooling { hottest: random.random_range(REHEATS).exp2(), work: trial.work };
                let tree = trees[trial.number % trees.len()].clone();
                run.improve(network, tree, &self.rules, &mut random, trial.budget)
            });
            // Only a round that time cut short can lose the leader.
            if improved.first().is_some_and(|best| best.score <= leader) {
                trees = improved;
            }
        }
        trees.into_iter().next()
    }

    /// Draws a few starts of one kind, and cools the best.
    fn open(self, network: &Network, trial: Trial) -> Rated {
        let (mut random, mut spent) = (random(self.seed, trial.number), 0.0);
        let mut draw = |spent: &mut Ticks| {
            *spent += sweep_work(network, RATING_SWEEPS);
            Rated::new(
                network,
                start(network, trial.number, &mut random, spent),
                self.rules.objective,
            )
        };
        let mut best = draw(&mut spent);
        let one_draw = spent;
        while spent + one_draw < trial.work * DRAWS_SHARE && !trial.budget.is_spent() {
            best = best.or_better(draw(&mut spent));
        }
        let run = Cooling { hottest: START_HEAT, work: (trial.work - spent).max(trial.work / 2.0) };
        run.improve(network, best, &self.rules, &mut random, trial.budget)
    }

    /// Cools one start into slices. Where slicing changes little, the best tree without slices is
    /// the best start. Elsewhere what a tree costs whole says nothing, so there is no choosing.
    fn open_sliced(self, network: &Network, known: Option<&[Pair]>, trial: Trial) -> Rated {
        let (mut random, mut spent) = (random(self.seed, trial.number), 0.0);
        let (steps, heats) = match known.filter(|_| trial.number.is_multiple_of(KNOWN_EVERY)) {
            Some(steps) => (steps.to_vec(), KNOWN_HEATS),
            None => (start(network, trial.number, &mut random, &mut spent), SLICED_HEATS),
        };
        let work = (trial.work - spent).max(trial.work / 2.0);
        let cooling = Cooling { hottest: random.random_range(heats), work };
        let tree = Rated::new(network, steps, self.rules.objective);
        cooling.improve(network, tree, &self.rules, &mut random, trial.budget)
    }

    /// Splits a share of the tournament among trials, and returns the best few trees, best first.
    fn heat(
        self,
        count: usize,
        share: f64,
        budget: Budget,
        trial: impl Fn(Trial) -> Rated + Sync,
    ) -> Vec<Rated> {
        /// Trials run in batches, so that few trees are held however many there are.
        const BATCH: usize = 256;
        let work = self.work(budget.threads()) * share / count as f64;
        let waves = count.div_ceil(budget.threads()) as f64;
        let mut trees: Vec<Rated> = Vec::new();
        for first in (0..count).step_by(BATCH).take_while(|_| !budget.is_spent()) {
            let outcomes = budget.run_trials(BATCH.min(count - first), work, |offset| {
                let number = first + offset;
                budget.report(number as f64 / count as f64);
                let wave = (number / budget.threads()) as f64;
                (!budget.is_spent()).then(|| match self.effort {
                    Effort::Counted(_) => trial(Trial { number, work, budget }),
                    // The clock alone paces the cooling, unless the machine is far faster than ours.
                    Effort::Timed(_) => {
                        let budget = budget.part(wave / waves, (wave + 1.0) / waves);
                        trial(Trial { number, work: 2.0 * work, budget })
                    }
                })
            });
            trees.extend(outcomes.into_iter().flatten());
            trees.sort_by(|a, b| a.score.total_cmp(&b.score));
            trees.truncate(ROUNDS[0].0);
        }
        trees
    }

    fn work(self, threads: usize) -> Ticks {
        match self.effort {
            Effort::Counted(work) => work,
            Effort::Timed(seconds) => seconds * 1e9 * threads as f64,
        }
    }
}

struct Trial<'a> {
    number: usize,
    work: Ticks,
    budget: Budget<'a>,
}

/// No kind of start wins everywhere, and annealing seldom gets from one kind's basin to another's.
fn start(network: &Network, trial: usize, random: &mut Random, work: &mut Ticks) -> Vec<Pair> {
    match trial % KINDS {
        0 => sweep::sweep(network, random, work),
        1 if network.sizes.len() <= eliminate::MOST_LABELS => {
            eliminate::eliminate(network, random, work)
        }
        2 => bisect::bisect(network, random, work),
        _ => {
            // How much consuming large tensors counts against making large ones, and how much noise.
            let appetite = random.random_range(-2.0..4.0f64).exp2();
            let noise = random.random_range(-8.0..0.0f64).exp2();
            *work += sweep_work(network, START_SWEEPS);
            greedy(network, |step: &Candidate| {
                let growth = step.result - appetite * (step.left + step.right);
                growth * (1.0 + noise * random.random::<f64>())
            })
        }
    }
}
