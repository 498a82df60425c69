//! The way in: from a network and a request to a tree.

use super::anneal::Rules;
use super::budget::{Budget, Supervisor, Ticks};
use super::cost::{Costs, Profile, Rated};
use super::cost_function::names_of;
use super::forest::Forest;
use super::found::Found;
use super::groups::{self, Pins};
use super::linear;
use super::network::{MOST, Network};
use super::objective::Objective;
use super::options::Optimize;
use super::request::{MemoryLimit, Request};
use super::slice::{Limit, Slicer};
use super::strategy::{MOST_WORK, Strategy};
use super::tree::Tree;
use crate::error::Result;

/// What is spent on a tree before a memory limit is called impossible.
const QUICK_WORK: Ticks = 3e7;
/// The share of the time that goes to a tree without slices, where the quick one needs them.
const UNSLICED_SHARE: f64 = 0.25;
/// Reserved memory is given up where keeping it would multiply the running time by this.
const RESERVE_WORTH: f64 = 4096.0;
/// With more slices than this, greedy slicing says little about what annealing will reach.
const FEW_SLICES: f64 = (1u64 << 32) as f64;

/// Orders the contraction of `network`, which has at least one operand. `parentheses` are groups
/// as in `Problem::groups`.
pub(crate) fn search(
    network: &Network,
    parentheses: &[Vec<usize>],
    request: &Request,
) -> Result<Found> {
    request.options.check()?;
    let operands = network.inputs.len();
    let (given, sliced) = match request.optimize {
        Optimize::Steps(path) => (linear::to_groups(operands, path)?, Vec::new()),
        Optimize::Path(path) => path.apply_to(network)?,
        _ => (Vec::new(), Vec::new()),
    };
    let groups = groups::nest(operands, [&given, parentheses])?;
    let Request { optimize, objective, options, names, .. } = *request;
    let strategy = Strategy { optimize, objective, options, names, most_work: MOST_WORK };
    let nested = Nested { network, groups, sliced, strategy };

    let supervisor = Supervisor::new(request);
    let found = match request.memory_limit {
        // With an empty label there is nothing to compute, and so nothing to order or to hold.
        _ if network.sizes.contains(&0) => {
            let strategy = Strategy { optimize: &Optimize::LeftToRight, ..strategy };
            Nested { strategy, sliced: Vec::new(), ..nested }.order(supervisor.budget())
        }
        Some(limit) => nested.order_within(limit, request, supervisor.budget())?,
        None => nested.order(supervisor.budget()),
    };
    supervisor.check()?;
    let tree = found.tree.canonical();
    let is_optimal = match optimize {
        Optimize::Path(path) => path.is_optimal() && path.is_exactly(network, &tree),
        _ => found.is_optimal,
    };
    Ok(Found { tree, is_optimal, ..found })
}

/// A network with the groups that its tree must have.
struct Nested<'a> {
    network: &'a Network,
    /// As [`groups::nest`] returns them.
    groups: Vec<Vec<usize>>,
    /// The labels that a given path slices.
    sliced: Vec<u32>,
    strategy: Strategy<'a>,
}

