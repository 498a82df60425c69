//! The one owner of the memory limit.
//!
//! A stage is told its share, and refuses if that is too small. Only this file tries again with
//! other shares.

use einsumc_ir::loops::{Schedule, aligned};
use einsumc_ir::tensor::{ARENA_ALIGNMENT, Program, Value};

use crate::error::{Error, ErrorKind, Result};
use crate::host::memory::{LEAST_MACHINE_BYTES, machine_bytes};
use crate::schedule::{Resources, schedule};
use crate::target::Target;

/// Packed blocks for a dozen threads or more. It does not follow the number of threads, which must
/// not change the path, and with it the result.
const SCRATCH_BYTES: usize = 32 << 20;

/// Of what the limit leaves beside the intermediates, one part in this many may go to a temporary.
/// At most three are live at once, and the rest is scratch for two or more workers.
const TEMPORARY_SHARE: usize = 4;
const SCRATCH_SHARE: usize = 8;

/// Sharing a plan's work among more threads than this costs more than it gains.
const MAX_THREADS: usize = 1024;

/// One division of the limit between intermediates and the scratch memory of the steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub limit: Option<usize>,
    /// What intermediates must leave free.
    pub reserved: usize,
    is_first_attempt: bool,
}

impl Budget {
    pub fn arena_bytes(self) -> usize {
        self.limit.map_or(usize::MAX, |limit| limit.saturating_sub(self.reserved))
    }

    /// What a program may take if its ops share intermediates, unless that has been tried in vain.
    pub fn shared_bytes(self) -> Option<usize> {
        self.is_first_attempt.then(|| self.limit.map_or(usize::MAX, |limit| limit / 2))
    }

    /// A named intermediate above this is worth avoiding at any cost in time. The last attempt
    /// avoids all that it can.
    pub fn largest_shared_bytes(self) -> usize {
        match self.limit {
            Some(_) if self.reserved == 0 => 0,
            limit => limit.map_or(usize::MAX, |limit| limit / 2),
        }
    }

    /// The budget whose refusal by the search names a limit that would do. The search counts bare
    /// elements, so with nothing reserved its advice would leave no room to align them.
    pub fn for_advice(self, operands: usize) -> Option<Budget> {
        let live_at_once = operands.ilog2() as usize + 2;
        (self.reserved == 0).then_some(Budget { reserved: live_at_once * ARENA_ALIGNMENT, ..self })
    }
}

/// Calls `attempt` until it is not short of memory: with a usual share reserved, then a large one,
/// and last none, whose refusal names a limit that would do.
pub(super) fn divide<T>(
    limit: Option<usize>,
    mut attempt: impl FnMut(Budget) -> Result<T>,
) -> Result<T> {
    let mut budget = Budget { limit, reserved: 0, is_first_attempt: true };
    for reserved in limit.into_iter().flat_map(|it| [(it / 8).min(SCRATCH_BYTES), it / 2]) {
        match attempt(Budget { reserved, ..budget }) {
            Err(error) if error.kind() == ErrorKind::Memory => budget.is_first_attempt = false,
            outcome => return outcome,
        }
    }
    attempt(budget)
}

/// Schedules a program in what its intermediates leave of the limit. A program that takes all of
/// it has no room for packing or threads, and runs slowly.
pub(crate) fn schedule_within(
    program: &Program,
    target: &Target,
    threads: usize,
    limit: Option<usize>,
) -> Result<Schedule> {
    let unlimited = unlimited(target, threads);
    let Some(limit) = limit else { return schedule(program, unlimited) };
    let mut least = 0;
    for spare in [limit.saturating_sub(aligned(program.arena_bytes())), 0] {
        let mut resources = Resources { temporary_bytes: spare / TEMPORARY_SHARE, ..unlimited };
        resources.target.scratch_limit = resources.target.scratch_limit.min(spare / SCRATCH_SHARE);
        // Block sizes follow from what fits on one thread, so that they are the same on any number.
        let serial = schedule(program, Resources { threads: 1, ..resources })?;
        least = serial.working_bytes();
        if least <= limit {
            return Ok(most_parallel_within(program, resources, limit)?.unwrap_or(serial));
        }
    }
    Err(over_limit(least, limit))
}

pub(super) fn unlimited(target: &Target, threads: usize) -> Resources {
    Resources::new(*target, threads.clamp(1, MAX_THREADS))
}

/// Gives up first the workers' private copies, and then workers.
fn most_parallel_within(
    program: &Program,
    mut resources: Resources,
    limit: usize,
) -> Result<Option<Schedule>> {
    while resources.threads > 1 {
        let schedule = schedule(program, resources)?;
        if schedule.working_bytes() <= limit {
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

pub(super) fn require_within(bytes: usize, limit: Option<usize>) -> Result<()> {
    limit.filter(|&limit| bytes > limit).map_or(Ok(()), |limit| Err(over_limit(bytes, limit)))
}

/// Refuses a program whose outputs after the first are intermediates, if those do not fit.
pub(super) fn require_kept(program: &Program, limit: Option<usize>) -> Result<()> {
    let bytes = program.outputs().skip(1).map(Value::bytes).fold(0, usize::saturating_add);
    let is_small = limit.is_none() && bytes <= LEAST_MACHINE_BYTES;
    let most = || limit.unwrap_or_else(machine_bytes);
    if is_small || bytes <= most() {
        return Ok(());
    }
    let message = format!(
        "a gradient in {} keeps every intermediate, which takes {bytes} bytes of the {} there are",
        program.semiring,
        most()
    );
    Err(Error::new(ErrorKind::Memory, message))
}

fn over_limit(least: usize, limit: usize) -> Error {
    let message = format!(
        "the plan needs {least} bytes of working memory, but the memory limit is {limit} bytes"
    );
    Error::new(ErrorKind::Memory, message)
}

pub(super) fn require_machine_memory(bytes: usize) -> Result<()> {
    if bytes <= LEAST_MACHINE_BYTES || bytes <= machine_bytes() {
        return Ok(());
    }
    let message =
        format!("the intermediates take {bytes} bytes, but the machine has {}", machine_bytes());
    let help = format!("set a memory limit, such as {} MiB, to slice them", machine_bytes() >> 22);
    Err(Error::new(ErrorKind::Memory, message).with_help(help))
}
