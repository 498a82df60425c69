//! Shares numbered tasks between the calling thread and helpers.
//!
//! The caller starts at once and never waits for a helper that has not arrived, so a busy, absent
//! or forked-away pool costs speed and nothing else. Helpers linger after a job, because waking a
//! thread takes longer than many steps do.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::{hint, process, ptr};

use super::pool;

/// How long a thread polls before it sleeps: a few times the cost of waking it.
const LINGER: Duration = Duration::from_micros(200);

/// The same on a caller's pool, whose threads have other work to do.
const LINGER_AS_GUEST: Duration = Duration::from_micros(20);

thread_local! {
    /// Empty while in use, so that a job inside a job gets a crew of its own.
    static CREW: Cell<Option<Arc<Crew>>> = const { Cell::new(None) };
}

/// Runs one task on the worker with this seat, and returns whether to go on.
type Task<'a> = dyn Fn(usize, usize) -> bool + Sync + 'a;

/// Runs each task below `count` once, unless one says to stop. Workers that run at the same time
/// have different seats below `workers`, and the caller has seat 0.
pub(super) fn share(workers: usize, count: usize, task: &Task<'_>) {
    if workers <= 1 {
        _ = (0..count).all(|index| task(index, 0));
        return;
    }
    let kept = CREW.try_with(Cell::take).ok().flatten();
    let crew = kept.filter(|crew| crew.process == process::id()).unwrap_or_else(Crew::new);
    let job = Job { task, count, next: AtomicUsize::new(0), workers, seats: AtomicUsize::new(1) };
    let posting = Posting::new(&crew, &job);
    crew.recruit(workers - 1);
    job.work(0);
    drop(posting);
    _ = CREW.try_with(|slot| slot.set(Some(crew)));
}

struct Job<'a> {
    task: &'a Task<'a>,
    count: usize,
    next: AtomicUsize,
    workers: usize,
    seats: AtomicUsize,
}

impl Job<'_> {
    fn work(&self, seat: usize) {
        loop {
            let index = self.next.fetch_add(1, Relaxed);
            if index >= self.count {
                return;
            }
            if !(self.task)(index, seat) {
                return self.stop();
            }
        }
    }

    fn stop(&self) {
        self.next.store(self.count, Relaxed);
    }
}

/// Where one thread meets its helpers.
struct Crew {
    /// The current [`Job`], or null.
    job: AtomicPtr<()>,
    /// The number of jobs so far.
    posted: AtomicUsize,
    /// Helpers that are started or waiting to start.
    helpers: AtomicUsize,
    /// Helpers that may be looking at the job.
    inside: AtomicUsize,
    owner: Thread,
    owner_sleeps: AtomicBool,
    linger: Duration,
    process: u32,
}

impl Crew {
    fn new() -> Arc<Crew> {
        Arc::new(Crew {
            job: AtomicPtr::new(ptr::null_mut()),
            posted: AtomicUsize::new(0),
            helpers: AtomicUsize::new(0),
            inside: AtomicUsize::new(0),
            owner: thread::current(),
            owner_sleeps: AtomicBool::new(false),
            linger: if pool::is_on_rayon_thread() { LINGER_AS_GUEST } else { LINGER },
            process: process::id(),
        })
    }

    fn recruit(self: &Arc<Crew>, wanted: usize) {
        for _ in self.helpers.load(SeqCst)..wanted {
            self.helpers.fetch_add(1, SeqCst);
            let crew = Arc::clone(self);
            if !pool::spawn(wanted, move || crew.help()) {
                self.helpers.fetch_sub(1, SeqCst);
                return;
            }
        }
    }

    fn help(&self) {
        let mut seen = 0;
        loop {
            if !poll(self.linger, || self.posted.load(Relaxed) != seen) {
                self.helpers.fetch_sub(1, SeqCst);
                // A job that was posted just now may have counted on this helper.
                if self.posted.load(SeqCst) == seen {
                    return;
                }
                self.helpers.fetch_add(1, SeqCst);
            }
            seen = self.posted.load(SeqCst);
            self.visit();
        }
    }

