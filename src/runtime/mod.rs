//! Checked views, and the execution of compiled programs.

pub(crate) mod arena;
pub(crate) mod array;
pub(crate) mod execute;
pub(crate) mod fallback;
