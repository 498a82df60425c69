//! A progress bar for long searches and runs.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use einsumc::{Monitor, Options, Phase};
use indicatif::{ProgressBar, ProgressStyle};

/// Work that ends sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(300);

const STEPS: u64 = 1000;

/// Calls `work` with a monitor that draws on standard error if that is a terminal. The bar is gone
/// when this returns.
pub fn watched<T>(work: impl FnOnce(Option<Monitor>) -> T) -> T {
    if !io::stderr().is_terminal() {
        return work(None);
    }
    let style =
        ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3}% {elapsed}, {eta} left");
    let style = style.expect("the template is valid").progress_chars("=> ");
    let bar = ProgressBar::new(STEPS).with_style(style);
    let (drawn, start) = (bar.clone(), Instant::now());
    let outcome = work(Some(Monitor::with_progress(move |progress| {
        if start.elapsed() > PATIENCE {
            drawn.set_message(match progress.phase {
                Phase::Search => "searching",
                _ => "contracting",
            });
            drawn.set_position((progress.done * STEPS as f64) as u64);
        }
        ControlFlow::Continue(())
    })));
    // Finishing would first draw the bar once, even for quick work.
    if !bar.message().is_empty() {
        bar.finish_and_clear();
    } else {
        bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
    }
    outcome
}

/// [`watched`] for a call that takes options.
pub fn watched_with<T>(options: &Options, work: impl FnOnce(&Options) -> T) -> T {
    watched(|monitor| work(&monitor.into_iter().fold(options.clone(), Options::monitor)))
}
