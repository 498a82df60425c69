//! What each choice of [`Optimize`] does with a network that has no parentheses.

use super::anneal::{self, Cooling, Effort, Rules, Tournament};
use super::bounded::{self, Bounded, Outcome, Partners};
use super::budget::{Budget, Ticks, random};
use super::cost::{Costs, Profile, Rated};
use super::cost_function::names_of;
use super::greedy::{greedy, memory_added};
use super::network::{MOST, Network};
use super::objective::Objective;
use super::options::{Optimize, SearchOptions};
use super::random_greedy::random_greedy;
use super::simplify::Simplified;
use super::subsets::{self, Subsets};
use super::tree::Pair;

/// Up to this many tensors, the exact search takes under 0.1 ms.
const ALWAYS_EXACT: usize = 10;
/// The tables of the exact search take 9 MiB and under a second to fill for this many.
const MOST_EXACT: usize = 18;
/// `auto` searches for this share of the time that its best path so far would run.
const AUTO_SHARE: f64 = 0.2;
/// But a plan may run many times, and each of its steps takes about 0.1 ms to compile. So `auto`
/// may always take half of that, as long as it is within this many runs.
const AUTO_RUNS: f64 = 20.0;
const AUTO_STEP_WORK: Ticks = 5e4;
/// Very long plans repeat their steps, which are compiled once, so that share stops growing here.
const AUTO_UNNOTICED_WORK: Ticks = 3e7;
/// The most that `auto` spends, and what `optimal` and `anneal` spend without a time limit.
pub(super) const MOST_WORK: Ticks = 3e9;
/// Without a time limit, `anneal` takes this many sweeps for each of its starts.
const START_SWEEPS: f64 = 1000.0;
const DEFAULT_STARTS: f64 = 32.0;

/// A way to order tensors.
#[derive(Clone, Copy)]
pub(super) struct Strategy<'a> {
    pub optimize: &'a Optimize,
    pub objective: Objective,
    pub options: &'a SearchOptions,
    /// As in the request, for the network that is being ordered.
    pub names: &'a [&'a str],
    /// A bound on the work, where that is counted.
    pub most_work: Ticks,
}

/// Steps, and whether they are proven best.
pub(super) struct Ordered {
    pub steps: Vec<Pair>,
    pub is_optimal: bool,
}

