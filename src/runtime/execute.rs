//! Walks a schedule's steps, and makes the one call into generated code.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use einsumc_ir::loops::{
    Buffer, MAX_AXES, MAX_COUNTERS, OUTPUT, Parallel, Place, Repeat, Run, Schedule, Step,
};
use smallvec::SmallVec;

use super::arena::{self, Lease};
use super::crew;
use crate::codegen::{Code, Entry, Frame};
use crate::schedule::{aligned, working_bytes};
use crate::{Error, ErrorKind, Result};

/// The data of one run. Every pointer is to the element whose indices are all zero.
pub(crate) struct Arguments<'a> {
    /// By position.
    pub inputs: &'a [*const u8],
    pub output: *mut u8,
    /// One element of the arithmetic type each, at the front. Read only where the update scales.
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
}

/// How a caller follows and stops a run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Control<'a> {
    /// Once this is set, the run soon ends with [`ErrorKind::Cancelled`]. It must then stay set.
    pub cancelled: Option<&'a AtomicBool>,
    /// Told how many slices are done, and of how many, on the calling thread alone. A program
    /// without slices counts as one. The last call of a run that succeeds has equal numbers.
    pub progress: Option<&'a dyn Fn(u64, u64)>,
}

/// A schedule with its code.
pub(crate) struct Runner {
    schedule: Schedule,
    /// By nest. They point into `code`.
    entries: Vec<Entry>,
    code: Box<Code>,
    scratch_bytes: usize,
    working_bytes: usize,
    cycles: u64,
}

/// Where a run's working memory is. Every address is aligned to 64 bytes.
pub(crate) struct Workspace {
    pub arena: *mut u8,
    pub private: PerWorker,
    pub scratch: PerWorker,
}

/// Equal buffers, one for each worker.
pub(crate) struct PerWorker {
    pub first: *mut u8,
    pub pitch: usize,
}

impl Runner {
    /// # Safety
    ///
    /// The schedule is verified, and `code` was compiled from its nests for this processor.
    pub unsafe fn new(schedule: Schedule, code: Code) -> Runner {
        Runner {
            entries: (0..schedule.nests.len()).map(|nest| code.entry(nest)).collect(),
            scratch_bytes: schedule.scratch_bytes(),
            working_bytes: working_bytes(&schedule),
            cycles: schedule.cycles(),
            schedule,
            code: Box::new(code),
        }
    }

    /// Lets runs take more working memory than they need, within `limit`, where that is faster.
    pub fn allow_memory(&mut self, limit: usize) {
        self.working_bytes = arena::comfortable_size(self.working_bytes, limit);
    }

    /// # Safety
    ///
    /// As for `Executable::run`, with the program that the schedule was made from.
    #[inline]
    pub unsafe fn run(&self, arguments: &Arguments<'_>, control: Control<'_>) -> Result<()> {
        let lease = Lease::new(self.working_bytes)?;
        let (private, scratch) =
            (aligned(self.schedule.private_bytes), aligned(self.scratch_bytes));
        let first = lease.start().wrapping_add(aligned(self.schedule.arena_bytes));
        let workspace = Workspace {
            arena: lease.start(),
            private: PerWorker { first, pitch: private + scratch },
            scratch: PerWorker { first: first.wrapping_add(private), pitch: private + scratch },
        };
        // SAFETY: the workspace divides up the lease as `working_bytes` added it up.
        unsafe { self.run_in(workspace, arguments, control) }
    }

    /// # Safety
    ///
    /// As for [`Runner::run`], and the workspace has buffers of the schedule's sizes for all its
    /// workers, which nobody else uses.
    #[inline]
    pub unsafe fn run_in(
        &self,
        workspace: Workspace,
        arguments: &Arguments<'_>,
        control: Control<'_>,
    ) -> Result<()> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        let cancelled = control.cancelled.unwrap_or(&NEVER);
        let progress = control.progress.map(|report| Progress {
            report,
            done: AtomicU64::new(0),
            total: self.schedule.slice_count().max(1),
        });
        let execution = Execution { runner: self, workspace, arguments, cancelled, progress };
        execution.steps(&self.schedule.steps, &[], 0);
        if execution.is_cancelled() {
            return Err(cancellation());
        }
        if let Some(Progress { report, total, .. }) = execution.progress {
            report(total, total);
        }
        Ok(())
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    pub fn code_bytes(&self) -> usize {
        self.code.bytes()
    }
}

#[cold]
pub(super) fn cancellation() -> Error {
    Error::new(ErrorKind::Cancelled, "the contraction was cancelled")
}

/// One run. Only [`Runner::run_in`] makes one, so its caller's promises hold throughout.
///
/// Worker 0 is the calling thread.
struct Execution<'a> {
    runner: &'a Runner,
    workspace: Workspace,
    arguments: &'a Arguments<'a>,
    cancelled: &'a AtomicBool,
    progress: Option<Progress<'a>>,
}

// SAFETY: the schedule gives concurrent tasks different cells to write, and only worker 0 calls the
// progress callback.
unsafe impl Sync for Execution<'_> {}

struct Progress<'a> {
    report: &'a dyn Fn(u64, u64),
    done: AtomicU64,
    total: u64,
}

