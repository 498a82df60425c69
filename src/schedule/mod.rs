//! The tensor IR to the loop IR.
//!
//! Each op becomes a [`Work`](work::Work), which is cut down until only strided contractions are
//! left for [`nest`] to tile:
//!
//! 1. [`region`] fills what will not be written, and repeats runs of ops over their blocks.
//! 2. [`scatter`] removes windows from the result.
//! 3. [`pad`] removes padding from the inputs.
//! 4. [`partials`] cuts a long sum into parts that threads can share.
//!
//! A decision that can change a bit of the result never looks at the number of threads.

mod blocks;
mod border;
mod builder;
mod divisors;
pub(crate) mod nest;
mod pad;
mod partials;
mod region;
mod scatter;
#[cfg(test)]
mod tests;
mod thresholds;
mod work;

use einsumc_ir::loops::Schedule;
use einsumc_ir::tensor::{ARENA_ALIGNMENT, Program};

pub(crate) use self::builder::byte_span;
use self::builder::{Builder, Resources};
use self::thresholds::{GRAIN, SCRATCH_SHARE, TEMPORARY_SHARE};
use crate::target::Target;
use crate::{Error, ErrorKind, Result};

/// Schedules a verified program, so that [`working_bytes`] is within `memory_limit`.
pub(crate) fn schedule(
    program: &Program,
    target: &Target,
    threads: usize,
    memory_limit: Option<usize>,
) -> Result<Schedule> {
    let unlimited = Resources {
        target: *target,
        grain: GRAIN,
        threads: threads.max(1),
        parallel_repeats: true,
        temporary_bytes: usize::MAX,
    };
    match memory_limit {
        None => Builder::build(program, unlimited),
        Some(limit) => schedule_within(program, unlimited, limit),
    }
}

/// All the memory that a run needs besides its operands and result.
pub(crate) fn working_bytes(schedule: &Schedule) -> usize {
    let each_worker =
        aligned(schedule.private_bytes).saturating_add(aligned(schedule.scratch_bytes()));
    aligned(schedule.arena_bytes).saturating_add(each_worker.saturating_mul(schedule.workers))
}

/// Every buffer, and every temporary within one, starts on a cache line.
#[inline]
pub(crate) fn aligned(bytes: usize) -> usize {
    bytes.checked_next_multiple_of(ARENA_ALIGNMENT).unwrap_or(usize::MAX)
}

/// Block sizes follow from what fits on one thread, so that they are the same on any number.
fn schedule_within(program: &Program, unlimited: Resources, limit: usize) -> Result<Schedule> {
    let mut least = 0;
    for spare in [limit.saturating_sub(aligned(program.arena_bytes())), 0] {
        let mut resources = Resources { temporary_bytes: spare / TEMPORARY_SHARE, ..unlimited };
        resources.target.scratch_limit = resources.target.scratch_limit.min(spare / SCRATCH_SHARE);
        let serial = Builder::build(program, Resources { threads: 1, ..resources })?;
        least = working_bytes(&serial);
        if least <= limit {
            return Ok(most_parallel_within(program, resources, limit)?.unwrap_or(serial));
        }
    }
    Err(over_limit(least, limit))
}

pub(crate) fn over_limit(least: usize, limit: usize) -> Error {
    let message = format!(
        "the plan needs {least} bytes of working memory, but the memory limit is {limit} bytes"
    );
    Error::new(ErrorKind::Memory, message)
}

/// Gives up first the workers' private copies, and then workers.
fn most_parallel_within(
    program: &Program,
    mut resources: Resources,
    limit: usize,
) -> Result<Option<Schedule>> {
    while resources.threads > 1 {
        let schedule = Builder::build(program, resources)?;
        if working_bytes(&schedule) <= limit {
            return Ok(Some(schedule));
        }
        if resources.parallel_repeats {
            resources.parallel_repeats = false;
        } else {
            resources.threads = schedule.workers / 2;
        }
    }
    Ok(None)
}
