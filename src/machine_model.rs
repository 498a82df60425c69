//! What arithmetic, memory and threads cost: the one description that every cost model reads.
//!
//! A decision that can change a bit of a result reads [`REFERENCE`], so that it is the same on
//! every processor. Only tiling, which cannot, reads the host's model.

use crate::host::caches::{DataCache, data_caches, is_amd};

/// In bytes.
pub(crate) const CACHE_LINE: usize = 64;

/// One core and its caches. Costs are in cycles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MachineModel {
    pub cycles_per_second: f64,
    pub vector_bytes: usize,
    /// One arithmetic instruction on vectors, among many that do not wait for each other.
    pub vector_op: f64,
    /// How long a multiply-add waits for the last one into its accumulator.
    pub latency: f64,
    /// Issuing any instruction.
    pub issue: f64,
    pub load: f64,
    /// NumPy aligns its arrays to 16 bytes, so many vectors read in place straddle two lines.
    pub unaligned_load: f64,
    pub store: f64,
    /// Transposing one element, and adding up the lanes of one vector.
    pub transpose: f64,
    pub lane_sum: f64,
    /// A call of generated code, with the branches that its loops mispredict.
    pub call: f64,
    /// The least work that pays for another thread: handing it over and moving its data to another
    /// core's cache take a few microseconds.
    pub thread: f64,
    pub caches: Caches,
    pub from_l2: Transfer,
    pub from_l3: Transfer,
    pub from_memory: Transfer,
    /// What a whole op sustains for each byte that it reads or writes, in a cache and beyond. These
    /// serve the stages that come before tiles, and so cannot count lines.
    pub cached_byte: f64,
    pub uncached_byte: f64,
    /// The first write to a byte of a page that the system has to find and clear.
    pub fresh_byte: f64,
    /// An intermediate of up to this size mostly finds pages that the process has kept.
    pub kept_bytes: f64,
}

/// Sizes of the data caches that one core uses, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Caches {
    pub l1: usize,
    /// Addresses this far apart share a set of the L1 cache.
    pub l1_way: usize,
    pub l2: usize,
    /// What one core can count on of the last cache, which the others use too.
    pub l3: usize,
    /// Whether a dense block streams from the L3 cache about as fast as from L2, as on AMD's cores.
    pub fast_l3: bool,
}

/// The cost of a line, and of the start of a stream of lines before the prefetcher catches on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Transfer {
    pub line: f64,
    pub start: f64,
}

/// A recent x86-64 core with 512-bit vectors: two pipes each for multiply-adds and for loads, one
/// for stores, and four to six instructions a cycle.
pub(crate) const REFERENCE: MachineModel = MachineModel {
    cycles_per_second: 3e9,
    vector_bytes: 64,
    vector_op: 0.5,
    latency: 4.0,
    issue: 0.22,
    load: 0.5,
    unaligned_load: 1.2,
    store: 1.8,
    transpose: 1.0,
    lane_sum: 3.0,
    call: 50.0,
    thread: 25_000.0,
    caches: Caches { l1: 32 << 10, l1_way: 4 << 10, l2: 1 << 20, l3: 12 << 20, fast_l3: false },
    from_l2: Transfer { line: 2.2, start: 2.0 },
    from_l3: Transfer { line: 3.5, start: 10.0 },
    from_memory: Transfer { line: 10.0, start: 50.0 },
    cached_byte: 0.06375,
    uncached_byte: 0.25125,
    fresh_byte: 0.6,
    kept_bytes: (32 << 20) as f64,
};

impl MachineModel {
    /// One multiply-add of real numbers of this many bytes, at the core's peak.
    pub const fn multiply_add(&self, element_bytes: usize) -> f64 {
        self.vector_op * element_bytes as f64 / self.vector_bytes as f64
    }

    /// What it costs to find pages for so many bytes of intermediates.
    #[inline]
    pub fn fresh_pages(&self, bytes: f64) -> f64 {
        if bytes > self.kept_bytes { (bytes - self.kept_bytes) * self.fresh_byte } else { 0.0 }
    }

    /// The same core with vectors of this size. Half of the 32-byte ones straddle two lines, and none
    /// of those that are no longer than an array's alignment.
    pub const fn with_vectors(self, vector_bytes: usize) -> MachineModel {
        match vector_bytes {
            16 => MachineModel { vector_bytes, unaligned_load: self.load, ..self },
            32 => MachineModel { vector_bytes, store: 1.2, ..self },
            _ => MachineModel { vector_bytes, ..self },
        }
    }

