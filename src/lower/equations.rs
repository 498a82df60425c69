//! Equations as a program with one op for each term.

use einsumc_ir::tensor::{Access, Coefficient, Home, Load, Op, Program, Update, Value, ValueId};
use einsumc_ir::{DType, Kind, Semiring, kind_of};
use rustc_hash::FxHashMap;

use super::labels::FreshLabels;
use super::prune::prune;
use crate::bind::{Problem, Subscripts};
use crate::syntax::Statements;

/// `inputs` have names, and are all that the statements read. `outputs` are distinct assigned names,
/// which get `dtype`. What they do not depend on is left out.
pub(crate) fn equations(
    statements: &Statements,
    problems: &[Problem],
    inputs: Vec<Value>,
    outputs: &[&str],
    [dtype, arithmetic]: [DType; 2],
) -> Program {
    let names = inputs.iter().flat_map(|input| input.name.clone());
    let mut ids: FxHashMap<String, ValueId> = names.zip((0..).map(ValueId)).collect();
    let positions: FxHashMap<&str, usize> = outputs.iter().copied().zip(0..).collect();
    let mut program = Program {
        arithmetic,
        semiring: Semiring::SumProduct,
        update: Update::Assign,
        labels: Vec::new(),
        values: inputs,
        ops: Vec::new(),
        regions: Vec::new(),
    };
    // Statements share the labels that they spell and size alike, which keeps the text readable.
    let (mut shared, mut fresh) = (FxHashMap::default(), FreshLabels::default());
    for (statement, problem) in statements.list.iter().zip(problems) {
        let labels = problem.labels.iter().map(|it| {
            *shared.entry(it).or_insert_with(|| fresh.add(&mut program, it.name.clone(), it.extent))
        });
        let labels: Vec<_> = labels.collect();
        let access = |value: ValueId, subscripts: &Subscripts| {
            let mut access = Access::new(value, subscripts.indices.clone());
            access.relabel(|label| labels[label.index()]);
            access
        };

        let (name, shape) = (statement.name.to_string(), problem.result.shape.clone());
        let value = match positions.get(&*name) {
            Some(&position) => Value::row_major(dtype, shape, Home::Output { position }),
            None => Value::row_major(arithmetic, shape, Home::Arena { offset: 0 }),
        };
        let value = program.add_value(Value { name: Some(name.clone()), ..value });
        for (number, term) in statement.terms.iter().enumerate() {
            let factor = |operand: usize| {
                let array = &statement.spec.ast().arrays[operand];
                let factor = access(ids[&*array.name], &problem.operands[operand]);
                let is_complex = kind_of(program.value(factor.value).dtype) == Kind::Complex;
                let load =
                    if array.conjugate && is_complex { Load::Conjugate } else { Load::Plain };
                Access { load, ..factor }
            };
            let op = Op::new(term.operands.clone().map(factor), access(value, &problem.result));
            let coefficient = Coefficient(term.coefficient);
            program.ops.push(Op { coefficient, accumulates: number > 0, ..op });
        }
        ids.insert(name, value);
    }
    prune(&mut program);
    program
}
