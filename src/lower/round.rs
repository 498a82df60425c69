//! Outputs that are narrower than the arithmetic: each cell is summed first, and rounded once.

use einsumc_ir::tensor::{Access, Home, Load, Op, OpKind, Program, Update, Value, ValueId};
use einsumc_ir::{DType, Kind, kind_of};

use super::dataflow::{Dataflow, covers};
use super::labels::FreshLabels;

/// Gives such an output an intermediate in its place, and a `permute` from there that rounds.
pub(super) fn round_outputs(program: &mut Program) {
    let is_narrow = |value: &Value| value.is_output() && value.dtype != program.arithmetic;
    let ids = (0..program.values.len() as u32).map(ValueId);
    let outputs: Vec<_> = ids.filter(|&id| is_narrow(program.value(id))).collect();
    if outputs.is_empty() {
        return;
    }
    let dataflow = Dataflow::new(program);
    let mut sums = Vec::<bool>::with_capacity(program.ops.len());
    for op in &program.ops {
        sums.push(!op.summed_labels().is_empty() || dataflow.children(op).any(|op| sums[op]));
    }

    let mut fresh = FreshLabels::default();
    let mut rounding_after = vec![None; program.ops.len()];
    for output in outputs {
        let (writers, readers) = (dataflow.writers(output), dataflow.readers(output));
        let last = writers[writers.len() - 1];
        // A sum anywhere in the tree counts, because slicing it would make the writer accumulate.
        if writers.len() + readers.len() == 1 && !sums[last] && can_round(program, last) {
            continue;
        }
        let written = program.ops[last].result.clone();
        let result =
            if covers(program, &written) { written } else { fresh.every_cell(program, output) };
        let Value { dtype, shape, .. } = program.value(output).clone();
        let load = if takes_real_part(program, dtype) { Load::RealPart } else { Load::Plain };
        let value = program.add_value(Value::row_major(
            program.arithmetic,
            shape,
            Home::Arena { offset: 0 },
        ));
        for &op in writers.iter().chain(readers) {
            let accesses = program.ops[op].accesses_mut();
            accesses.filter(|access| access.value == output).for_each(|it| it.value = value);
        }
        rounding_after[last] = Some(Op::new([Access { value, load, ..result.clone() }], result));
    }
    let ops = std::mem::take(&mut program.ops).into_iter().zip(rounding_after);
    program.ops = ops.flat_map(|(op, rounding)| [op].into_iter().chain(rounding)).collect();
}

fn takes_real_part(program: &Program, output: DType) -> bool {
    (kind_of(program.arithmetic), kind_of(output)) == (Kind::Complex, Kind::Float)
}

/// Whether an op that sums nothing may store a narrower type itself. A mantissa is normalised first.
fn can_round(program: &Program, op: usize) -> bool {
    let op = &program.ops[op];
    !takes_real_part(program, program.value(op.result.value).dtype)
        && !program.strips_exponent()
        && covers(program, &op.result)
        && (program.update != Update::ScaleAdd || op.kind() == OpKind::Permute)
}
