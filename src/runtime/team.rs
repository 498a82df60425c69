//! A thread team: the calling thread and its helpers, which share numbered tasks.
//!
//! The caller starts at once and never waits for a helper that has not arrived, so a busy, absent
//! or forked-away pool costs speed and nothing else. Helpers linger when the tasks run out, because waking a
//! thread takes longer than many steps do.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::{hint, process, ptr};

use super::pool;
use crate::host::float_mode::FloatMode;
use crate::host::stack::{RUN_BYTES, with_room};

/// How long a thread polls before it sleeps: a few times the cost of waking it.
const LINGER: Duration = Duration::from_micros(200);

/// The same on a caller's pool, whose threads have other work to do.
const LINGER_AS_GUEST: Duration = Duration::from_micros(20);

thread_local! {
    /// Empty while in use, so that a task that shares tasks gets a team of its own.
    static TEAM: Cell<Option<Arc<Team>>> = const { Cell::new(None) };
}

/// Runs one task as the member with this number, and returns whether to go on.
type Task<'a> = dyn Fn(usize, usize) -> bool + Sync + 'a;

/// Runs each task below `count` once, unless one says to stop. Workers that run at the same time
/// have different numbers below `workers`, and the caller is member 0.
pub(super) fn share(workers: usize, count: usize, task: &Task<'_>) {
    if workers <= 1 {
        _ = (0..count).all(|index| task(index, 0));
        return;
    }
    let kept = TEAM.try_with(Cell::take).ok().flatten();
    let team = kept.filter(|team| team.process == process::id()).unwrap_or_else(Team::new);
    let queue = TaskQueue {
        task,
        count,
        next: AtomicUsize::new(0),
        workers,
        members: AtomicUsize::new(1),
        float_mode: FloatMode::current(),
    };
    let posting = Posting::new(&team, &queue);
    team.recruit(workers - 1);
    queue.drain(0);
    drop(posting);
    _ = TEAM.try_with(|slot| slot.set(Some(team)));
}

struct TaskQueue<'a> {
    task: &'a Task<'a>,
    count: usize,
    next: AtomicUsize,
    workers: usize,
    members: AtomicUsize,
    /// The caller's. A helper's own is whatever it inherited, perhaps long ago.
    float_mode: FloatMode,
}

impl TaskQueue<'_> {
    fn drain(&self, member: usize) {
        loop {
            let index = self.next.fetch_add(1, Relaxed);
            if index >= self.count {
                return;
            }
            if !(self.task)(index, member) {
                return self.stop();
            }
        }
    }

    fn stop(&self) {
        self.next.store(self.count, Relaxed);
    }
}

/// One thread and its helpers.
struct Team {
    /// The current [`TaskQueue`], or null.
    queue: AtomicPtr<()>,
    /// The number of queues so far.
    posted: AtomicUsize,
    /// Helpers that are started or waiting to start.
    helpers: AtomicUsize,
    /// Helpers that may be looking at the queue.
    inside: AtomicUsize,
    owner: Thread,
    owner_sleeps: AtomicBool,
    linger: Duration,
    process: u32,
}

impl Team {
    fn new() -> Arc<Team> {
        Arc::new(Team {
            queue: AtomicPtr::new(ptr::null_mut()),
            posted: AtomicUsize::new(0),
            helpers: AtomicUsize::new(0),
            inside: AtomicUsize::new(0),
            owner: thread::current(),
            owner_sleeps: AtomicBool::new(false),
            linger: if pool::is_on_rayon_thread() { LINGER_AS_GUEST } else { LINGER },
            process: process::id(),
        })
    }

    fn recruit(self: &Arc<Team>, wanted: usize) {
        for _ in self.helpers.load(SeqCst)..wanted {
            self.helpers.fetch_add(1, SeqCst);
            let team = Arc::clone(self);
            if !pool::spawn(wanted, move || team.help()) {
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
                // A queue that was posted just now may have counted on this helper.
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
        // SAFETY: a posting withdraws its queue and then waits until nobody is inside, so a queue that
        // is seen from inside lives until this helper leaves.
        if let Some(queue) = unsafe { self.queue.load(SeqCst).cast::<TaskQueue<'_>>().as_ref() } {
            let member = queue.members.fetch_add(1, Relaxed);
            if member < queue.workers {
                queue.float_mode.apply(|| with_room(RUN_BYTES, || queue.drain(member)));
            }
        }
        if self.inside.fetch_sub(1, SeqCst) == 1 && self.owner_sleeps.load(SeqCst) {
            self.owner.unpark();
        }
    }
}

/// A queue on offer to helpers. Dropping it waits for them, also when the caller's task unwinds.
struct Posting<'a> {
    team: &'a Team,
    queue: &'a TaskQueue<'a>,
}

impl<'a> Posting<'a> {
    fn new(team: &'a Team, queue: &'a TaskQueue<'a>) -> Posting<'a> {
        team.queue.store(ptr::from_ref(queue).cast_mut().cast(), SeqCst);
        team.posted.fetch_add(1, SeqCst);
        Posting { team, queue }
    }
}

impl Drop for Posting<'_> {
    fn drop(&mut self) {
        let team = self.team;
        self.queue.stop();
        team.queue.store(ptr::null_mut(), SeqCst);
        let is_empty = || team.inside.load(SeqCst) == 0;
        if poll(LINGER, is_empty) {
            return;
        }
        team.owner_sleeps.store(true, SeqCst);
        while !is_empty() {
            thread::park();
        }
        team.owner_sleeps.store(false, SeqCst);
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

    /// Shares some tasks, and checks that each runs once and that no two threads have one number.
    fn check_sharing(workers: usize, count: usize) {
        let runs: Vec<_> = (0..count).map(|_| AtomicUsize::new(0)).collect();
        let members: Vec<_> = (0..workers).map(|_| AtomicUsize::new(0)).collect();
        share(workers, count, &|task, member| {
            let others = members[member].fetch_add(1, SeqCst);
            runs[task].fetch_add(1 + others, SeqCst);
            members[member].fetch_sub(1, SeqCst);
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
    fn tasks_are_shared_inside_a_busy_pool_and_inside_tasks() {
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
    fn sharing_stops_when_a_task_says_so_or_unwinds() {
        let runs = AtomicUsize::new(0);
        share(2, isize::MAX as usize, &|_, _| runs.fetch_add(1, SeqCst) < 10);
        assert!(runs.into_inner() <= 12);
        let endless = || share(2, isize::MAX as usize, &|_, member| member != 0 || panic!("stop"));
        assert!(catch_unwind(endless).is_err());
        assert!(a_helper_arrives());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_forked_child_gets_helpers_of_its_own() {
        assert!(a_helper_arrives());
        let mut status = -1;
        // SAFETY: the child shares two tasks and exits, without returning into the test harness.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((!a_helper_arrives()).into()),
                child => libc::waitpid(child, &mut status, 0),
            };
        }
        assert_eq!(status, 0);
    }
}
