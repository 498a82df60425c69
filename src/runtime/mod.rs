//! Checked views, and the execution of compiled programs.

pub(crate) mod arena;
pub(crate) mod array;
mod crew;
pub(crate) mod execute;
pub(crate) mod fallback;
mod pool;