    /// The same core if its units are half as wide as its vectors, and take two turns over each.
    pub const fn with_halved_units(self) -> MachineModel {
        MachineModel { vector_op: 1.0, load: 0.7, unaligned_load: 1.8, store: 3.2, ..self }
    }

    pub const fn nanos(&self, cycles: f64) -> f64 {
        cycles * (1e9 / self.cycles_per_second)
    }
}

/// Whether this processor runs 512-bit instructions on 256-bit units, as AMD's Zen 4 does.
pub(crate) fn halves_wide_vectors() -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        let cpu = raw_cpuid::CpuId::new();
        cpu.get_vendor_info().is_some_and(|vendor| vendor.as_str() == "AuthenticAMD")
            && cpu.get_feature_info().is_some_and(|features| features.family_id() == 0x19)
    }
    #[cfg(not(target_arch = "x86_64"))]
    false
}

impl Caches {
    /// For a processor that does not tell. Blocks that are too small cost less than blocks that are
    /// too large.
    pub const MODEST: Caches = Caches { l2: 512 << 10, ..REFERENCE.caches };

    pub fn of_host() -> Caches {
        Caches::from_description(&data_caches(), is_amd()).unwrap_or(Caches::MODEST)
    }

    fn from_description(caches: &[DataCache], is_amd: bool) -> Option<Caches> {
        let find = |level| caches.iter().find(|cache| cache.level == level && cache.bytes > 0);
        let (l1, l2) = (find(1)?, find(2)?);
        // The threads that share an L1 cache are one core.
        let cores_on_l2 = l2.threads.checked_div(l1.threads).unwrap_or(1).max(1);
        // Hypervisors report odd things; blocks stay sensible whatever they say.
        let l1_bytes = l1.bytes.clamp(16 << 10, 128 << 10);
        // Eight ways are the most common, and a way is seldom shorter than a page.
        let l1_way = l1_bytes / if l1.ways == 0 { 8 } else { l1.ways };
        Some(Caches {
            l1: l1_bytes,
            l1_way: 1 << l1_way.clamp(4 << 10, 16 << 10).ilog2(),
            l2: (l2.bytes / cores_on_l2).clamp(256 << 10, 2 << 20),
            fast_l3: is_amd && find(3).is_some(),
            ..REFERENCE.caches
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes the KiB, ways and threads of each level, and gives the KiB of L1, of its way and of L2.
    fn kib(levels: &[[usize; 3]]) -> Option<[usize; 3]> {
        let cache = |(level, &[kib, ways, threads]): (u8, &[usize; 3])| DataCache {
            level,
            bytes: kib << 10,
            ways,
            threads,
        };
        let described: Vec<DataCache> = (1..).zip(levels).map(cache).collect();
        let caches = Caches::from_description(&described, false)?;
        Some([caches.l1, caches.l1_way, caches.l2].map(|bytes| bytes >> 10))
    }

    #[test]
    fn a_core_counts_on_its_share_of_what_is_described() {
        // Neoverse N1; Apple's M1; Cortex-A72; Golden Cove, as a system and as it itself tells.
        assert_eq!(kib(&[[64, 4, 1], [1024, 8, 1], [32768, 16, 64]]), Some([64, 16, 1024]));
        assert_eq!(kib(&[[128, 0, 1], [12288, 0, 4]]), Some([128, 16, 2048]));
        assert_eq!(kib(&[[32, 2, 1], [2048, 16, 4]]), Some([32, 16, 512]));
        assert_eq!(kib(&[[48, 12, 2], [1280, 10, 2]]), Some([48, 4, 1280]));
        assert_eq!(kib(&[[48, 0, 0], [1280, 0, 0]]), Some([48, 4, 1280]));
    }

    #[test]
    fn an_odd_description_is_bounded_or_ignored() {
        assert_eq!(kib(&[[1, 255, 8], [1, 0, 1]]), Some([16, 4, 256]));
        assert_eq!(kib(&[[64, 4, 1]]), None);
        assert_eq!(kib(&[[64, 4, 1], [0, 0, 0]]), None);
    }
}
