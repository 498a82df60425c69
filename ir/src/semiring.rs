//! The two operations that a contraction is made of.

use std::fmt;

use crate::{DType, Kind, kind_of};

/// How terms are reduced, and how the operands of one term are combined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Semiring {
    /// The sum of products: the ordinary einsum.
    #[default]
    SumProduct,
    /// The maximum of sums: pooling and Viterbi scores.
    MaxPlus,
    /// The minimum of sums: shortest paths.
    MinPlus,
    /// The sum of sums. It does not distribute, so it takes at most two operands.
    SumPlus,
}

impl Semiring {
    /// Every semiring.
    pub const ALL: &'static [Semiring] =
        &[Semiring::SumProduct, Semiring::MaxPlus, Semiring::MinPlus, Semiring::SumPlus];

    /// The name, such as `max-plus`.
    pub const fn name(self) -> &'static str {
        match self {
            Semiring::SumProduct => "sum-product",
            Semiring::MaxPlus => "max-plus",
            Semiring::MinPlus => "min-plus",
            Semiring::SumPlus => "sum-plus",
        }
    }
}

impl fmt::Display for Semiring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Whether adding to the reduction's identity can wrap, so that padding has to absorb its term.
pub fn identity_wraps(semiring: Semiring, arithmetic: DType) -> bool {
    match kind_of(arithmetic) {
        Kind::Signed => matches!(semiring, Semiring::MaxPlus | Semiring::MinPlus),
        Kind::Unsigned => semiring == Semiring::MinPlus,
        _ => false,
    }
}
