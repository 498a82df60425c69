//! The data caches of a core, as the processor or the operating system describes them.

#[cfg(target_arch = "x86_64")]
mod cpuid;
#[cfg_attr(any(target_os = "linux", target_os = "android"), path = "linux.rs")]
#[cfg_attr(target_vendor = "apple", path = "apple.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple", windows))]
mod system;

/// A cache that holds data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DataCache {
    pub level: u8,
    pub bytes: usize,
    /// Zero if that is not told.
    pub ways: usize,
    /// The hardware threads that use it, or zero if that is not told.
    pub threads: usize,
}

/// Empty if nobody tells. Only x86-64 processors can be asked themselves.
pub(crate) fn data_caches() -> Vec<DataCache> {
    #[cfg(target_arch = "x86_64")]
    if let caches @ [_, ..] = &cpuid::data_caches()[..] {
        return caches.to_vec();
    }
    system::data_caches()
}

pub(crate) fn is_amd() -> bool {
    cfg_select! {
        target_arch = "x86_64" => cpuid::is_amd(),
        _ => false,
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple", windows)))]
mod system {
    pub fn data_caches() -> Vec<super::DataCache> {
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::report_skipped;

    #[test]
    fn the_system_tells_the_first_two_levels() {
        let caches = system::data_caches();
        if caches.is_empty() {
            return report_skipped("this system does not describe its caches");
        }
        let [l1, l2] = [1, 2].map(|level| *caches.iter().find(|it| it.level == level).unwrap());
        assert!((8 << 10..=256 << 10).contains(&l1.bytes), "{caches:?}");
        assert!(
            (l1.bytes..=64 << 20).contains(&l2.bytes) && l1.threads <= l2.threads,
            "{caches:?}"
        );
    }
}
