//! The way in: from a network and a request to a tree.

use std::ops::ControlFlow;

use super::budget::{Budget, Watch, Work};
use super::cost::Profile;
use super::forest::Forest;
use super::groups::{self, Pins};
use super::slice::Slicer;
use super::strategy::{MOST_WORK, Strategy};
use super::{Costs, Network, Objective, Optimize, SearchOptions, Tree, linear};
use crate::error::{Error, ErrorKind, Result};

/// What is spent on a tree before a memory limit is called impossible.
const QUICK_WORK: Work = 3e7;

/// Told the share of a search that is done, from 0 to 1, on the thread that called [`search`], and
/// only if the search is long. `Break` cancels.
pub(crate) type ProgressHook<'a> = &'a (dyn Fn(f64) -> ControlFlow<()> + Sync);

/// What is wanted of a search.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub optimize: &'a Optimize,
    pub objective: Objective,
    pub options: &'a SearchOptions,
    pub memory_limit: Option<MemoryLimit<'a>>,
    /// Changes how long the search takes, and never the path unless a time limit cuts it short.
    pub threads: usize,
    pub progress: Option<ProgressHook<'a>>,
}

impl<'a> Request<'a> {
    /// For the default objective, on one thread, with no limit and no hook.
    pub fn new(optimize: &'a Optimize, options: &'a SearchOptions) -> Request<'a> {
        let objective = Objective::default();
        Request { optimize, objective, options, memory_limit: None, threads: 1, progress: None }
    }
}

/// A bound on [`Costs::peak`], which the search keeps by slicing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MemoryLimit<'a> {
    /// The user's limit.
    pub bytes: usize,
    /// The part of it that the plan needs for other things than intermediates.
    pub reserved_bytes: usize,
    pub element_bytes: usize,
    /// Labels that must not be sliced.
    pub whole_labels: &'a [u32],
}

/// The outcome of a search.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub tree: Tree,
    pub costs: Costs,
    /// Whether no tree that obeys the parentheses is better by the objective.
    pub is_optimal: bool,
}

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
    let Request { optimize, objective, options, .. } = *request;
    let strategy = Strategy { optimize, objective, options, most_work: MOST_WORK };
    let job = Job { network, groups, sliced, strategy };

    let watch = Watch::new(request);
    let found = match request.memory_limit {
        // With an empty label there is nothing to compute, and so nothing to order or to hold.
        _ if network.sizes.contains(&0) => {
            let strategy = Strategy { optimize: &Optimize::LeftToRight, ..strategy };
            Job { strategy, sliced: Vec::new(), ..job }.order(watch.budget())
        }
        Some(limit) => job.order_within(limit, request, watch.budget())?,
        None => job.order(watch.budget()),
    };
    watch.check()?;
    let tree = found.tree.canonical();
    let is_optimal = match optimize {
        Optimize::Path(path) => path.is_optimal() && path.is_exactly(network, &tree),
        _ => found.is_optimal,
    };
    Ok(Found { tree, is_optimal, ..found })
}

struct Job<'a> {
    network: &'a Network,
    /// As [`groups::nest`] returns them.
    groups: Vec<Vec<usize>>,
    /// The labels that a given path slices.
    sliced: Vec<u32>,
    strategy: Strategy<'a>,
}

impl Job<'_> {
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
            let strategy = Strategy { most_work: strategy.most_work * share, ..strategy };
            let order =
                strategy.order(&forest.subnetwork(&members), budget.part(done, done + share));
            done += share;
            is_optimal &= order.is_optimal;
            ids.push(forest.graft(&members, &order.steps));
        }
        let mut steps = forest.into_steps();
        if !is_given {
            steps = Profile::new(self.network, &steps).frugal_order();
        }
        let tree = Tree { steps, sliced: self.sliced.clone() };
        Found { costs: Costs::new(self.network, &tree), tree, is_optimal }
    }

    fn order_within(&self, limit: MemoryLimit, request: &Request, budget: Budget) -> Result<Found> {
        let Job { network, strategy, .. } = *self;
        let pins = Pins::new(network.inputs.len(), &self.groups);
        let slicer = Slicer {
            network,
            objective: match strategy.objective {
                Objective::Size => Objective::Flops,
                other => other,
            },
            limit: limit.elements(),
            whole_labels: limit.whole_labels,
            pins: &pins,
        };
        let rate = |found: &Found| {
            let mut sliced = found.tree.sliced.clone();
            sliced.retain(|label| !limit.whole_labels.contains(label));
            slicer.rate(&found.tree.steps, sliced)
        };
        let fits = |found: &Found| {
            let is_allowed = |label| !limit.whole_labels.contains(label);
            found.costs.peak <= slicer.limit && found.tree.sliced.iter().all(is_allowed)
        };

        // A quick search that counts its work settles at once, and the same way on every run,
        // whether the limit can be kept.
        let quick = match strategy.optimize {
            Optimize::Anneal | Optimize::Optimal | Optimize::RandomGreedy => &Optimize::Auto,
            other => other,
        };
        let untimed = Watch::untimed(request);
        let quick = Strategy { optimize: quick, most_work: QUICK_WORK, ..strategy };
        let first = self.order_by(quick, untimed.budget().part(0.0, 0.0));
        untimed.check()?;
        let is_final = !matches!(
            strategy.optimize,
            Optimize::Auto | Optimize::Anneal | Optimize::Optimal | Optimize::RandomGreedy
        ) || (first.is_optimal && strategy.is_thorough());
        if is_final && fits(&first) {
            return Ok(first);
        }
        let fallback =
            slicer.slice_regardless(rate(&first)).map_err(|least| limit.refusal(least))?;

        let search_share = if fallback.tree.sliced.is_empty() { 0.9 } else { 0.5 };
        let found = if is_final { first } else { self.order(budget.part(0.0, search_share)) };
        if fits(&found) {
            return Ok(found);
        }
        let start = rate(&found);
        let mut best = slicer.slice(start.clone(), fallback);
        if strategy.is_thorough() && self.groups.iter().any(|group| group.len() > 2) {
            let budget = budget.part(search_share, 1.0);
            let allowance = |costs: &Costs| strategy.slicing_allowance(network, costs, budget);
            best = slicer.optimise(&start, best, allowance, strategy.options.seed, budget);
        }
        Ok(Found { tree: best.tree, costs: best.costs, is_optimal: false })
    }
}

impl MemoryLimit<'_> {
    /// Negative if not even the reserved bytes fit.
    fn elements(&self) -> f64 {
        let free = self.bytes.checked_sub(self.reserved_bytes);
        free.map_or(-1.0, |free| (free / self.element_bytes) as f64)
    }

    fn refusal(&self, least_elements: f64) -> Error {
        let least = least_elements * self.element_bytes as f64 + self.reserved_bytes as f64;
        let advice = match least < usize::MAX as f64 {
            true => format!("the least that would do is {least} bytes"),
            false => "no limit that a machine could meet would do".to_owned(),
        };
        let message = format!("a memory limit of {} bytes cannot be kept: {advice}", self.bytes);
        Error::new(ErrorKind::Memory, message)
    }
}
