//! Progress and cancellation.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Watches searches and runs, and stops them from any thread. Clones share one state.
///
/// A call that is stopped fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), and
/// leaves unspecified values in an output that it was given.
///
/// ```
/// use std::ops::ControlFlow;
/// use einsumc::{ErrorKind, Monitor, Options};
///
/// let monitor = Monitor::with_progress(|progress| {
///     eprintln!("{:?}: {:.0}%", progress.phase, 100.0 * progress.done);
///     ControlFlow::Continue(())
/// });
/// let options = Options::new().monitor(monitor.clone());
/// monitor.cancel();
/// assert_eq!(options.einsum("i->", [[1.0, 2.0]]).unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
#[derive(Clone, Default)]
pub struct Monitor(Arc<State>);

#[derive(Default)]
struct State {
    cancelled: AtomicBool,
    callback: Option<Box<Callback>>,
}

type Callback = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// How far a long search or run has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// What is under way.
    pub phase: Phase,
    /// The share of the phase that is done, from 0 to 1.
    pub done: f64,
}

/// A part of an einsum that can take long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// The search for a path.
    Search,
    /// The contraction.
    Run,
}

impl Monitor {
    /// A monitor that only cancels.
    pub fn new() -> Monitor {
        Monitor::default()
    }

    /// A monitor that calls `callback` now and then, on the thread that made the call. `Break` cancels.
    pub fn with_progress(
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Monitor {
        Monitor(Arc::new(State { callback: Some(Box::new(callback)), ..State::default() }))
    }

    /// Stops whatever this monitor watches, now and later.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::Relaxed);
    }

    /// Whether it has been cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Ordering::Relaxed)
    }

    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.0.cancelled
    }

    pub(crate) fn report(&self, phase: Phase, done: f64) -> ControlFlow<()> {
        if self.0.callback.as_ref().is_some_and(|call| call(Progress { phase, done }).is_break()) {
            self.cancel();
        }
        if self.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("cancelled", &self.is_cancelled()).finish_non_exhaustive()
    }
}