/// Inline at any depth, so that a run allocates nothing.
type Counters = SmallVec<[usize; MAX_COUNTERS]>;

impl Execution<'_> {
    #[inline]
    fn steps(&self, steps: &[Step], counters: &[usize], worker: usize) {
        for step in steps {
            if self.is_cancelled() {
                return;
            }
            match step {
                Step::Run(run) => self.run(run, counters, worker),
                Step::Repeat(repeat) => self.repeat(repeat, counters, worker),
                Step::Parallel(parallel) => self.parallel(parallel, counters),
                Step::CountSlice => self.count_slice(worker),
            }
        }
    }

    #[inline(always)]
    fn run(&self, run: &Run, counters: &[usize], worker: usize) {
        if !self.runner.schedule.nests[run.nest].shares.is_empty() {
            return self.run_shares(run, counters, worker);
        }
        self.call(run, counters, worker, [0; 3], None);
    }

    #[inline(never)]
    fn run_shares(&self, run: &Run, counters: &[usize], worker: usize) {
        let nest = &self.runner.schedule.nests[run.nest];
        crew::share(run.workers, nest.task_count(), &|task, seat| {
            let mut lengths = [0; MAX_AXES];
            let offsets = nest.locate_task(task, &mut lengths);
            // Only worker 0 has helpers, so one of the two numbers is zero.
            self.call(run, counters, worker + seat, offsets, Some(&lengths));
            !self.is_cancelled()
        });
    }

    /// Runs the task of a nest that starts at `offsets` and, if the nest is shared, has `lengths`.
    #[inline(always)]
    fn call(
        &self,
        run: &Run,
        counters: &[usize],
        worker: usize,
        offsets: [isize; 3],
        lengths: Option<&[usize; MAX_AXES]>,
    ) {
        let address = |operand: usize| {
            self.address(&run.places[operand], counters, worker).wrapping_offset(offsets[operand])
        };
        let mut frame = MaybeUninit::<Frame>::uninit();
        let frame = frame.as_mut_ptr();
        // SAFETY: the fields are written in place, because clearing the lengths would take longer
        // than a tiny nest, which sets those that it reads. The schedule's verifier has proved that
        // the nest, at these addresses, stays inside buffers that `run_in`'s caller vouches for, and
        // the runner keeps the code alive.
        unsafe {
            (&raw mut (*frame).alpha).write(self.arguments.alpha);
            (&raw mut (*frame).beta).write(self.arguments.beta);
            (&raw mut (*frame).resume).write(run.resume.applies_at(counters).into());
            (&raw mut (*frame).scratch).write(self.workspace.scratch.of(worker));
            (&raw mut (*frame).cancelled).write(self.cancelled);
            if let Some(&lengths) = lengths {
                (&raw mut (*frame).lengths).write(lengths);
            }
            self.runner.entries[run.nest](address(0), address(1), address(OUTPUT), frame);
        }
    }

    #[inline(always)]
    fn address(&self, place: &Place, counters: &[usize], worker: usize) -> *mut u8 {
        let origin = match place.buffer {
            Buffer::Input(position) => self.arguments.inputs[position].cast_mut(),
            Buffer::Output => self.arguments.output,
            Buffer::Arena => self.workspace.arena,
            Buffer::Private => self.workspace.private.of(worker),
        };
        origin.wrapping_offset(place.offset_at(counters))
    }

    #[inline(never)]
    fn repeat(&self, repeat: &Repeat, outer: &[usize], worker: usize) {
        let mut counters = Counters::new();
        counters.extend_from_slice(outer);
        counters.resize(outer.len() + repeat.counts.len(), 0);
        loop {
            self.steps(&repeat.body, &counters, worker);
            let mut own = counters[outer.len()..].iter_mut().zip(&repeat.counts).rev();
            let has_next = own.any(|(counter, &count)| {
                *counter = if *counter + 1 < count { *counter + 1 } else { 0 };
                *counter != 0
            });
            if !has_next || self.is_cancelled() {
                return;
            }
        }
    }

    #[inline(never)]
    fn parallel(&self, parallel: &Parallel, outer: &[usize]) {
        crew::share(parallel.workers, parallel.task_count(), &|mut task, worker| {
            for repeat in &parallel.repeats {
                if let Some(later) = task.checked_sub(repeat.iterations()) {
                    task = later;
                    continue;
                }
                let mut counters = Counters::new();
                counters.extend_from_slice(outer);
                counters.extend_from_slice(&repeat.counts);
                for counter in counters[outer.len()..].iter_mut().rev() {
                    (*counter, task) = (task % *counter, task / *counter);
                }
                self.steps(&repeat.body, &counters, worker);
                break;
            }
            !self.is_cancelled()
        });
    }

    fn count_slice(&self, worker: usize) {
        let Some(progress) = &self.progress else { return };
        let done = progress.done.fetch_add(1, Ordering::Relaxed) + 1;
        if worker == 0 && done < progress.total {
            (progress.report)(done, progress.total);
        }
    }

    #[inline]
    fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

impl PerWorker {
    #[inline]
    fn of(&self, worker: usize) -> *mut u8 {
        self.first.wrapping_add(worker * self.pitch)
    }
}
