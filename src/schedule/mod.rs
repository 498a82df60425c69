//! The tensor IR to the loop IR.
//!
//! Each op becomes a [`PlacedOp`](placed_op::PlacedOp), which is cut down until only strided
//! contractions are left for [`tiling`](crate::tiling):
//!
//! 1. [`region`] fills what will not be written, and repeats runs of ops over their blocks.
//! 2. [`scatter`] removes windows from the result.
//! 3. [`pad`] removes padding from the inputs.
//! 4. [`partials`] cuts a long sum into parts that threads can share.
//! 5. [`log_sum`] takes the place of that in `log-sum-exp`, and builds it from an ordinary product.
//! 6. [`grouping`] has narrow integers multiplied several at a time.
//!
//! A decision that can change a bit of the result never looks at the number of threads.

mod border;
mod builder;
mod grouping;
mod log_sum;
mod pad;
mod partials;
mod placed_op;
mod region;
mod scatter;
mod strip_mining;
#[cfg(test)]
mod tests;
mod thresholds;

use einsumc_ir::loops::Schedule;
use einsumc_ir::tensor::Program;

use self::builder::Builder;
pub(crate) use self::builder::{Resources, Tier};
pub(crate) use self::partials::is_one_nest;
use self::thresholds::GRAIN;
use crate::error::Result;

/// The verified schedule of a verified program.
pub(crate) fn schedule(program: &Program, resources: Resources) -> Result<Schedule> {
    Builder::build(program, resources)
}

/// Whether the number of threads can matter to a schedule that takes this long.
pub(crate) fn is_worth_sharing(cycles: u64) -> bool {
    cycles >= GRAIN.worker_cycles
}
