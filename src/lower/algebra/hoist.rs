//! Terms of one form are computed once, and each is added from that: as it is, or transposed.

use einsumc_ir::tensor::{Access, Label, Op, ValueId};

use super::cost::step_cycles;
use super::form::{Form, plain_indices};
use super::sums::{Sums, grouped};
use crate::lower::dataflow::covers;

struct Occurrence {
    value: ValueId,
    term: usize,
    /// The labels that it keeps of its inputs, in the order of its form.
    kept: Vec<Label>,
}

pub(super) fn hoist(sums: &mut Sums) {
    let mut occurrences = Vec::new();
    for &value in &sums.order {
        for (term, op) in sums.terms[value.index()].iter().enumerate() {
            if op.inputs.len() == 2 || !op.summed_labels().is_empty() {
                let (form, numbering) = Form::of(&sums.program, op);
                let kept = form.kept(&numbering);
                occurrences.push((form, Occurrence { value, term, kept }));
            }
        }
    }
    for group in grouped(occurrences) {
        share(sums, group);
    }
}

fn share(sums: &mut Sums, mut group: Vec<Occurrence>) {
    let term = |sums: &Sums, it: &Occurrence| sums.terms[it.value.index()][it.term].clone();
    let gain = |sums: &Sums, it: &Occurrence| {
        let op = term(sums, it);
        let copy = Op::new([Access::new(it.value, plain_indices(&it.kept))], op.result.clone());
        step_cycles(&sums.program, &op) - step_cycles(&sums.program, &copy)
    };
    // A value that is just this term can serve the others.
    let owner = group.iter().position(|it| {
        let Op { result, coefficient, .. } = term(sums, it);
        sums.terms[it.value.index()].len() == 1
            && covers(&sums.program, &result)
            && result.indices.len() == it.kept.len()
            && coefficient.0.im == 0.0
            && coefficient.0.re.abs() == 1.0
    });
    let owner = owner.map(|at| group.remove(at));
    group.retain(|it| gain(sums, it) > 0.0);
    let (source, kept) = match (owner, &group[..]) {
        (Some(owner), _) => (term(sums, &owner), owner.kept),
        (None, [first, _, ..]) => {
            let result = Access::new(first.value, plain_indices(&first.kept));
            let mut op = Op::new(term(sums, first).inputs, result);
            if group.iter().map(|it| gain(sums, it)).sum::<f64>() <= step_cycles(&sums.program, &op)
            {
                return;
            }
            op.result.value = sums.add_value(&first.kept);
            sums.terms[op.result.value.index()].push(op.clone());
            (op, first.kept.clone())
        }
        (None, _) => return,
    };
    let sign = source.coefficient;
    for occurrence in group {
        let mut read = source.result.clone();
        read.relabel(|label| occurrence.kept[kept.iter().take_while(|&&it| it != label).count()]);
        let op = &mut sums.terms[occurrence.value.index()][occurrence.term];
        (op.inputs, op.coefficient) = ([read].into_iter().collect(), op.coefficient.times(sign));
    }
}
