//! What Windows says of the core that asks.

use windows_sys::Win32::System::SystemInformation::{
    CacheInstruction, GetLogicalProcessorInformation, RelationCache,
    SYSTEM_LOGICAL_PROCESSOR_INFORMATION as Record,
};
use windows_sys::Win32::System::Threading::GetCurrentProcessorNumber;

use super::DataCache;

pub(super) fn data_caches() -> Vec<DataCache> {
    // SAFETY: the call takes nothing, and changes nothing.
    let own = 1usize.wrapping_shl(unsafe { GetCurrentProcessorNumber() });
    let is_own_cache =
        |it: &Record| it.Relationship == RelationCache && it.ProcessorMask & own != 0;
    let read = |record: Record| {
        // SAFETY: the record describes a cache.
        let cache = unsafe { record.Anonymous.Cache };
        (cache.Type != CacheInstruction).then_some(DataCache {
            level: cache.Level,
            bytes: cache.Size as usize,
            ways: cache.Associativity.into(),
            threads: record.ProcessorMask.count_ones() as usize,
        })
    };
    records().into_iter().filter(is_own_cache).filter_map(read).collect()
}

/// The cores, caches and packages of this thread's processor group.
fn records() -> Vec<Record> {
    let mut bytes = 0;
    // SAFETY: given no room, the call only says how much it needs.
    unsafe { GetLogicalProcessorInformation(std::ptr::null_mut(), &mut bytes) };
    let mut records = vec![Record::default(); (bytes as usize).div_ceil(size_of::<Record>())];
    // SAFETY: the vector has at least that many bytes.
    let is_filled =
        unsafe { GetLogicalProcessorInformation(records.as_mut_ptr(), &mut bytes) != 0 };
    records.truncate(if is_filled { bytes as usize / size_of::<Record>() } else { 0 });
    records
}
