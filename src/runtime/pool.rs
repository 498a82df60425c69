//! The rayon threads that helpers run on.

use std::sync::atomic::{AtomicPtr, Ordering};
use std::{process, ptr};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Not rayon's global pool, which a forked child cannot replace, and not behind a lock, which it
/// might find held. Pools are never freed.
static POOL: AtomicPtr<Pool> = AtomicPtr::new(ptr::null_mut());

struct Pool {
    process: u32,
    size: usize,
    /// `None` if the system refused the threads.
    threads: Option<ThreadPool>,
}

/// Whether this thread belongs to a rayon pool, whose owner has decided how many threads to use.
pub(super) fn is_on_rayon_thread() -> bool {
    rayon::current_thread_index().is_some()
}

/// Starts a job on the caller's own pool, or else on one with at least `size` threads. Returns
/// whether there was any.
pub(super) fn spawn(size: usize, job: impl FnOnce() + Send + 'static) -> bool {
    if is_on_rayon_thread() {
        rayon::spawn(job);
        return true;
    }
    own_pool(size).map(|pool| pool.spawn(job)).is_some()
}

fn own_pool(size: usize) -> Option<&'static ThreadPool> {
    loop {
        let pointer = POOL.load(Ordering::Acquire);
        // SAFETY: only leaked boxes are stored.
        let current = unsafe { pointer.as_ref() }.filter(|pool| pool.process == process::id());
        if let Some(pool) = current.filter(|pool| pool.size >= size) {
            return pool.threads.as_ref();
        }
        // Doubling bounds the threads that outgrown pools leave asleep.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let size = size.max(current.map_or(cores - 1, |pool| pool.size * 2));
        let builder = ThreadPoolBuilder::new().num_threads(size);
        let threads = builder.thread_name(|index| format!("einsumc-{index}")).build().ok();
        if let (None, Some(Pool { threads: Some(smaller), .. })) = (&threads, current) {
            return Some(smaller);
        }
        let fresh = Box::into_raw(Box::new(Pool { process: process::id(), size, threads }));
        if POOL.compare_exchange(pointer, fresh, Ordering::AcqRel, Ordering::Acquire).is_err() {
            // SAFETY: another thread was first, so nobody else has seen this box.
            drop(unsafe { Box::from_raw(fresh) });
        }
    }
}
