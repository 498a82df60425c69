//! What the library takes from the process that it lives in. `docs/limits.md` lists each assumption.

pub(crate) mod caches;
mod cgroup;
pub(crate) mod environment;
pub(crate) mod float_mode;
pub(crate) mod memory;
pub(crate) mod new_code;
pub(crate) mod stack;
pub(crate) mod sync;
pub(crate) mod threads;

use self::float_mode::FloatMode;

/// Calls a stage of the compiler, with room on the stack and in the default floating-point mode.
/// Costs that were rounded another way could choose another plan, which the cache would then keep.
pub(crate) fn compiling<T>(stage: impl FnOnce() -> T) -> T {
    FloatMode::DEFAULT.apply(|| stack::with_room(stack::COMPILE_BYTES, stage))
}
