//! Long work without the GIL, and stopped by Ctrl-C.

use std::io;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use einsumc::{FloatMode, Monitor, Options};
use pyo3::prelude::*;

use crate::errors::guarded;

/// A shorter run keeps the GIL: winning it back from a busy thread can take milliseconds.
const RELEASE_SECONDS: f64 = 20e-6;
/// A longer run is worth a thread of its own, which leaves the caller free to notice signals.
const WATCH_SECONDS: f64 = 0.03;
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

/// Runs `work`, which is expected to take `seconds`, and which heeds the monitor that it is given.
#[inline]
pub fn run(
    py: Python<'_>,
    seconds: f64,
    mut work: impl FnMut(Option<&Monitor>) -> einsumc::Result<()> + Send,
) -> PyResult<()> {
    if seconds < RELEASE_SECONDS {
        guarded(|| work(None))
    } else if seconds < WATCH_SECONDS {
        py.detach(|| guarded(|| work(None)))
    } else {
        match py.detach(|| run_watched(&mut work)) {
            Ok(outcome) => outcome,
            // With no thread to be had, signals are heard between slices.
            Err(_) => heeding_signals(py, |monitor| work(Some(&monitor))),
        }
    }
}

type Interruptible<'a> = dyn FnMut(Option<&Monitor>) -> einsumc::Result<()> + Send + 'a;

/// Python runs signal handlers on its main thread alone, so the work moves and the caller waits.
/// Fails, with nothing run, if the system refuses a thread.
fn run_watched(work: &mut Interruptible<'_>) -> io::Result<PyResult<()>> {
    // Not every system lets a new thread inherit the floating-point mode.
    let (monitor, mode) = (&Monitor::new(), FloatMode::current());
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        let work = move || drop(sender.send(guarded(|| mode.apply(|| work(Some(monitor))))));
        thread::Builder::new().name("einsumc-run".into()).spawn_scoped(scope, work)?;
        loop {
            match receiver.recv_timeout(SIGNAL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {
                    if let Err(raised) = Python::attach(|py| py.check_signals()) {
                        monitor.cancel();
                        return Ok(Err(raised));
                    }
                }
                outcome => return Ok(outcome.expect("the thread sends before it ends")),
            }
        }
    })
}

/// Calls `plan` without the GIL, with options under which its path search heeds signals.
pub fn search<T: Send>(
    py: Python<'_>,
    options: &Options,
    plan: impl FnOnce(&Options) -> einsumc::Result<T> + Send,
) -> PyResult<T> {
    heeding_signals(py, |monitor| plan(&options.clone().monitor(monitor)))
}

/// Calls `work` without the GIL, with a monitor that a signal cancels.
pub fn heeding_signals<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(Monitor) -> einsumc::Result<T> + Send,
) -> PyResult<T> {
    let raised = Arc::new(Mutex::new(None));
    let slot = Arc::clone(&raised);
    // An exception that is dropped without the GIL would take a lock of PyO3's, which a fork can catch.
    let check = move |py: Python<'_>| match py.check_signals() {
        Ok(()) => ControlFlow::Continue(()),
        Err(exception) => {
            *slot.lock().expect("nothing panics under this lock") = Some(exception);
            ControlFlow::Break(())
        }
    };
    let monitor = Monitor::with_progress(move |_| Python::attach(&check));
    let outcome = py.detach(|| guarded(|| work(monitor)));
    let exception = raised.lock().expect("nothing panics under this lock").take();
    exception.map_or(outcome, Err)
}
