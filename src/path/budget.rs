//! Time limits, progress, cancellation and threads: all that a search knows of the world.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, ThreadId};
use std::time::Instant;

use rand::SeedableRng;

use super::request::{ProgressHook, Request};
use crate::error::{Error, ErrorKind, Result};
use crate::host::stack::NEW_STACK_BYTES;

/// Searches count their work in ticks of about a nanosecond of one core, so that the same count
/// gives the same path on any machine.
pub(super) type Ticks = f64;

pub(super) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The hook is called no more often than this, and not at all in a shorter search.
const REPORT_SECONDS: f64 = 0.05;

/// The generator of one trial, whichever thread runs it.
pub(super) fn random(seed: u64, trial: usize) -> Random {
    Random::seed_from_u64(seed.rotate_left(32) ^ trial as u64)
}

/// Watches over one whole search.
pub(super) struct Supervisor<'a> {
    started: Instant,
    seconds: Option<f64>,
    threads: usize,
    hook: Option<(ProgressHook<'a>, ThreadId)>,
    progress: Mutex<Progress>,
    is_cancelled: AtomicBool,
}

#[derive(Default)]
struct Progress {
    share: f64,
    reported_at: f64,
}

impl<'a> Supervisor<'a> {
    pub fn new(request: &Request<'a>) -> Supervisor<'a> {
        Supervisor {
            started: Instant::now(),
            seconds: request.options.seconds.map(|seconds| seconds.0),
            threads: request.threads.max(1),
            hook: request.progress.map(|hook| (hook, thread::current().id())),
            progress: Mutex::default(),
            is_cancelled: AtomicBool::new(false),
        }
    }

    pub fn budget(&self) -> Budget<'_> {
        Budget { supervisor: self, time: Interval::WHOLE, progress: Interval::WHOLE }
    }

    /// The same hook and threads with no time limit.
    pub fn untimed(request: &Request<'a>) -> Supervisor<'a> {
        Supervisor { seconds: None, ..Supervisor::new(request) }
    }

    /// A cancelled search winds down as if its time were up; this turns that into an error.
    pub fn check(&self) -> Result<()> {
        match self.is_cancelled.load(Relaxed) {
            true => Err(Error::new(ErrorKind::Cancelled, "the path search was cancelled")),
            false => Ok(()),
        }
    }

    fn advance(&self, share: f64, elapsed: f64) {
        let Some((hook, caller)) = self.hook else { return };
        let Ok(mut progress) = self.progress.lock() else { return };
        progress.share = progress.share.max(share).min(1.0);
        let is_due = elapsed >= progress.reported_at + REPORT_SECONDS;
        if is_due && thread::current().id() == caller && !self.is_cancelled.load(Relaxed) {
            progress.reported_at = elapsed;
            let share = progress.share;
            drop(progress);
            if hook(share).is_break() {
                self.is_cancelled.store(true, Relaxed);
            }
        }
    }
}

/// A span of a search's time and of its progress.
#[derive(Clone, Copy)]
pub(super) struct Budget<'a> {
    supervisor: &'a Supervisor<'a>,
    time: Interval,
    progress: Interval,
}

impl Budget<'_> {
    /// The part between two shares of this span.
    pub fn part(self, from: f64, to: f64) -> Self {
        Budget { time: self.time.part(from, to), ..self.progress_part(from, to) }
    }

    /// A part of the progress that may take all of the time.
    pub fn progress_part(self, from: f64, to: f64) -> Self {
        Budget { progress: self.progress.part(from, to), ..self }
    }

    /// The length of this span, if the search has a time limit.
    pub fn seconds(self) -> Option<f64> {
        self.supervisor.seconds.map(|seconds| seconds * (self.time.to - self.time.from))
    }

    /// The time until this span ends: infinite without a limit, and none once cancelled. Long
    /// loops must call this, since it is also what runs the progress hook.
    pub fn seconds_left(self) -> f64 {
        let supervisor = self.supervisor;
        let elapsed = supervisor.started.elapsed().as_secs_f64();
        supervisor.advance(supervisor.seconds.map_or(0.0, |seconds| elapsed / seconds), elapsed);
        if supervisor.is_cancelled.load(Relaxed) {
            return 0.0;
        }
        supervisor
            .seconds
            .map_or(f64::INFINITY, |seconds| (seconds * self.time.to - elapsed).max(0.0))
    }

    pub fn is_spent(self) -> bool {
        self.seconds_left() == 0.0
    }

    /// Notes that a share of this span's work is done.
    pub fn report(self, share: f64) {
        self.supervisor.advance(
            self.progress.at(share.min(1.0)),
            self.supervisor.started.elapsed().as_secs_f64(),
        );
    }

    pub fn threads(self) -> usize {
        self.supervisor.threads
    }

    /// Runs numbered trials of about `work` each, and returns their outcomes in order.
    ///
    /// The threads are its own and not a pool's: a search is rare and long, may start inside any
    /// pool or after a fork, and must keep the calling thread busy so that the hook runs.
    pub fn run_trials<T: Send>(
        self,
        count: usize,
        work: Ticks,
        trial: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        const WORTH_A_THREAD: Ticks = 5e5;
        let threads =
            self.threads().min(count).min((work * count as f64 / WORTH_A_THREAD) as usize);
        let next = AtomicUsize::new(0);
        let take_trials = || {
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            numbers.take_while(|&n| n < count).map(|n| (n, trial(n))).collect::<Vec<_>>()
        };
        let mut outcomes = thread::scope(|scope| {
            // A thread that cannot start leaves its trials to the others.
            let builder = || thread::Builder::new().stack_size(NEW_STACK_BYTES);
            let spawn = |_| builder().spawn_scoped(scope, take_trials).ok();
            let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
            let mut outcomes = take_trials();
            for helper in helpers {
                outcomes.extend(helper.join().unwrap_or_else(|e| std::panic::resume_unwind(e)));
            }
            outcomes
        });
        outcomes.sort_unstable_by_key(|(number, _)| *number);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }
}

/// Shares of the whole search.
#[derive(Clone, Copy)]
struct Interval {
    from: f64,
    to: f64,
}

impl Interval {
    const WHOLE: Interval = Interval { from: 0.0, to: 1.0 };

    fn at(self, share: f64) -> f64 {
        self.from + (self.to - self.from) * share
    }

    fn part(self, from: f64, to: f64) -> Interval {
        Interval { from: self.at(from), to: self.at(to) }
    }
}
