//! The rayon threads that helpers run on.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, process};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::host::stack::{COMPILE_BYTES, NEW_STACK_BYTES, with_room};
use crate::host::sync::{FirstUse, Mutex};
use crate::host::threads::get_num_threads;

/// A refusal may pass, but asking again at every step would cost more than small steps do.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);

/// Not rayon's global pool, which a forked child cannot replace.
static POOL: Mutex<Pool> = Mutex::new(Pool::empty(0));

struct Pool {
    process: u32,
    threads: Option<Arc<ThreadPool>>,
    refused_at: Option<Instant>,
}

impl Pool {
    const fn empty(process: u32) -> Pool {
        Pool { process, threads: None, refused_at: None }
    }

    fn size(&self) -> usize {
        self.threads.as_ref().map_or(0, |threads| threads.current_num_threads())
    }
}

/// Whether this thread belongs to a rayon pool, whose owner has decided how many threads to use.
pub(super) fn is_on_rayon_thread() -> bool {
    rayon::current_thread_index().is_some()
}

/// Starts a job on the caller's own pool, or else on one with at least `size` threads if the system
/// allows. Returns whether there was any.
pub(super) fn spawn(size: usize, job: impl FnOnce() + Send + 'static) -> bool {
    if is_on_rayon_thread() {
        rayon::spawn(job);
        return true;
    }
    own_pool(size).map(|pool| pool.spawn(job)).is_some()
}

fn own_pool(size: usize) -> Option<Arc<ThreadPool>> {
    let process = process::id();
    let mut pool = POOL.lock();
    if pool.process != process {
        // The parent's threads are not here to be stopped, and may have held the pool's locks.
        mem::forget(mem::replace(&mut *pool, Pool::empty(process)));
    }
    let is_paused = pool.refused_at.is_some_and(|at| at.elapsed() < PAUSE_AFTER_REFUSAL);
    if pool.size() >= size || is_paused {
        return pool.threads.clone();
    }
    drop(pool);
    with_room(COMPILE_BYTES, || grow(size))
}

/// Replaces the pool. The threads of the smaller one end when their jobs do.
#[cold]
fn grow(size: usize) -> Option<Arc<ThreadPool>> {
    // Callers on several threads share the pool, so it has all the threads that they may use.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let usual = get_num_threads().min(cores) - 1;
    static COLLECTOR: FirstUse = FirstUse::new();
    COLLECTOR.ensure(crossbeam_epoch::default_collector);
    // The size is stated so that `RUST_MIN_STACK` cannot shrink it.
    let builder = ThreadPoolBuilder::new().num_threads(size.max(usual)).stack_size(NEW_STACK_BYTES);
    let mut spare =
        builder.thread_name(|index| format!("einsumc-{index}")).build().ok().map(Arc::new);

    let mut pool = POOL.lock();
    pool.refused_at = spare.is_none().then(Instant::now);
    if spare.is_some() && pool.size() < size {
        mem::swap(&mut pool.threads, &mut spare);
    }
    pool.threads.clone()
}
