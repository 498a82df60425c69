//! Walks a schedule's steps, and makes the one call into generated code.

use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use einsumc_ir::loops::{
    BYTE_WEIGHTS, Buffer, Builtin, GenericNest, MAX_AXES, MAX_COUNTERS, NO_DIAGONAL, Nests, OUTPUT,
    Parallel, Place, Repeat, Run, Schedule, Step, aligned,
};
use einsumc_ir::tensor::Exponent;
use smallvec::SmallVec;

use super::arena::{self, Lease};
use super::builtin;
use super::generic::{GenericCode, NestArguments};
use super::mirror::mirror;
use super::stopwatch::{Lap, Stopwatch};
use super::team;
use crate::codegen::{Code, Entry, Frame};
use crate::error::{Error, ErrorKind, Result};
use crate::host::new_code::discard_fetched_instructions;
use crate::host::stack::{RUN_BYTES, with_room};

/// The data of one run. Every pointer is to the element whose indices are all zero.
pub(crate) struct Arguments<'a> {
    /// By position.
    pub inputs: &'a [*const u8],
    pub outputs: &'a [*mut u8],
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
    /// Counts what a program that strips exponents takes out of its values.
    pub exponent: Option<&'a RefCell<Exponent>>,
}

/// A schedule with its code.
pub(crate) struct Runner {
    schedule: Schedule,
    /// By nest. They point into `code`.
    entries: Vec<Entry>,
    code: Option<Box<Code>>,
    /// By nest, in place of those two, if the nests are generic.
    generic_code: Vec<GenericCode>,
    pub stopwatch: Option<Arc<Stopwatch>>,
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
        let entries = (0..schedule.nests.count()).map(|nest| code.entry(nest)).collect();
        Runner { entries, code: Some(Box::new(code)), ..Runner::without_code(schedule) }
    }

    /// # Safety
    ///
    /// The schedule is verified, and `generic_code` was made from its nests for this processor.
    pub unsafe fn generic(schedule: Schedule, generic_code: Vec<GenericCode>) -> Runner {
        Runner { generic_code, ..Runner::without_code(schedule) }
    }

    fn without_code(schedule: Schedule) -> Runner {
        Runner {
            entries: Vec::new(),
            scratch_bytes: schedule.scratch_bytes(),
            working_bytes: schedule.working_bytes(),
            cycles: schedule.cycles(),
            schedule,
            code: None,
            generic_code: Vec::new(),
            stopwatch: None,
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
        let exponent = control.exponent;
        let lap = self.stopwatch.as_deref().map(Stopwatch::start_lap);
        let execution =
            Execution { runner: self, workspace, arguments, cancelled, lap, progress, exponent };
        execution.steps(&self.schedule.steps, &[], 0);
        if execution.is_cancelled() {
            return Err(cancellation());
        }
        if let (Some(stopwatch), Some(lap)) = (&self.stopwatch, &execution.lap) {
            stopwatch.record(lap);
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
        self.code.as_deref().map_or(0, Code::bytes) + self.schedule.nests.list_bytes()
    }
}

#[cold]
pub(crate) fn cancellation() -> Error {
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
    lap: Option<Lap>,
    progress: Option<Progress<'a>>,
    exponent: Option<&'a RefCell<Exponent>>,
}

// SAFETY: the schedule gives concurrent tasks different cells to write, and only worker 0 calls the
// progress callback or counts the exponent.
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
                Step::Builtin(builtin) => self.builtin(builtin, counters, worker),
                Step::Run(run) => match &self.lap {
                    None => self.run(run, counters, worker),
                    Some(lap) => lap.time(run.nest, || self.run(run, counters, worker)),
                },
                Step::Repeat(repeat) => {
                    with_room(RUN_BYTES, || self.repeat(repeat, counters, worker))
                }
                Step::Parallel(parallel) => {
                    with_room(RUN_BYTES, || self.parallel(parallel, counters))
                }
                Step::CountSlice => self.count_slice(worker),
            }
        }
    }

    #[inline(always)]
    fn run(&self, run: &Run, counters: &[usize], worker: usize) {
        match &self.runner.schedule.nests {
            Nests::Tiled(nests)
                if nests[run.nest].shares.is_empty() && nests[run.nest].triangle.is_none() =>
            {
                self.call(run, counters, worker, [0; 3], None);
            }
            Nests::Tiled(_) => self.run_shares(run, counters, worker),
            Nests::Generic(nests) => self.run_generic(run, &nests[run.nest].1, counters, worker),
        }
    }

    #[inline(never)]
    fn run_generic(&self, run: &Run, nest: &GenericNest, counters: &[usize], worker: usize) {
        let arguments = NestArguments {
            origins: run.places.each_ref().map(|place| self.address(place, counters, worker)),
            alpha: *self.alpha(run),
            beta: self.arguments.beta,
            resume: run.resume.applies_at(counters),
        };
        let (code, scratch) =
            (&self.runner.generic_code[run.nest], self.workspace.scratch.of(worker));
        // SAFETY: the schedule's verifier has proved that the nest, at these addresses, stays inside
        // buffers that `run_in`'s caller vouches for.
        unsafe { code.run(nest, arguments, scratch, run.workers) }
    }

    #[inline(always)]
    fn alpha<'a>(&'a self, run: &'a Run) -> &'a [u8; 16] {
        run.alpha.as_ref().map_or(&self.arguments.alpha, |constant| &constant.bytes)
    }

    #[inline(never)]
    fn run_shares(&self, run: &Run, counters: &[usize], worker: usize) {
        let nest = &self.runner.schedule.nests.tiled()[run.nest];
        let address = |operand: usize| self.address(&run.places[operand], counters, worker);
        let triangle = nest.triangle.filter(|_| address(0) == address(1));
        team::share(run.workers, nest.task_count(), &|task, member| {
            let mut lengths = [0; MAX_AXES];
            let located = match &triangle {
                Some(triangle) => nest.locate_band(triangle, task, &mut lengths),
                None => Some((nest.locate_task(task, &mut lengths), NO_DIAGONAL)),
            };
            if let Some((offsets, diagonal)) = located {
                // Only worker 0 has helpers, so one of the two numbers is zero.
                self.call(run, counters, worker + member, offsets, Some((&lengths, diagonal)));
            }
            !self.is_cancelled()
        });
        if let Some(triangle) = triangle.filter(|_| !self.is_cancelled()) {
            // SAFETY: as in `call`, and all tasks have ended.
            unsafe { mirror(nest, &triangle, address(OUTPUT), run.workers) };
        }
    }

    /// Runs the task of a nest that starts at `offsets`, with the lengths and the diagonal that it
    /// is to be told, if any.
    #[inline(always)]
    fn call(
        &self,
        run: &Run,
        counters: &[usize],
        worker: usize,
        offsets: [isize; 3],
        passed: Option<(&[usize; MAX_AXES], isize)>,
    ) {
        let address = |operand: usize| {
            self.address(&run.places[operand], counters, worker).wrapping_offset(offsets[operand])
        };
        let alpha = self.alpha(run);
        discard_fetched_instructions();
        let mut frame = MaybeUninit::<Frame>::uninit();
        let frame = frame.as_mut_ptr();
        // SAFETY: the fields are written in place, because clearing the lengths would take longer
        // than a tiny nest, which sets those that it reads. The schedule's verifier has proved that
        // the nest, at these addresses, stays inside buffers that `run_in`'s caller vouches for, and
        // the runner keeps the code alive.
        unsafe {
            (&raw mut (*frame).alpha).write(*alpha);
            (&raw mut (*frame).beta).write(self.arguments.beta);
            (&raw mut (*frame).resume).write(run.resume.applies_at(counters).into());
            (&raw mut (*frame).scratch).write(self.workspace.scratch.of(worker));
            (&raw mut (*frame).cancelled).write(self.cancelled);
            if let Some((&lengths, diagonal)) = passed {
                (&raw mut (*frame).diagonal).write(diagonal);
                (&raw mut (*frame).lengths).write(lengths);
            }
            self.runner.entries[run.nest](address(0), address(1), address(OUTPUT), frame);
        }
    }

    #[inline(always)]
    fn address(&self, place: &Place, counters: &[usize], worker: usize) -> *mut u8 {
        self.origin(place.buffer, worker).wrapping_offset(place.offset_at(counters))
    }

    #[inline(always)]
    fn origin(&self, buffer: Buffer, worker: usize) -> *mut u8 {
        match buffer {
            Buffer::Input(position) => self.arguments.inputs[position].cast_mut(),
            Buffer::Output(position) => self.arguments.outputs[position],
            Buffer::One => std::ptr::from_ref(&true).cast_mut().cast(),
            Buffer::ByteWeights => BYTE_WEIGHTS.as_ptr().cast_mut().cast(),
            Buffer::Arena => self.workspace.arena,
            Buffer::Private => self.workspace.private.of(worker),
        }
    }

    #[inline(never)]
    fn builtin(&self, step: &Builtin, counters: &[usize], worker: usize) {
        // SAFETY: the step is of the verified schedule, and these are the buffers of this worker.
        unsafe { builtin::run(step, |buffer| self.origin(buffer, worker), counters, self.exponent) }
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
        team::share(parallel.workers, parallel.task_count(), &|mut task, worker| {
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
