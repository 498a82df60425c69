//! Walks a schedule's steps, and makes the one call into generated code.

use std::sync::atomic::AtomicBool;

use crate::{Error, ErrorKind};

/// The data of one run. Every pointer is to the element whose indices are all zero.
pub(crate) struct Arguments<'a> {
    /// By position.
    pub inputs: &'a [*const u8],
    pub output: *mut u8,
    /// One element of the arithmetic type each, at the front. Read only where the update scales.
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
}

/// How a caller follows and stops a run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Control<'a> {
    /// Once this is set, the run soon ends with [`ErrorKind::Cancelled`]. It must then stay set.
    pub cancelled: Option<&'a AtomicBool>,
    /// Told how many slices are done, and of how many, on the calling thread alone. A program
    /// without slices counts as one. The last call of a run that succeeds has equal numbers.
    pub progress: Option<&'a dyn Fn(u64, u64)>,
}

#[cold]
pub(super) fn cancellation() -> Error {
    Error::new(ErrorKind::Cancelled, "the contraction was cancelled")
}
