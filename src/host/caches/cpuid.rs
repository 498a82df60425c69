//! What an x86-64 processor says of the core that asks.

use raw_cpuid::{CacheType, CpuId};

use super::DataCache;

pub(super) fn data_caches() -> Vec<DataCache> {
    let caches = CpuId::new().get_cache_parameters().into_iter().flatten();
    caches
        .filter(|cache| cache.cache_type() != CacheType::Instruction)
        .map(|cache| {
            let lines = cache.associativity() * cache.physical_line_partitions() * cache.sets();
            // Its count of sharers is only a bound, and virtual machines make up ways.
            let bytes = lines * cache.coherency_line_size();
            DataCache { level: cache.level(), bytes, ways: 0, threads: 0 }
        })
        .collect()
}

pub(super) fn is_amd() -> bool {
    CpuId::new().get_vendor_info().is_some_and(|vendor| vendor.as_str() == "AuthenticAMD")
}
