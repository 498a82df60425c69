//! What the rewrites take an op to cost, before it has layouts or tiles.

use std::slice;

use einsumc_ir::tensor::{Access, Home, Op, Program, Value};
use einsumc_ir::{Kind, kind_of};
use rustc_hash::FxHashMap;

use crate::bind::{Problem, Subscripts};
use crate::lower::dataflow::volume;
use crate::lower::network::{network, problem_of, windows};
use crate::lower::translate::translate;
use crate::machine_model::REFERENCE;
use crate::path::{Optimize, Request, SearchOptions, search_with_windows};

/// A tensor up to this size is still in some cache when it is read.
const CACHED_BYTES: f64 = REFERENCE.caches.l3 as f64 / 4.0;

/// The cycles of an op with at most two inputs. It reads only labels, so values may be made up.
pub(super) fn step_cycles(program: &Program, op: &Op) -> f64 {
    let size = program.arithmetic.size();
    let cells = |access: &Access| -> f64 {
        access.distinct_labels().iter().map(|&label| program.extent(label) as f64).product()
    };
    let moving = |access: &Access| {
        let bytes = cells(access) * size as f64;
        bytes * if bytes <= CACHED_BYTES { REFERENCE.cached_byte } else { REFERENCE.uncached_byte }
    };
    let parts = if kind_of(program.arithmetic) == Kind::Complex { 2.0 } else { 1.0 };
    let computing = match op.inputs.len() {
        2 => volume(program, op) * parts * REFERENCE.multiply_add(size),
        // About every other copy transposes.
        _ => cells(&op.result) * REFERENCE.transpose / 2.0,
    };
    // Most terms add to their result, and so read it too.
    REFERENCE.call + computing + op.accesses().map(moving).sum::<f64>() + moving(&op.result)
}

/// The costs of whole einsums, each searched once.
#[derive(Default)]
pub(super) struct EinsumCosts(FxHashMap<Problem, f64>);

impl EinsumCosts {
    /// Infinite for an einsum that cannot be lowered.
    pub fn cycles(&mut self, program: &Program, op: &Op) -> f64 {
        if op.inputs.len() < 2 {
            return step_cycles(program, op);
        }
        let (problem, _) = problem_of(program, op);
        let cycles =
            |problem: &Problem| best_order_cycles(program, problem).unwrap_or(f64::INFINITY);
        *self.0.entry(problem).or_insert_with_key(cycles)
    }
}

fn best_order_cycles(program: &Program, problem: &Problem) -> Option<f64> {
    let (optimize, options) = (Optimize::default(), SearchOptions::default());
    let request = Request::new(&optimize, &options);
    let found = search_with_windows(&network(problem), &windows(problem), &[], &request).ok()?;

    let (labels, values, ops) = (problem.labels.clone(), Vec::new(), Vec::new());
    let mut steps = Program { labels, values, ops, regions: Vec::new(), ..*program };
    let mut access = |tensor: &Subscripts| -> Access {
        let home = Home::Arena { offset: 0 };
        let value =
            steps.add_value(Value::row_major(program.arithmetic, tensor.shape.clone(), home));
        Access::new(value, tensor.indices.clone())
    };
    let result = access(&problem.result);
    let op = Op::new(problem.operands.iter().map(access), result);
    steps.ops.push(op);
    translate(&mut steps, slice::from_ref(&found.tree)).ok()?;
    Some(steps.ops.iter().map(|op| step_cycles(&steps, op)).sum())
}
