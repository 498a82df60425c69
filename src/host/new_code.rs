//! How other AArch64 cores come to see new code, at an address where older code may have been.
//!
//! Each has to discard the instructions that it has fetched ahead. On Linux and Windows, Cranelift
//! has the system make them all do so. macOS has no such call.

/// Comes before each call of generated code.
#[inline(always)]
pub(crate) fn discard_fetched_instructions() {
    #[cfg(all(
        target_arch = "aarch64",
        not(any(target_os = "linux", target_os = "android", windows))
    ))]
    // SAFETY: the barrier changes no register and no memory.
    unsafe {
        std::arch::asm!("isb", options(nostack, preserves_flags));
    }
}

/// Whether a sandbox denies Linux's call. It is asked each time, since a filter can come at any
/// time and for one thread alone.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(crate) fn is_membarrier_refused() -> bool {
    const GLOBAL: libc::c_int = 1;
    const REGISTER_SYNC_CORE: libc::c_int = 64;
    // SAFETY: the call takes no pointer, and these commands only order memory accesses.
    let works =
        |command: libc::c_int| unsafe { libc::syscall(libc::SYS_membarrier, command, 0) == 0 };
    // Like Cranelift, this turns to the slow global barrier only on kernels that lack the other.
    let is_unknown = || std::io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL);
    !(works(REGISTER_SYNC_CORE) || (is_unknown() && works(GLOBAL)))
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(crate) fn is_membarrier_refused() -> bool {
    false
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use crate::testing::refuse_system_call;

    #[test]
    fn a_sandbox_that_denies_membarrier_is_noticed() {
        for error in [libc::EPERM, libc::ENOSYS, libc::EINVAL] {
            let in_sandbox = move || {
                if refuse_system_call(libc::SYS_membarrier, None, error) {
                    assert!(super::is_membarrier_refused());
                }
            };
            std::thread::spawn(in_sandbox).join().unwrap();
        }
    }
}
