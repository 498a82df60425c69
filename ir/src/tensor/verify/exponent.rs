//! Rules for a program that strips exponents.

use super::values::is_dense;
use super::{Culprit, VerifyError, require};
use crate::tensor::{Program, Update, ValueId};
use crate::{Kind, kind_of};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    if program.update != Update::StripExponent {
        return Ok(());
    }
    let (arithmetic, culprit) = (program.arithmetic, Culprit::Program);
    let is_inexact = matches!(kind_of(arithmetic), Kind::Float | Kind::Complex);
    require!(is_inexact, culprit, Type, "strip_exponent needs floats, not {arithmetic}");
    let is_dense = program.outputs().all(is_dense);
    require!(is_dense, culprit, Layout, "strip_exponent needs a dense output");
    check_tree(program)?;
    for (number, region) in program.regions.iter().enumerate() {
        let rounds = program.ops[region.ops.clone()]
            .iter()
            .any(|op| program.value(op.result.value).dtype != arithmetic);
        require!(!rounds, Culprit::Region(number), Type, "strip_exponent rounds in no region");
    }
    Ok(())
}

/// The result is then linear in each value, so a factor taken out of any is taken out of it.
fn check_tree(program: &Program) -> Result<(), VerifyError> {
    let mut readers = vec![0_usize; program.values.len()];
    for (number, op) in program.ops.iter().enumerate() {
        let is_plain = !op.accumulates && op.coefficient.is_one();
        require!(is_plain, Culprit::Op(number), Type, "strip_exponent allows no += or coefficient");
        let is_late_copy = number > 0 && number + 1 == program.ops.len() && op.inputs.len() == 1;
        require!(
            program.value(op.result.value).dtype == program.arithmetic || is_late_copy,
            Culprit::Op(number),
            Type,
            "strip_exponent rounds only in a last op that copies an intermediate"
        );
        op.inputs.iter().for_each(|input| readers[input.value.index()] += 1);
    }
    // An einsum without terms leaves operands unread, and is zero whatever they are.
    let may_skip = program.labels.iter().any(|label| label.extent == 0);
    for (id, (value, readers)) in (0..).zip(program.values.iter().zip(readers)) {
        require!(
            readers == 1 || readers == 0 && (value.is_output() || may_skip),
            Culprit::Value(ValueId(id)),
            Type,
            "strip_exponent needs each value to be read once"
        );
    }
    Ok(())
}
