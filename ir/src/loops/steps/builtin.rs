//! Steps that run a function of the runtime, for what is no contraction.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Buffer, Resume};
use crate::DType;
use crate::tensor::Rescaling;

/// A function on some dense stretches of memory that do not overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Builtin {
    pub function: Function,
    /// Of the elements of every span.
    pub dtype: DType,
    pub spans: SmallVec<[ByteSpan; 2]>,
    /// The threads that share it; 1 inside a parallel step.
    pub workers: usize,
}

/// Each is documented with its spans, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Function {
    /// `value`: keeps it in range, and counts the exponent that this strips.
    Rescale(Rescaling),
    /// `share, sum`: gives them one exponent, so that a slice's share can be added to the sum.
    Align,
    /// `exponentials, shifts, logarithms`: takes the maximum of each row of `terms` logarithms as
    /// its shift, and exponentiates the row less that.
    Exponentiate { terms: usize },
    /// `sums, old`, then `shifts, logarithms` of each input: turns the batched matrix product of
    /// two inputs' exponentials into its logarithm, and reduces `old` into that if it resumes. A sum
    /// that has lost terms to underflow is computed again from the logarithms.
    Logarithm { rows: usize, columns: usize, terms: usize, resume: Resume },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ByteSpan {
    pub buffer: Buffer,
    pub bytes: Range<usize>,
}

impl Builtin {
    /// About a cycle for each four bytes that it transforms. Rescaling seldom touches any.
    pub fn cycles(&self) -> u64 {
        match self.function {
            Function::Rescale(_) | Function::Align => 0,
            Function::Exponentiate { .. } | Function::Logarithm { .. } => {
                self.spans.first().map_or(0, |span| span.bytes.len() as u64 / 4)
            }
        }
    }
}

impl Function {
    pub fn span_count(&self) -> usize {
        match self {
            Function::Rescale(_) => 1,
            Function::Align => 2,
            Function::Exponentiate { .. } => 3,
            Function::Logarithm { .. } => 6,
        }
    }

    /// Whether it changes the run's one exponent, and so cannot run beside itself.
    pub fn counts_exponent(&self) -> bool {
        matches!(self, Function::Rescale(_) | Function::Align)
    }
}
