//! The two operations that a contraction is made of.

use std::fmt;

use crate::dtype::{DType, Kind, kind_of};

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
    /// The logarithm of the sum of the exponentials of sums: `sum-product` on logarithms.
    LogSumExp,
}

impl Semiring {
    /// Every semiring.
    pub const ALL: &'static [Semiring] = &[
        Semiring::SumProduct,
        Semiring::MaxPlus,
        Semiring::MinPlus,
        Semiring::SumPlus,
        Semiring::LogSumExp,
    ];

    /// The name, such as `max-plus`.
    pub const fn name(self) -> &'static str {
        match self {
            Semiring::SumProduct => "sum-product",
            Semiring::MaxPlus => "max-plus",
            Semiring::MinPlus => "min-plus",
            Semiring::SumPlus => "sum-plus",
            Semiring::LogSumExp => "log-sum-exp",
        }
    }
}

impl fmt::Display for Semiring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How a semiring joins terms. Unlike [`Semiring`] it is closed, so that a new operation does not
/// compile until every stage handles it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    Sum,
    Max,
    Min,
    /// `log(exp(a) + exp(b))`. No nest has it: the scheduler builds it from sums and builtins.
    LogSum,
}

/// How a semiring joins the two operands of one term. It is closed, like [`Reduction`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combination {
    Product,
    Sum,
}

/// Not a method, which would be part of einsumc's public interface.
#[inline]
pub const fn reduction_of(semiring: Semiring) -> Reduction {
    match semiring {
        Semiring::SumProduct | Semiring::SumPlus => Reduction::Sum,
        Semiring::MaxPlus => Reduction::Max,
        Semiring::MinPlus => Reduction::Min,
        Semiring::LogSumExp => Reduction::LogSum,
    }
}

#[inline]
pub const fn combination_of(semiring: Semiring) -> Combination {
    match semiring {
        Semiring::SumProduct => Combination::Product,
        Semiring::MaxPlus | Semiring::MinPlus | Semiring::SumPlus | Semiring::LogSumExp => {
            Combination::Sum
        }
    }
}

/// Whether adding to the reduction's identity can wrap, so that padding has to absorb its term.
pub fn identity_wraps(semiring: Semiring, arithmetic: DType) -> bool {
    let kind = kind_of(arithmetic);
    match reduction_of(semiring) {
        Reduction::Sum | Reduction::LogSum => false,
        Reduction::Max => kind == Kind::Signed,
        Reduction::Min => matches!(kind, Kind::Signed | Kind::Unsigned),
    }
}
