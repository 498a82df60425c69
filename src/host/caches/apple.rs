//! What macOS says of its fastest cores.

use std::ffi::CStr;

use super::DataCache;

pub(super) fn data_caches() -> Vec<DataCache> {
    // Before macOS 12 there are only the second names, which describe the efficient cores.
    let l1 = number(c"hw.perflevel0.l1dcachesize").or_else(|| number(c"hw.l1dcachesize"));
    let l2 = number(c"hw.perflevel0.l2cachesize").or_else(|| number(c"hw.l2cachesize"));
    let cluster = number(c"hw.perflevel0.cpusperl2").unwrap_or(0);
    let cache = |level, bytes: Option<usize>, threads| {
        Some(DataCache { level, bytes: bytes?, ways: 0, threads })
    };
    cache(1, l1, 1).into_iter().chain(cache(2, l2, cluster)).collect()
}

/// Some have four bytes and some eight, which on a little-endian processor read alike.
fn number(name: &CStr) -> Option<usize> {
    let (mut value, mut size) = (0usize, size_of::<usize>());
    // SAFETY: the call writes at most `size` bytes to `value`, and is given nothing to set.
    let status = unsafe {
        libc::sysctlbyname(
            name.as_ptr(),
            (&raw mut value).cast(),
            &mut size,
            std::ptr::null_mut(),
            0,
        )
    };
    (status == 0 && value > 0).then_some(value)
}
