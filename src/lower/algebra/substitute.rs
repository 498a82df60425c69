//! Substitution: an intermediate's terms take its place in the terms that read it.
//!
//! The path search then sees both at once, and may find an order in which the intermediate, large
//! as it may be, never exists.

use einsumc_ir::tensor::{Access, Label, Load, Op, Program, ValueId};
use rustc_hash::FxHashMap;

use super::cost::EinsumCosts;
use crate::lower::dataflow::{Dataflow, covers};
use crate::lower::labels::FreshLabels;
use crate::lower::prune::{prune, prune_labels};

/// These two keep the work on each written term bounded, and so the pass linear.
const MAX_FACTORS: usize = 8;
const MAX_TERMS: usize = 16;

/// Multiplying out a sum changes how it cancels, so it has to gain more than this share.
const LEAST_GAIN: f64 = 0.1;

/// Substitutes where the cost model says so, and wherever it can for an intermediate of more than
/// `largest_bytes`. Outputs are computed anyway, and stay.
pub(crate) fn substitute(program: &mut Program, largest_bytes: usize) {
    let dataflow = Dataflow::new(program);
    let ops = std::mem::take(&mut program.ops);
    let values =
        ops.iter().filter(|op| !op.accumulates).map(|op| op.result.value).collect::<Vec<_>>();
    let mut pass = Pass {
        program,
        expansions: ops.into_iter().map(|op| vec![op]).collect(),
        costs: EinsumCosts::default(),
        fresh: FreshLabels::default(),
    };
    for value in values {
        pass.consider(value, &dataflow, largest_bytes);
    }
    program.ops = pass.expansions.concat();
    prune(program);
    prune_labels(program);
}

struct Pass<'a> {
    program: &'a mut Program,
    /// By op of the program as it came: the ops that it has become.
    expansions: Vec<Vec<Op>>,
    costs: EinsumCosts,
    fresh: FreshLabels,
}

impl Pass<'_> {
    fn consider(&mut self, value: ValueId, dataflow: &Dataflow, largest_bytes: usize) {
        let terms = dataflow.writers(value).iter().flat_map(|&op| &self.expansions[op]);
        let terms: Vec<Op> = terms.take(MAX_TERMS + 1).cloned().collect();
        let is_plain = terms.iter().all(|term| covers(self.program, &term.result));
        if !is_plain || terms.len() > MAX_TERMS || self.program.value(value).is_output() {
            return;
        }
        // What the readers may lose together, if that makes the value unnecessary.
        let mut slack = match self.program.value(value).bytes() > largest_bytes {
            true => Some(f64::INFINITY),
            false => Some(terms.iter().map(|term| self.costs.cycles(self.program, term)).sum()),
        };
        let markup = if terms.len() > 1 { 1.0 + LEAST_GAIN } else { 1.0 };
        let mut rewrites = Vec::new();
        for reader in dataflow.readers(value).chunk_by(PartialEq::eq).map(|reads| reads[0]) {
            let has_room = self.expansions[reader].len() * terms.len() <= MAX_TERMS;
            for (at, op) in self.expansions[reader].clone().iter().enumerate() {
                if op.inputs.iter().all(|input| input.value != value) {
                    continue;
                }
                let before = self.costs.cycles(self.program, op);
                let most = (before + slack.unwrap_or(0.0)) / markup;
                let expanded = has_room.then(|| self.expand(op, value, &terms, most)).flatten();
                let Some((ops, after)) = expanded else {
                    slack = None;
                    continue;
                };
                let loss = after * markup - before;
                slack = slack.map(|slack| slack - loss.max(0.0));
                rewrites.push((reader, at, ops, loss < 0.0));
            }
        }
        for (reader, at, ops, gains) in rewrites.into_iter().rev() {
            if gains || slack.is_some() {
                self.expansions[reader].splice(at..=at, ops);
            }
        }
    }

    /// An op for each term of the value in `reader`, and their cycles, unless those exceed `most`.
    fn expand(
        &mut self,
        reader: &Op,
        value: ValueId,
        terms: &[Op],
        most: f64,
    ) -> Option<(Vec<Op>, f64)> {
        let mut sides = (0..reader.inputs.len()).filter(|&side| reader.inputs[side].value == value);
        // Multiplying out a square would lose all the digits that a difference cancels.
        let side = sides.next().filter(|_| sides.next().is_none())?;
        let (mut ops, mut cycles) = (Vec::with_capacity(terms.len()), 0.0);
        for term in terms {
            let op = self.insert(term, reader, side)?;
            cycles += self.costs.cycles(self.program, &op);
            // Rounding must not decide between two sums of the same steps.
            if cycles > most * (1.0 + 1e-9) || cycles.is_infinite() {
                return None;
            }
            ops.push(Op { accumulates: reader.accumulates || !ops.is_empty(), ..op });
        }
        Some((ops, cycles))
    }

    /// `reader` with the factors of `term` in place of the one on `side`.
    fn insert(&mut self, term: &Op, reader: &Op, side: usize) -> Option<Op> {
        let read = &reader.inputs[side];
        let mut renamed = FxHashMap::<Label, Label>::default();
        for (label, index) in term.result.labels().zip(&read.indices) {
            let fits = |new: &Label| self.program.extent(*new) == self.program.extent(label);
            renamed.insert(label, index.as_plain().filter(fits)?);
        }
        if reader.inputs.len() + term.inputs.len() > MAX_FACTORS + 1 {
            return None;
        }
        let (taken, mut term) = (reader.distinct_labels(), term.clone());
        for label in term.summed_labels().into_iter().filter(|label| taken.contains(label)) {
            let info = self.program.labels[label.index()].clone();
            renamed.insert(label, self.fresh.add(self.program, info.name, info.extent));
        }
        term.inputs.iter_mut().for_each(|it| it.relabel(|l| renamed.get(&l).copied().unwrap_or(l)));
        if read.load == Load::Conjugate {
            term.coefficient = term.coefficient.conj();
            term.inputs.iter_mut().for_each(Access::conjugate);
        }

        let arithmetic = self.program.arithmetic;
        let coefficient = reader.coefficient.checked_times(term.coefficient, arithmetic)?;
        let mut op = Op { coefficient, ..reader.clone() };
        op.inputs.remove(side);
        op.inputs.insert_many(side, term.inputs);
        // A term that repeats along a label which the reader sums would lose that sum.
        let labels = op.distinct_labels();
        taken.iter().all(|label| labels.contains(label)).then_some(op)
    }
}
