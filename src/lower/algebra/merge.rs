//! Value numbering: a value that equals an earlier one, up to its sign and the order of its axes,
//! is not computed again.

use std::collections::hash_map::Entry;

use einsumc_ir::tensor::{Access, Coefficient, Op, Program, ValueId};
use rustc_hash::FxHashMap;

use super::form::Form;
use super::sums::Sums;
use crate::lower::dataflow::covers;

/// How many terms of one form are each tried as the one that orders the axes.
const MAX_LEADERS: usize = 4;

pub(super) fn merge_equal_values(sums: &mut Sums) {
    let mut known = FxHashMap::<Key, (ValueId, Orientation)>::default();
    let mut aliases: Vec<Option<Alias>> = sums.terms.iter().map(|_| None).collect();
    for &value in &sums.order {
        let terms = &mut sums.terms[value.index()];
        terms.iter_mut().for_each(|term| resolve(term, &aliases));
        let Some((key, own)) = normalise(&sums.program, terms) else { continue };
        match known.entry(key) {
            Entry::Vacant(entry) => _ = entry.insert((value, own)),
            Entry::Occupied(entry) => {
                let (source, theirs) = entry.get();
                let mut axes = vec![0; own.axes.len()];
                theirs.axes.iter().zip(own.axes).for_each(|(&theirs, own)| axes[theirs] = own);
                let sign = own.sign.times(theirs.sign);
                aliases[value.index()] = Some(Alias { source: *source, axes, sign });
                // An output still needs this copy. An intermediate loses its readers, and goes.
                let result = terms[0].result.clone();
                *terms = vec![Op::new([result.clone()], result)];
                resolve(&mut terms[0], &aliases);
            }
        }
    }
}

/// A value as `sign` times another.
struct Alias {
    source: ValueId,
    /// For each axis of the source, the value's own.
    axes: Vec<usize>,
    sign: Coefficient,
}

fn resolve(op: &mut Op, aliases: &[Option<Alias>]) {
    for input in &mut op.inputs {
        if let Some(Alias { source, axes, sign }) = &aliases[input.value.index()] {
            let indices = axes.iter().map(|&axis| input.indices[axis].clone()).collect();
            *input = Access { value: *source, indices, load: input.load };
            op.coefficient = op.coefficient.times(*sign);
        }
    }
}

/// A value's shape and terms, free of all that [`Orientation`] holds.
type Key = (Vec<usize>, Vec<(Form, AxisLabels, [u64; 2])>);

/// For each axis of a value, the number that a term's form gives its label. None where it repeats.
type AxisLabels = Vec<Option<usize>>;

struct Orientation {
    /// For each axis of the key, the value's own.
    axes: Vec<usize>,
    sign: Coefficient,
}

fn normalise(program: &Program, terms: &[Op]) -> Option<(Key, Orientation)> {
    let describe = |term: &Op| {
        let (form, numbering) = Form::of(program, term);
        let labels: AxisLabels = term.result.labels().map(|label| numbering.of(label)).collect();
        covers(program, &term.result).then_some((form, labels, term.coefficient))
    };
    let shape = &program.value(terms.first()?.result.value).shape;
    let mut terms = terms.iter().map(describe).collect::<Option<Vec<_>>>()?;
    terms.sort_by(|a, b| a.0.cmp(&b.0));

    let led_by = |leader: &AxisLabels| {
        let mut axes: Vec<_> = (0..shape.len()).collect();
        let labels_of = |axis: usize| terms.iter().map(move |term| term.1[axis]);
        axes.sort_by(|&a, &b| {
            leader[a].cmp(&leader[b]).then_with(|| labels_of(a).cmp(labels_of(b)))
        });
        let permuted = |labels: &AxisLabels| axes.iter().map(|&axis| labels[axis]).collect();
        let mut terms: Vec<(_, AxisLabels, _)> =
            terms.iter().map(|(form, labels, number)| (form, permuted(labels), *number)).collect();
        terms.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        let first = terms[0].2.0;
        let sign = Coefficient::real(if (first.re, first.im) < (0.0, 0.0) { -1.0 } else { 1.0 });
        let terms = terms.into_iter().map(|it| (it.0.clone(), it.1, it.2.times(sign).bits()));
        let key = (axes.iter().map(|&axis| shape[axis]).collect(), terms.collect());
        (key, Orientation { axes, sign })
    };
    let leaders = terms.iter().take(MAX_LEADERS).take_while(|term| term.0 == terms[0].0);
    leaders.map(|term| led_by(&term.1)).min_by(|a: &(Key, _), b| a.0.cmp(&b.0))
}
