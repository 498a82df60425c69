//! How much memory the process may have, and in which pages.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::cgroup;

pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// Every machine is taken to have this much, which spares small plans the question.
pub(crate) const LEAST_MACHINE_BYTES: usize = 64 << 20;

/// The memory of the machine, or the limit of the process's control group if that is less. It is
/// read from files each time, since a limit can change and a process can move.
pub(crate) fn machine_bytes() -> usize {
    let limit = cfg!(target_os = "linux").then(|| cgroup::memory_limit(Path::new("/"))).flatten();
    physical_bytes().into_iter().chain(limit).min().unwrap_or(usize::MAX)
}

#[cfg(unix)]
fn physical_bytes() -> Option<usize> {
    // SAFETY: `sysconf` only reads a setting.
    let setting = |name| usize::try_from(unsafe { libc::sysconf(name) }).ok();
    setting(libc::_SC_PHYS_PAGES)?.checked_mul(setting(libc::_SC_PAGESIZE)?)
}

#[cfg(windows)]
fn physical_bytes() -> Option<usize> {
    use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};
    let length = size_of::<MEMORYSTATUSEX>() as u32;
    let mut status = MEMORYSTATUSEX { dwLength: length, ..Default::default() };
    // SAFETY: the call writes only `status`, whose length it is told.
    let is_filled = unsafe { GlobalMemoryStatusEx(&mut status) != 0 };
    usize::try_from(status.ullTotalPhys).ok().filter(|_| is_filled)
}

#[cfg(not(any(unix, windows)))]
fn physical_bytes() -> Option<usize> {
    None
}

/// Has the allocator keep this much memory once it is freed, if it comes in many pieces.
///
/// glibc hands back a free stretch that is twice as large as any one block so far. Many results that
/// are freed together would go each time, and faulting their pages in takes as long as computing them.
/// One block of their total size, never touched, teaches it otherwise.
pub(crate) fn expect_pieces(total_bytes: usize) {
    /// The sizes of block that glibc learns from.
    const LEARNT: Range<usize> = 128 << 10..32 << 20;
    static LARGEST: AtomicUsize = AtomicUsize::new(0);
    let is_glibc = cfg!(all(target_os = "linux", target_env = "gnu"));
    if is_glibc
        && LEARNT.contains(&total_bytes)
        && LARGEST.fetch_max(total_bytes, Relaxed) < total_bytes
    {
        let mut block = Vec::<u8>::new();
        _ = block.try_reserve_exact(total_bytes);
        std::hint::black_box(block);
    }
}

/// Asks for huge pages behind a fresh allocation, which makes its first use several times faster.
pub(crate) fn advise_huge_pages(start: *mut u8, bytes: usize) {
    let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
    let whole_pages = bytes.saturating_sub(skipped) / HUGE_PAGE;
    if whole_pages > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: this advice changes neither the contents nor the protection of any memory.
        unsafe {
            let first = start.wrapping_add(skipped).cast();
            libc::madvise(first, whole_pages * HUGE_PAGE, libc::MADV_HUGEPAGE);
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_system_tells_how_much_there_is() {
        let bytes = super::physical_bytes().unwrap() as u64;
        assert!((256 << 20..1 << 48).contains(&bytes), "{bytes}");
    }
}
