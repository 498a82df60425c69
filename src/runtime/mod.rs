//! The execution of compiled programs.

pub(crate) mod arena;
mod builtin;
mod elementary;
pub(crate) mod execute;
pub(crate) mod fallback;
pub(crate) mod generic;
mod log_sum;
mod mirror;
mod pool;
pub(crate) mod stopwatch;
mod team;