    fn visit(&self) {
        self.inside.fetch_add(1, SeqCst);
        // SAFETY: a posting withdraws its job and then waits until nobody is inside, so a job that
        // is seen from inside lives until this helper leaves.
        if let Some(job) = unsafe { self.job.load(SeqCst).cast::<Job<'_>>().as_ref() } {
            let seat = job.seats.fetch_add(1, Relaxed);
            if seat < job.workers {
                job.work(seat);
            }
        }
        if self.inside.fetch_sub(1, SeqCst) == 1 && self.owner_sleeps.load(SeqCst) {
            self.owner.unpark();
        }
    }
}

/// A job on offer to helpers. Dropping it waits for them, also when the caller's task unwinds.
struct Posting<'a> {
    crew: &'a Crew,
    job: &'a Job<'a>,
}

impl<'a> Posting<'a> {
    fn new(crew: &'a Crew, job: &'a Job<'a>) -> Posting<'a> {
        crew.job.store(ptr::from_ref(job).cast_mut().cast(), SeqCst);
        crew.posted.fetch_add(1, SeqCst);
        Posting { crew, job }
    }
}

impl Drop for Posting<'_> {
    fn drop(&mut self) {
        let crew = self.crew;
        self.job.stop();
        crew.job.store(ptr::null_mut(), SeqCst);
        let is_empty = || crew.inside.load(SeqCst) == 0;
        if poll(LINGER, is_empty) {
            return;
        }
        crew.owner_sleeps.store(true, SeqCst);
        while !is_empty() {
            thread::park();
        }
        crew.owner_sleeps.store(false, SeqCst);
    }
}

/// Whether a condition comes true within some time. Other threads get the core now and then.
fn poll(patience: Duration, condition: impl Fn() -> bool) -> bool {
    let mut deadline = None;
    loop {
        for _ in 0..256 {
            if condition() {
                return true;
            }
            hint::spin_loop();
        }
        let now = Instant::now();
        if now >= *deadline.get_or_insert(now + patience) {
            return false;
        }
        thread::yield_now();
    }
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use rayon::prelude::*;

    use super::*;

    /// Shares some tasks, and checks that each runs once and that no seat is taken twice.
    fn check_sharing(workers: usize, count: usize) {
        let runs: Vec<_> = (0..count).map(|_| AtomicUsize::new(0)).collect();
        let seats: Vec<_> = (0..workers).map(|_| AtomicUsize::new(0)).collect();
        share(workers, count, &|task, seat| {
            let others = seats[seat].fetch_add(1, SeqCst);
            runs[task].fetch_add(1 + others, SeqCst);
            seats[seat].fetch_sub(1, SeqCst);
            true
        });
        assert!(runs.iter().all(|runs| runs.load(SeqCst) == 1));
    }

    /// Whether two tasks get to run at the same time.
    fn a_helper_arrives() -> bool {
        let (arrived, met) = (AtomicUsize::new(0), AtomicUsize::new(0));
        share(2, 2, &|_, _| {
            arrived.fetch_add(1, SeqCst);
            let both = poll(Duration::from_secs(120), || arrived.load(SeqCst) == 2);
            met.fetch_add(both.into(), SeqCst);
            true
        });
        met.into_inner() == 2
    }

    #[test]
    fn every_task_runs_once() {
        (0..2000).for_each(|round| check_sharing(1 + round % 4, round % 300));
    }

    #[test]
    fn jobs_run_inside_a_busy_pool_and_inside_jobs() {
        for size in [1, 3] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(size).build().unwrap();
            pool.install(|| (0..200).into_par_iter().for_each(|count| check_sharing(3, count)));
        }
        share(2, 20, &|count, _| {
            check_sharing(2, count);
            true
        });
    }

    #[test]
    fn a_job_stops_when_a_task_says_so_or_unwinds() {
        let runs = AtomicUsize::new(0);
        share(2, isize::MAX as usize, &|_, _| runs.fetch_add(1, SeqCst) < 10);
        assert!(runs.into_inner() <= 12);
        let endless = || share(2, isize::MAX as usize, &|_, seat| seat != 0 || panic!("stop"));
        assert!(catch_unwind(endless).is_err());
        assert!(a_helper_arrives());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_forked_child_gets_helpers_of_its_own() {
        assert!(a_helper_arrives());
        let mut status = -1;
        // SAFETY: the child shares one job and exits, without returning into the test harness.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((!a_helper_arrives()).into()),
                child => libc::waitpid(child, &mut status, 0),
            };
        }
        assert_eq!(status, 0);
    }
}
