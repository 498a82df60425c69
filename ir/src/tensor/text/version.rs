//! The versions of the text. A program is written in the earliest that can express it.

use crate::Semiring;
use crate::tensor::{Load, Op, Program};

/// Every version up to this one is read.
pub(super) const LATEST: usize = 2;

/// Version 1 has one result, and ops that assign a plain combination of one or two inputs. It
/// has neither `log-sum-exp` nor `strip-exponent`.
pub(super) fn earliest(program: &Program) -> usize {
    let is_basic = |op: &Op| {
        let is_plain = op.inputs.iter().all(|input| input.load == Load::Plain);
        is_plain && !op.inputs.is_empty() && !op.accumulates && op.coefficient.is_one()
    };
    let has_basic_header = program.semiring != Semiring::LogSumExp && !program.strips_exponent();
    if has_basic_header && program.has_one_result() && program.ops.iter().all(is_basic) {
        1
    } else {
        2
    }
}
