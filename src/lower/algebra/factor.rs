//! Factoring: `a x + a y` becomes `a (x + y)`, where one product costs more than the sum.

use einsumc_ir::tensor::{Access, Label, Load, Op, ValueId};

use super::cost::step_cycles;
use super::form::{Numbering, plain_indices};
use super::sums::{Sums, grouped};
use crate::lower::dataflow::covers;

pub(super) fn factor(sums: &mut Sums) {
    let mut reads = vec![0; sums.terms.len()];
    sums.terms
        .iter()
        .flatten()
        .flat_map(|op| &op.inputs)
        .for_each(|it| reads[it.value.index()] += 1);
    // Readers go first, so that the terms which they gather into one sum are factored together.
    let pending = sums.order.clone();
    let mut pass = Pass { sums, reads, pending };
    while let Some(value) = pass.pending.pop() {
        pass.factor_terms(value);
    }
}

struct Pass<'a> {
    sums: &'a mut Sums,
    /// By value.
    reads: Vec<usize>,
    pending: Vec<ValueId>,
}

/// A term seen as a common factor times the rest.
struct Split {
    term: usize,
    common: Access,
    rest: Access,
    /// The labels of the rest that the common factor or the result has, in an order that all terms
    /// of a group agree on.
    shared: Vec<Label>,
}

impl Pass<'_> {
    fn factor_terms(&mut self, value: ValueId) {
        let terms = std::mem::take(&mut self.sums.terms[value.index()]);
        let products = terms.iter().enumerate().filter(|(_, op)| op.inputs.len() == 2);
        let splits = products.flat_map(|(term, op)| [0, 1].map(|side| self.split(term, op, side)));
        let mut groups: Vec<_> = grouped(splits).into_iter().map(|it| (0.0, it)).collect();
        groups.iter_mut().for_each(|(gain, group)| *gain = self.gain(&terms, group));
        groups.sort_by(|a, b| b.0.total_cmp(&a.0));

        let mut factored: Vec<_> = terms.iter().cloned().map(Some).collect();
        let mut is_taken = vec![false; terms.len()];
        for (_, mut group) in groups {
            group.retain(|split| !is_taken[split.term]);
            group.dedup_by_key(|split| split.term);
            if group.len() > 1 && self.gain(&terms, &group) > 0.0 {
                group.iter().for_each(|it| (is_taken[it.term], factored[it.term]) = (true, None));
                factored[group[0].term] = Some(self.join(&terms, &group));
            }
        }
        self.sums.terms[value.index()] = factored.into_iter().flatten().collect();
    }

    /// Terms with equal keys differ only in the rest, and in what they call their labels.
    fn split(
        &self,
        term: usize,
        op: &Op,
        side: usize,
    ) -> (impl std::hash::Hash + Eq + use<>, Split) {
        let (common, rest) = (op.inputs[side].clone(), op.inputs[1 - side].clone());
        let mut numbering = Numbering::default();
        let accesses = [numbering.apply(&op.result), numbering.apply(&common)];
        let rest_labels = rest.distinct_labels();
        let describe =
            |label: &Label| (self.sums.program.extent(*label), rest_labels.contains(label));
        let labels: Vec<_> = numbering.0.iter().map(describe).collect();
        let shared = numbering.0.into_iter().filter(|label| rest_labels.contains(label)).collect();
        ((accesses, labels), Split { term, common, rest, shared })
    }

    fn gain(&self, terms: &[Op], group: &[Split]) -> f64 {
        let cycles = |op: &Op| step_cycles(&self.sums.program, op);
        let adding = |split: &Split| match self.can_absorb(split) {
            true => 0.0,
            false => cycles(&split.summand(split.rest.value)),
        };
        let saved: f64 = group.iter().map(|split| cycles(&terms[split.term]) - adding(split)).sum();
        saved - cycles(&group[0].product(&terms[group[0].term], group[0].rest.value))
    }

    /// Whether the rest is an intermediate whose own terms can go straight into the sum.
    fn can_absorb(&self, Split { rest, shared, .. }: &Split) -> bool {
        self.sums.program.value(rest.value).is_intermediate()
            && self.reads[rest.value.index()] == 1
            && rest.load == Load::Plain
            && rest.indices.len() == shared.len()
            && covers(&self.sums.program, rest)
    }

    /// Adds the sum of the rests, and returns the one product that replaces the group.
    fn join(&mut self, terms: &[Op], group: &[Split]) -> Op {
        let sum = self.sums.add_value(&group[0].shared);
        self.reads.push(1);
        self.pending.push(sum);
        for split in group {
            let coefficient = terms[split.term].coefficient;
            let can_scale = |op: &Op| {
                op.coefficient.checked_times(coefficient, self.sums.program.arithmetic).is_some()
            };
            let suits = self.sums.terms[split.rest.value.index()].iter().all(can_scale);
            if !(suits && self.can_absorb(split)) {
                self.sums.terms[sum.index()].push(Op { coefficient, ..split.summand(sum) });
                continue;
            }
            let axis = |&label: &Label| split.rest.labels().take_while(|&it| it != label).count();
            for op in std::mem::take(&mut self.sums.terms[split.rest.value.index()]) {
                let indices = split.shared.iter().map(|it| op.result.indices[axis(it)].clone());
                let result = Access::new(sum, indices.collect());
                let coefficient = op.coefficient.times(coefficient);
                self.sums.terms[sum.index()].push(Op { coefficient, result, ..op });
            }
        }
        self.reads[group[0].common.value.index()] -= group.len() - 1;
        group[0].product(&terms[group[0].term], sum)
    }
}

impl Split {
    fn summand(&self, sum: ValueId) -> Op {
        Op::new([self.rest.clone()], Access::new(sum, plain_indices(&self.shared)))
    }

    fn product(&self, term: &Op, sum: ValueId) -> Op {
        let sum = Access::new(sum, plain_indices(&self.shared));
        Op::new([self.common.clone(), sum], term.result.clone())
    }
}
