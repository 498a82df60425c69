//! The way in: from a network and a request to a tree.

use std::ops::ControlFlow;

use super::cost::Profile;
use super::forest::Forest;
use super::greedy::{greedy, memory_added};
use super::tree::Step;
use super::{Costs, Network, Objective, Optimize, SearchOptions, Tree, groups, linear, subsets};
use crate::error::Result;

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

    let mut forest = Forest::new(network);
    let mut ids: Vec<usize> = (0..operands).collect();
    let mut is_optimal = given.is_empty();
    for group in &groups {
        let members: Vec<usize> = group.iter().map(|&member| ids[member]).collect();
        if members.len() == 2 || *request.optimize == Optimize::LeftToRight {
            is_optimal &= members.len() == 2;
            ids.push(members[1..].iter().fold(members[0], |sum, &next| forest.join(sum, next)));
            continue;
        }
        let part = forest.subnetwork(&members);
        let steps: Vec<Step> = if members.len() <= 10 && *request.optimize != Optimize::Greedy {
            is_optimal &= subsets::is_exact(&part);
            subsets::cheapest(&part, request.objective)
        } else {
            is_optimal = false;
            greedy(&part, memory_added)
        };
        ids.push(forest.graft(&members, &steps));
    }
    let mut steps = forest.into_steps();
    if given.is_empty() {
        steps = Profile::new(network, &steps).frugal_order();
    }
    let tree = Tree { steps, sliced };
    Ok(Found { costs: Costs::new(network, &tree), tree, is_optimal })
}
