//! A program as the terms of each value, in which a rewrite need not mind the order of ops.

use std::hash::Hash;

use einsumc_ir::tensor::{Home, Label, Op, Program, Value, ValueId};
use rustc_hash::FxHashMap;

use crate::lower::prune::prune;
use crate::path::post_order;

pub(super) struct Sums {
    /// Without its ops.
    pub program: Program,
    /// By value. Their `accumulates` means nothing here.
    pub terms: Vec<Vec<Op>>,
    /// The values that had terms at the start, each after those that it read.
    pub order: Vec<ValueId>,
}

impl Sums {
    pub fn rewrite(program: Program, pass: fn(&mut Sums)) -> Program {
        let mut sums = Sums::new(program);
        pass(&mut sums);
        sums.finish()
    }

    fn new(mut program: Program) -> Sums {
        let (mut terms, mut order) = (vec![Vec::new(); program.values.len()], Vec::new());
        // Backwards, a value is met at its last term.
        for op in program.ops.drain(..).rev() {
            let terms: &mut Vec<Op> = &mut terms[op.result.value.index()];
            order.extend(terms.is_empty().then_some(op.result.value));
            terms.push(op);
        }
        terms.iter_mut().for_each(|terms| terms.reverse());
        order.reverse();
        Sums { program, terms, order }
    }

    /// A new intermediate with an axis for each label, and no terms yet.
    pub fn add_value(&mut self, labels: &[Label]) -> ValueId {
        let shape = labels.iter().map(|&label| self.program.extent(label)).collect();
        let value = Value::row_major(self.program.arithmetic, shape, Home::Arena { offset: 0 });
        self.terms.push(Vec::new());
        self.program.add_value(value)
    }

    /// Computes each value just before the first term that reads it, which keeps the arena small.
    fn finish(self) -> Program {
        let Sums { mut program, terms, order } = self;
        let (mut ops, mut last_terms) = (Vec::new(), Vec::with_capacity(terms.len()));
        for terms in terms {
            last_terms.push((!terms.is_empty()).then(|| ops.len() + terms.len() - 1));
            ops.extend((0..).zip(terms).map(|(at, op)| Some(Op { accumulates: at > 0, ..op })));
        }
        let outputs = order.into_iter().filter(|&value| program.value(value).is_output());
        let mut is_entered = vec![false; ops.len()];
        let sequence = post_order(outputs.flat_map(|value| last_terms[value.index()]), |number| {
            let op = ops[number]
                .as_ref()
                .filter(|_| !std::mem::replace(&mut is_entered[number], true))?;
            let inputs = op.inputs.iter().flat_map(|input| last_terms[input.value.index()]);
            Some(op.accumulates.then(|| number - 1).into_iter().chain(inputs))
        });
        program.ops = sequence.into_iter().filter_map(|number| ops[number].take()).collect();
        prune(&mut program);
        program
    }
}

/// The items whose key comes twice or more, in the order that the keys first come.
pub(super) fn grouped<K: Hash + Eq, T>(items: impl IntoIterator<Item = (K, T)>) -> Vec<Vec<T>> {
    let (mut numbers, mut groups) = (FxHashMap::default(), Vec::<Vec<T>>::new());
    for (key, item) in items {
        let number = *numbers.entry(key).or_insert(groups.len());
        groups.resize_with(groups.len().max(number + 1), Vec::new);
        groups[number].push(item);
    }
    groups.retain(|group| group.len() > 1);
    groups
}
