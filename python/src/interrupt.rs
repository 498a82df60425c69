//! Long work without the GIL, and stopped by Ctrl-C.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use einsumc::{Monitor, Options, Plan, View, ViewMut};
use pyo3::prelude::*;

use crate::errors::guarded;

/// A shorter run keeps the GIL: winning it back from a busy thread can take milliseconds.
const RELEASE_SECONDS: f64 = 20e-6;
/// A longer run is worth a thread of its own, which leaves the caller free to notice signals.
const WATCH_SECONDS: f64 = 0.03;
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

#[inline]
pub fn run(py: Python<'_>, plan: &Plan, operands: &[View<'_>], out: ViewMut<'_>) -> PyResult<()> {
    let seconds = plan.estimated_seconds();
    if seconds < RELEASE_SECONDS {
        guarded(|| plan.run_into(operands, out))
    } else if seconds < WATCH_SECONDS {
        py.detach(|| guarded(|| plan.run_into(operands, out)))
    } else {
        py.detach(|| run_watched(plan, operands, out))
    }
}

/// Python runs signal handlers on its main thread alone, so the work moves and the caller waits.
fn run_watched(plan: &Plan, operands: &[View<'_>], out: ViewMut<'_>) -> PyResult<()> {
    let monitor = Monitor::new();
    let plan = plan.monitored(monitor.clone());
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        let work = move || drop(sender.send(guarded(|| plan.run_into(operands, out))));
        thread::Builder::new().name("einsumc-run".into()).spawn_scoped(scope, work)?;
        loop {
            match receiver.recv_timeout(SIGNAL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {
                    Python::attach(|py| py.check_signals()).inspect_err(|_| monitor.cancel())?;
                }
                outcome => return outcome.expect("the thread sends before it ends"),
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
    let monitor = Monitor::with_progress(move |_| match Python::attach(|py| py.check_signals()) {
        Ok(()) => ControlFlow::Continue(()),
        Err(exception) => {
            *slot.lock().expect("nothing panics under this lock") = Some(exception);
            ControlFlow::Break(())
        }
    });
    let outcome = py.detach(|| guarded(|| work(monitor)));
    let exception = raised.lock().expect("nothing panics under this lock").take();
    exception.map_or(outcome, Err)
}
