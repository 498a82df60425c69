//! The times of a schedule's nests, over a few runs.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Runs on any threads may report to it at once.
pub(crate) struct Stopwatch {
    /// By nest: the least that it took in one run, in nanoseconds.
    least: Box<[AtomicU64]>,
}

/// By nest: what it has taken so far in one run.
pub(super) struct Lap(Box<[AtomicU64]>);

impl Stopwatch {
    pub fn new(nests: usize) -> Stopwatch {
        Stopwatch { least: (0..nests).map(|_| AtomicU64::new(u64::MAX)).collect() }
    }

    /// `None` until a run has finished.
    pub fn nanos(&self, nest: usize) -> Option<u64> {
        Some(self.least[nest].load(Relaxed)).filter(|&nanos| nanos != u64::MAX)
    }

    pub(super) fn start_lap(&self) -> Lap {
        Lap(self.least.iter().map(|_| AtomicU64::new(0)).collect())
    }

    pub(super) fn record(&self, lap: &Lap) {
        for (least, taken) in self.least.iter().zip(&lap.0) {
            least.fetch_min(taken.load(Relaxed), Relaxed);
        }
    }
}

impl Lap {
    #[cold]
    pub fn time(&self, nest: usize, run: impl FnOnce()) {
        let start = Instant::now();
        run();
        self.0[nest].fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
    }
}
