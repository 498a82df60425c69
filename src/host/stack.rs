//! Room on the stack, whichever thread calls.

use super::float_mode::FloatMode;

/// What parsing, searching and compiling may take. No stage recurses on the size of its input.
pub(crate) const COMPILE_BYTES: usize = 384 << 10;

/// What one level of a run may take, up to the next call of [`with_room`].
pub(crate) const RUN_BYTES: usize = 24 << 10;

/// Rust's usual size for a thread. Only the pages that are touched take memory.
pub(crate) const NEW_STACK_BYTES: usize = 2 << 20;

/// Calls `body` on this thread, with at least `bytes` of stack: on a temporary one if need be.
#[inline]
pub(crate) fn with_room<T>(bytes: usize, body: impl FnOnce() -> T) -> T {
    match stacker::remaining_stack() {
        Some(remaining) if remaining < bytes => on_new_stack(body),
        _ => in_own_frame(body),
    }
}

/// On Windows the stack is a fiber's, which has a floating-point mode of its own.
#[cold]
fn on_new_stack<T>(body: impl FnOnce() -> T) -> T {
    let mode = FloatMode::current();
    stacker::grow(NEW_STACK_BYTES, || mode.apply(body))
}

/// Were `body` inlined, its variables would take their room before the check.
#[inline(never)]
fn in_own_frame<T>(body: impl FnOnce() -> T) -> T {
    body()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Some systems give no thread a stack that is small enough for the library to need another.
    #[test]
    fn a_temporary_stack_has_room_and_passes_on_modes_and_panics() {
        let look = || (stacker::remaining_stack().unwrap(), FloatMode::current());
        let (room, mode) = FloatMode::ROUNDING_UP.apply(|| with_room(usize::MAX, look));
        assert!(room > NEW_STACK_BYTES / 2 && mode == FloatMode::ROUNDING_UP);
        let unwind = || with_room(usize::MAX, || std::panic::resume_unwind(Box::new(7)));
        assert_eq!(std::panic::catch_unwind::<_, ()>(unwind).unwrap_err().downcast_ref(), Some(&7));
    }
}
