//! A mutex and a once-lock that a fork cannot catch held.
//!
//! A forked child has only the thread that forked, so it would wait for ever for a lock that another
//! thread held. All the library's shared state is therefore behind one lock, which the forking thread
//! takes first and both processes release. It is held briefly, and never taken by its holder.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{self, PoisonError};

use once_cell::race::OnceBox;

static LOCK: sync::Mutex<()> = sync::Mutex::new(());

#[inline]
fn lock() -> sync::MutexGuard<'static, ()> {
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has a dependency fill a once-lock of its own, by a first use that forks wait for.
pub(crate) struct FirstUse(AtomicBool);

impl FirstUse {
    pub const fn new() -> FirstUse {
        FirstUse(AtomicBool::new(false))
    }

    /// Calls `first_use`, which may lock no [`Mutex`], unless such a call has finished.
    #[inline]
    pub fn ensure<T>(&self, first_use: impl FnOnce() -> T) {
        if !self.0.load(Ordering::Acquire) {
            let _held = lock();
            first_use();
            self.0.store(true, Ordering::Release);
        }
    }
}

/// All of these share one lock: while holding one, take no other.
#[derive(Default)]
pub(crate) struct Mutex<T>(UnsafeCell<T>);

// SAFETY: the value is only reached through a guard, of which the process has one at a time.
unsafe impl<T: Send> Sync for Mutex<T> {}

// Like the standard mutex, so that public types that hold one may cross `catch_unwind`.
impl<T> std::panic::UnwindSafe for Mutex<T> {}
impl<T> std::panic::RefUnwindSafe for Mutex<T> {}

pub(crate) struct MutexGuard<'a, T> {
    value: &'a UnsafeCell<T>,
    _held: sync::MutexGuard<'static, ()>,
}

impl<T> Mutex<T> {
    pub const fn new(value: T) -> Mutex<T> {
        Mutex(UnsafeCell::new(value))
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard { value: &self.0, _held: lock() }
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard holds the lock.
        unsafe { &*self.value.get() }
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this guard holds the lock, and is borrowed uniquely.
        unsafe { &mut *self.value.get() }
    }
}

/// A value that is set once, without a lock. Threads that find it missing each compute it, and the
/// first one's stays.
pub(crate) struct OnceLock<T>(OnceBox<T>);

impl<T> OnceLock<T> {
    pub const fn new() -> OnceLock<T> {
        OnceLock(OnceBox::new())
    }

    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    #[inline]
    pub fn get_or_init(&self, compute: impl FnOnce() -> T) -> &T {
        self.0.get_or_init(|| Box::new(compute()))
    }
}

impl<T> Default for OnceLock<T> {
    fn default() -> OnceLock<T> {
        OnceLock::new()
    }
}

#[cfg(unix)]
mod fork {
    use std::cell::Cell;
    use std::mem::ManuallyDrop;
    use std::sync::MutexGuard;

    thread_local! {
        /// It has no destructor, so a thread can fork even while it ends.
        static HELD: Cell<Option<ManuallyDrop<MutexGuard<'static, ()>>>> = const { Cell::new(None) };
    }

    /// Runs as the library is loaded. Handlers that were registered on first use would miss a fork
    /// that is already under way.
    #[used]
    #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
    #[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
    static ON_LOAD: extern "C" fn() = register;

    extern "C" fn register() {
        // The lock's holder may allocate, so a fork has to take it before the allocator's locks. It
        // does if the allocator has registered its handlers first.
        drop(std::hint::black_box(Box::new(0u8)));
        // SAFETY: the handlers are plain functions that stay loaded as long as the lock does.
        unsafe { libc::pthread_atfork(Some(take), Some(release), Some(release)) };
    }

    extern "C" fn take() {
        HELD.set(Some(ManuallyDrop::new(super::lock())));
    }

    extern "C" fn release() {
        drop(HELD.take().map(ManuallyDrop::into_inner));
    }
}