impl Strategy<'_> {
    /// `network` has no label of size 0 or 1, and none that one operand sums alone.
    pub fn order(self, network: &Network, budget: Budget) -> Ordered {
        if self.is_exact_for(network, budget) {
            return self.exact(network);
        }
        let simplified = Simplified::new(network);
        let names = &names_of(&simplified.labels, self.names);
        let order = Strategy { names, ..self }.order_simplified(&simplified.rest, budget);
        let is_optimal = order.is_optimal && simplified.rest.inputs.len() == network.inputs.len();
        Ordered { steps: simplified.complete(&order.steps), is_optimal }
    }

    /// Whether this strategy goes beyond greedy choices.
    pub fn is_thorough(self) -> bool {
        !matches!(self.optimize, Optimize::Greedy | Optimize::RandomGreedy | Optimize::LeftToRight)
    }

    /// Anneals the tree and its sliced labels together. `rules` has the limit, which `best` keeps.
    pub fn improve_sliced(
        self,
        network: &Network,
        best: Rated,
        rules: Rules,
        budget: Budget,
    ) -> Rated {
        match self.optimize {
            Optimize::Anneal | Optimize::Optimal => self.anneal(network, best, rules, budget),
            _ => self.auto(network, best, rules, budget).0,
        }
    }

    /// What is worth spending on a network whose best known path has these costs.
    fn allowance(self, network: &Network, costs: &Costs) -> Ticks {
        let tensors = network.inputs.len() as f64;
        let worth = match self.optimize {
            Optimize::Anneal | Optimize::Optimal => f64::INFINITY,
            // No search brings a saturated cost down to one that a machine could pay.
            _ if costs.multiply_adds >= MOST => 0.0,
            _ => {
                let run = costs.avoidable_nanos(network.inputs.len());
                let unnoticed = (tensors * AUTO_STEP_WORK).min(AUTO_UNNOTICED_WORK);
                (run * AUTO_SHARE).max((run * AUTO_RUNS).min(unnoticed))
            }
        };
        // Annealing has converged well before this, and is of no use below its least work.
        let enough = anneal::sweep_work(network, 4.0 * tensors * tensors);
        worth.min(enough.min(self.most_work).max(anneal::least_work(network)))
    }

    fn order_simplified(self, network: &Network, budget: Budget) -> Ordered {
        if self.is_exact_for(network, budget) {
            return self.exact(network);
        }
        let steps = match &self.options.cost_function {
            Some(function) => greedy(network, (function, self.names)),
            None => greedy(network, memory_added),
        };
        if *self.optimize == Optimize::Greedy || network.inputs.len() < 3 {
            return Ordered { steps, is_optimal: false };
        }
        let first = Rated::new(network, steps, self.objective);
        let rules = Rules::free(self.objective);
        let best = match self.optimize {
            Optimize::RandomGreedy => {
                random_greedy(network, first, self.objective, self.options, self.names, budget)
            }
            Optimize::Anneal => self.anneal(network, first, rules, budget),
            Optimize::Optimal => return self.optimal(network, first, budget),
            _ => match self.auto(network, first, rules, budget) {
                (_, true) => return self.exact(network),
                (best, false) => best,
            },
        };
        Ordered { steps: best.steps, is_optimal: false }
    }

    fn is_exact_for(self, network: &Network, budget: Budget) -> bool {
        let tensors = network.inputs.len();
        let work = match self.optimize {
            Optimize::Optimal => budget.seconds().map_or(self.most_work, |s| s * 1e9),
            Optimize::Anneal => Subsets::work(ALWAYS_EXACT + 3),
            _ => 0.0,
        };
        let is_affordable = tensors <= MOST_EXACT && Subsets::work(tensors) <= work;
        self.is_thorough() && (tensors <= ALWAYS_EXACT || is_affordable)
    }

    fn exact(self, network: &Network) -> Ordered {
        let steps = subsets::cheapest(network, self.objective);
        if subsets::is_exact(network) {
            return Ordered { steps, is_optimal: true };
        }
        let rate = |steps| Rated::new(network, steps, self.objective);
        let best = rate(steps).or_better(rate(greedy(network, memory_added)));
        Ordered { steps: best.steps, is_optimal: false }
    }

    /// Holds ever larger tournaments while the best path so far is costly enough to justify them.
    /// Also says whether it stopped because the exact search had become the better use of the time.
    fn auto(
        self,
        network: &Network,
        mut best: Rated,
        rules: Rules,
        budget: Budget,
    ) -> (Rated, bool) {
        let tensors = network.inputs.len();
        let (mut spent, mut next) = (0.0, anneal::least_work(network));
        for round in 0.. {
            let allowance = self.allowance(network, &best.costs);
            let left = allowance - spent;
            if budget.is_spent() || left <= 0.0 {
                break;
            }
            let has_exact = rules.limit.is_none() && tensors <= MOST_EXACT;
            if has_exact && Subsets::work(tensors) <= left.min(8.0 * next) {
                return (best, true);
            }
            let seed = self.options.seed.wrapping_add(round << 8);
            if left < anneal::least_work(network) {
                if left >= anneal::sweep_work(network, 30.0) {
                    let cooling = Cooling { hottest: anneal::START_HEAT, work: left };
                    best = cooling.improve(network, best, &rules, &mut random(seed, 0), budget);
                }
                break;
            }
            // A tournament that would leave too little for a larger one takes it all.
            let work = if round > 0 && left < 3.0 * next { left } else { next };
            let part = budget.progress_part(spent / allowance, (spent + work) / allowance);
            let effort = Effort::Counted(work);
            best = Tournament { rules, effort, starts: None, seed }.run(network, best, part);
            (spent, next) = (spent + work, next * 6.0);
        }
        (best, false)
    }

    fn anneal(self, network: &Network, first: Rated, rules: Rules, budget: Budget) -> Rated {
        let starts = self.options.repeats;
        let effort = match (budget.seconds(), starts) {
            (Some(seconds), None) => Effort::Timed(seconds),
            (_, Some(starts)) => {
                Effort::Counted(anneal::sweep_work(network, START_SWEEPS * starts as f64))
            }
            (None, None) => {
                let work =
                    anneal::sweep_work(network, DEFAULT_STARTS * START_SWEEPS).min(self.most_work);
                Effort::Counted(work.max(anneal::least_work(network)))
            }
        };
        Tournament { rules, effort, starts, seed: self.options.seed }.run(network, first, budget)
    }

    /// Anneals for a tight bound, then looks for anything below it.
    fn optimal(self, network: &Network, first: Rated, budget: Budget) -> Ordered {
        let (objective, seed) = (self.objective, self.options.seed);
        let work = budget.seconds().map_or(self.most_work, |seconds| seconds * 1e9) / 3.0;
        let rules = Rules::free(objective);
        let is_searchable = network.inputs.len() <= bounded::MOST_OPERANDS
            && objective != Objective::Size
            && subsets::is_exact(network);
        if !is_searchable {
            return Ordered {
                steps: self.anneal(network, first, rules, budget).steps,
                is_optimal: false,
            };
        }
        let effort = Effort::Counted(self.allowance(network, &first.costs).min(work / 4.0));
        let tournament = Tournament { rules, effort, starts: None, seed };
        let mut best = tournament.run(network, first, budget.part(0.0, 0.3));
        for (partners, from) in [(Partners::Neighbours, 0.3), (Partners::All, 0.65)] {
            let bound = Profile::new(network, &best.steps).charged(objective) * (1.0 + 1e-9);
            let search = Bounded { network, objective, partners, bound, work };
            match search.search(budget.part(from, from + 0.35)) {
                Outcome::Cheapest(steps) => {
                    best = best.or_better(Rated::new(network, steps, objective))
                }
                Outcome::Nothing => {}
                Outcome::Unfinished => return Ordered { steps: best.steps, is_optimal: false },
            }
        }
        Ordered { steps: best.steps, is_optimal: true }
    }
}