impl Nested<'_> {
    fn order(&self, budget: Budget) -> Found {
        self.order_by(self.strategy, budget)
    }

    /// Orders each group by itself: the tensor that a group makes does not depend on how.
    fn order_by(&self, strategy: Strategy, budget: Budget) -> Found {
        let is_searched =
            |group: &[usize]| group.len() > 2 && *strategy.optimize != Optimize::LeftToRight;
        let to_search: usize = self.groups.iter().filter(|g| is_searched(g)).map(Vec::len).sum();
        let is_given = matches!(strategy.optimize, Optimize::Steps(_) | Optimize::Path(_));
        let mut forest = Forest::new(self.network);
        let mut ids: Vec<usize> = (0..self.network.inputs.len()).collect();
        let (mut is_optimal, mut done) = (!is_given, 0.0);
        for group in &self.groups {
            let members: Vec<usize> = group.iter().map(|&member| ids[member]).collect();
            if !is_searched(group) {
                is_optimal &= members.len() == 2;
                ids.push(members[1..].iter().fold(members[0], |sum, &next| forest.join(sum, next)));
                continue;
            }
            let share = members.len() as f64 / to_search as f64;
            let (part, labels) = forest.subnetwork_and_labels(&members);
            let names = &names_of(&labels, strategy.names);
            let strategy = Strategy { names, most_work: strategy.most_work * share, ..strategy };
            let order = strategy.order(&part, budget.part(done, done + share));
            done += share;
            is_optimal &= order.is_optimal;
            ids.push(forest.graft(&members, &order.steps));
        }
        let mut steps = forest.into_steps();
        if !is_given {
            steps = Profile::new(self.network, &steps).frugal_order();
        }
        let tree = Tree { steps, sliced: self.sliced.clone() };
        Found { costs: Costs::new(self.network, &tree), tree, limit: f64::INFINITY, is_optimal }
    }

    fn order_within(&self, limit: MemoryLimit, request: &Request, budget: Budget) -> Result<Found> {
        let Nested { network, strategy, .. } = *self;
        let slicer = self.slicer(limit);

        // A quick search that counts its work settles at once, and the same way on every run,
        // whether the limit can be kept.
        let quick = match strategy.optimize {
            Optimize::Anneal | Optimize::Optimal | Optimize::RandomGreedy => &Optimize::Auto,
            other => other,
        };
        let untimed = Supervisor::untimed(request);
        let at_once = untimed.budget().part(0.0, 0.0);
        let quick = Strategy { optimize: quick, most_work: QUICK_WORK, ..strategy };
        let first = self.order_by(quick, at_once);
        untimed.check()?;
        let is_final =
            *quick.optimize != Optimize::Auto || (first.is_optimal && strategy.is_thorough());
        if is_final && let Some(found) = as_it_is(&first, slicer) {
            return Ok(found);
        }
        let fitted = self.fit_somehow(&first.tree, limit, quick, at_once);
        untimed.check()?;
        let mut best = fitted?;

        let mut done = 0.0;
        if !is_final {
            let needs_time = !best.sliced.is_empty() && strategy.is_thorough();
            done = if needs_time { UNSLICED_SHARE } else { 0.9 };
            let found = self.order(budget.part(0.0, done));
            if let Some(found) = as_it_is(&found, slicer) {
                if !needs_time || budget.seconds().is_none() || found.is_optimal {
                    return Ok(found);
                }
                // The time that was kept for slicing goes to a better tree.
                let second = as_it_is(&self.order(budget.part(done, 1.0)), slicer);
                let score = |found: &Found| strategy.objective.score(&found.costs);
                return Ok(second.filter(|second| score(second) < score(&found)).unwrap_or(found));
            }
            best = best.or_better(fit(&found.tree, slicer));
        }
        let is_free = strategy.is_thorough() && self.groups.iter().any(|group| group.len() > 2);
        if is_free && best.costs.multiply_adds < MOST {
            let pins =
                (self.groups.len() > 1).then(|| Pins::new(network.inputs.len(), &self.groups));
            let rules = Rules {
                objective: slicer.objective,
                pins: pins.as_ref(),
                limit: Some(slicer.limit),
            };
            best = strategy.improve_sliced(network, best, rules, budget.part(done, 1.0));
        }
        let tree = Tree { steps: best.steps, sliced: best.sliced };
        Ok(Found { tree, costs: best.costs, limit: slicer.limit.elements, is_optimal: false })
    }

    fn slicer<'a>(&'a self, limit: MemoryLimit<'a>) -> Slicer<'a> {
        let objective = match self.strategy.objective {
            Objective::Size => Objective::Flops,
            other => other,
        };
        let limit = Limit { elements: limit.elements(), whole_labels: limit.whole_labels };
        Slicer { network: self.network, objective, limit }
    }

    /// Slices `tree` to fit, or failing that the tree that needs least memory.
    fn fit_somehow(
        &self,
        tree: &Tree,
        limit: MemoryLimit,
        quick: Strategy,
        budget: Budget,
    ) -> Result<Rated> {
        let (slicer, operands) = (self.slicer(limit), self.network.inputs.len());
        let mut fitted = fit(tree, slicer);
        if !slicer.fits(&fitted.costs) {
            let leanest = self.leanest(slicer, quick, budget);
            if !slicer.fits(&leanest.costs) {
                let lowest = if fitted.costs.peak <= leanest.costs.peak { fitted } else { leanest };
                return Err(limit.refusal(operands, &lowest.costs));
            }
            fitted = fit(&Tree { steps: leanest.steps, sliced: self.sliced.clone() }, slicer);
        }
        // The caller then tries again with nothing reserved, which is far the smaller loss.
        if limit.reserved_bytes > 0 && fitted.costs.slices > RESERVE_WORTH {
            let roomy = self.slicer(MemoryLimit { reserved_bytes: 0, ..limit });
            let cheaper = fit(tree, roomy).costs;
            let is_telling = roomy.fits(&cheaper) && cheaper.slices <= FEW_SLICES;
            if is_telling && cheaper.seconds * RESERVE_WORTH < fitted.costs.seconds {
                return Err(limit.refusal(operands, &cheaper));
            }
        }
        Ok(fitted)
    }

    /// The tree with the lowest peak that is quick to find, with every label sliced that may be.
    fn leanest(&self, slicer: Slicer, quick: Strategy, budget: Budget) -> Rated {
        let is_sliceable = slicer.limit.sliceable(self.network);
        let sliced: Vec<u32> =
            (0..).zip(is_sliceable).filter(|(_, is)| *is).map(|(label, _)| label).collect();
        let slice = Nested {
            network: &self.network.slice(&sliced),
            groups: self.groups.clone(),
            sliced: Vec::new(),
            strategy: quick,
        };
        let rate =
            |strategy| slicer.rate(&slice.order_by(strategy, budget).tree.steps, sliced.clone());
        // Among scalars nothing beats a chain, in which no result waits for another.
        let chain = rate(Strategy { optimize: &Optimize::LeftToRight, ..quick });
        let smallest = rate(Strategy { objective: Objective::Size, ..quick });
        if smallest.costs.peak < chain.costs.peak { smallest } else { chain }
    }
}

/// The same tree, order and slices, if they keep the limit.
fn as_it_is(found: &Found, slicer: Slicer) -> Option<Found> {
    let (Tree { steps, sliced }, Limit { elements, whole_labels }) = (&found.tree, slicer.limit);
    let costs = Costs::within(slicer.network, steps, sliced, elements);
    let is_allowed = sliced.iter().all(|label| !whole_labels.contains(label));
    (is_allowed && slicer.fits(&costs)).then(|| Found { costs, limit: elements, ..found.clone() })
}

/// Slices a tree further, and keeps those of its own slices that are allowed.
fn fit(tree: &Tree, slicer: Slicer) -> Rated {
    let mut sliced = tree.sliced.clone();
    sliced.retain(|label| !slicer.limit.whole_labels.contains(label));
    let given = sliced.len();
    slicer.fit(slicer.rate(&tree.steps, sliced), given)
}
