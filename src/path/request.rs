//! All that one search is given besides its network.

use std::ops::ControlFlow;

use super::cost::Costs;
use super::objective::Objective;
use super::options::{Optimize, SearchOptions};
use super::tree::MOST_SLICES;
use crate::error::{Error, ErrorKind};

/// Told the share of a search that is done, from 0 to 1, on the thread that called the search, and
/// only if the search is long. `Break` cancels.
pub(crate) type ProgressHook<'a> = &'a (dyn Fn(f64) -> ControlFlow<()> + Sync);

/// What is wanted of a search.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub optimize: &'a Optimize,
    pub objective: Objective,
    pub options: &'a SearchOptions,
    /// Of the network's labels, if [`SearchOptions::reads_labels`]. Otherwise there are none.
    pub names: &'a [&'a str],
    pub memory_limit: Option<MemoryLimit<'a>>,
    /// Changes how long the search takes, and never the path unless a time limit cuts it short.
    pub threads: usize,
    pub progress: Option<ProgressHook<'a>>,
}

impl<'a> Request<'a> {
    /// For the default objective, on one thread, with no limit and no hook.
    pub fn new(optimize: &'a Optimize, options: &'a SearchOptions) -> Request<'a> {
        let objective = Objective::default();
        Request {
            optimize,
            objective,
            options,
            names: &[],
            memory_limit: None,
            threads: 1,
            progress: None,
        }
    }
}

/// A bound on [`Costs::peak`], which the search keeps by slicing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MemoryLimit<'a> {
    /// The user's limit.
    pub bytes: usize,
    /// The part of it that the plan needs for other things than intermediates.
    pub reserved_bytes: usize,
    pub element_bytes: usize,
    /// Labels that must not be sliced.
    pub whole_labels: &'a [u32],
}

impl MemoryLimit<'_> {
    /// Negative if not even the reserved bytes fit.
    pub(super) fn elements(&self) -> f64 {
        let free = self.bytes.checked_sub(self.reserved_bytes);
        free.map_or(-1.0, |free| (free / self.element_bytes) as f64)
    }

    /// `reached` are the costs of a path that needs little more.
    pub(super) fn refusal(&self, operands: usize, reached: &Costs) -> Error {
        let enough = reached.peak * self.element_bytes as f64 + self.reserved_bytes as f64;
        let advice = if enough >= usize::MAX as f64 {
            "the leanest path found needs more than any machine has".to_owned()
        } else if reached.slices > MOST_SLICES {
            format!("the leanest path found has too many slices to run, and needs {enough} bytes")
        } else {
            format!("a limit that would do is {enough} bytes")
        };
        // From four operands up, some step reads one intermediate and makes or reads another.
        let least = operands.saturating_sub(2).min(2) * self.element_bytes;
        let bytes = self.bytes;
        let message = match bytes < least {
            true => format!(
                "a memory limit of {bytes} bytes cannot be kept: any path holds at least {least} bytes, and {advice}"
            ),
            false => {
                format!("no path was found that keeps a memory limit of {bytes} bytes: {advice}")
            }
        };
        Error::new(ErrorKind::Memory, message)
    }
}
