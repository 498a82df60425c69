//! The path search, as the options ask for it.

use std::collections::hash_map::Entry;

use einsumc_ir::DType;
use einsumc_ir::tensor::{Op, Program};
use rustc_hash::FxHashMap;

use super::budget::Budget;
use crate::bind::Problem;
use crate::error::{ErrorKind, Result};
use crate::lower;
use crate::monitor::Phase;
use crate::options::Options;
use crate::path::{self, Found, MemoryLimit, Optimize, Request, Tree};

/// An einsum and its order of contraction.
#[derive(Clone, Copy)]
pub(crate) struct Ordered<'a> {
    pub problem: &'a Problem,
    pub tree: &'a Tree,
}

pub(super) fn search(
    problem: &Problem,
    arithmetic: DType,
    budget: Budget,
    options: &Options,
) -> Result<Found> {
    let within = |budget| search_within(problem, arithmetic, budget, options);
    within(budget).map_err(|error| match budget.for_advice(problem.operands.len()) {
        Some(budget) if error.kind() == ErrorKind::Memory => within(budget).err().unwrap_or(error),
        _ => error,
    })
}

fn search_within(
    problem: &Problem,
    arithmetic: DType,
    budget: Budget,
    options: &Options,
) -> Result<Found> {
    let choices = options.choices();
    let whole_labels = &lower::whole_labels(problem)[..];
    let (reserved_bytes, element_bytes) = (budget.reserved, arithmetic.size());
    let limit = |bytes| MemoryLimit { bytes, reserved_bytes, element_bytes, whole_labels };
    let report =
        options.given_monitor().map(|monitor| move |done| monitor.report(Phase::Search, done));
    let named = if choices.search.reads_labels() { &problem.labels[..] } else { &[] };
    let names: Vec<&str> = named.iter().map(|label| &*label.name).collect();
    let request = Request {
        names: &names,
        objective: choices.objective,
        memory_limit: budget.limit.map(limit),
        threads: choices.threads()?,
        progress: report.as_ref().map(|report| report as _),
        ..Request::new(&choices.optimize, &choices.search)
    };
    let (network, windows) = (lower::network(problem), lower::windows(problem));
    path::search_with_windows(&network, &windows, &problem.groups, &request)
}

/// A tree for each op. Ops of one form share a search, and those of the form of the `known` einsum
/// keep its order, so that only their slices are left to find.
pub(super) fn search_each(
    program: &Program,
    known: Option<Ordered<'_>>,
    budget: Budget,
    options: &Options,
) -> Result<Vec<Tree>> {
    let automatic = options.clone().optimize(Optimize::Auto);
    let mut found = FxHashMap::<Problem, Tree>::default();
    let tree_of = |op: &Op| {
        if op.inputs.len() <= 2 {
            return Ok(only_tree(op));
        }
        let (mut problem, labels) = lower::problem_of(program, op);
        if let Some(known) = known.filter(|known| has_form_of(op, known.problem)) {
            problem.groups = known.tree.steps.iter().map(|step| step.to_vec()).collect();
        }
        // A path that the options prescribe is that of the known einsum.
        let is_free = known.is_none() || problem.groups.is_empty() && !prescribes_path(options);
        let options = if is_free { options } else { &automatic };
        let mut tree = match found.entry(problem) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) => {
                let tree = search(entry.key(), program.arithmetic, budget, options)?.tree;
                entry.insert(tree).clone()
            }
        };
        tree.sliced.iter_mut().for_each(|label| *label = labels[*label as usize].0);
        Ok(tree)
    };
    program.ops.iter().map(tree_of).collect()
}

/// For an op of at most two inputs.
pub(super) fn only_tree(op: &Op) -> Tree {
    Tree { steps: if op.inputs.len() == 2 { vec![[0, 1]] } else { Vec::new() }, sliced: Vec::new() }
}

fn has_form_of(op: &Op, problem: &Problem) -> bool {
    let tensors = problem.operands.iter().chain([&problem.result]);
    op.accesses().map(|access| &access.indices).eq(tensors.map(|tensor| &tensor.indices))
}

pub(crate) fn prescribes_path(options: &Options) -> bool {
    let optimize = &options.choices().optimize;
    matches!(optimize, Optimize::Steps(_) | Optimize::Path(_) | Optimize::LeftToRight)
}
