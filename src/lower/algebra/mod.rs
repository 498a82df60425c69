//! Rewrites of `sum-product` programs that save work between terms.
//!
//! [`substitute`] and [`sort_factors`] take whole einsums, and come before the path search. The
//! others take the steps of the trees, so they also find what terms share only in part.

mod cost;
mod factor;
mod form;
mod hoist;
mod merge;
mod substitute;
mod sums;
#[cfg(test)]
mod tests;

use einsumc_ir::tensor::Program;

pub(crate) use form::sort_factors;
pub(crate) use substitute::substitute;

use self::sums::Sums;

/// Factors first, since the sums that this makes may turn out to be each other's transposes.
pub(crate) fn share_work(program: Program) -> Program {
    [merge::merge_equal_values, factor::factor, merge::merge_equal_values, hoist::hoist]
        .into_iter()
        .fold(program, Sums::rewrite)
}
