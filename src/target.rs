//! The processor that code is made for.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

use crate::error::{Error, Result, choose};

/// In bytes.
pub(crate) const CACHE_LINE: usize = 64;

/// The instruction set that kernels are generated in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isa {
    /// No generated code: the reference interpreter, which is slow.
    Interpret,
    /// Cranelift's 128-bit vectors, on any processor that it supports.
    Portable,
    /// 256-bit vectors on x86-64, with FMA and F16C.
    Avx2,
    /// 512-bit vectors on x86-64: the F, VL, DQ and BW subsets.
    Avx512,
}

impl Isa {
    /// Every instruction set, slowest first.
    pub const ALL: &'static [Isa] = &[Isa::Interpret, Isa::Portable, Isa::Avx2, Isa::Avx512];

    /// The name, such as `avx2`.
    pub const fn name(self) -> &'static str {
        match self {
            Isa::Interpret => "interpret",
            Isa::Portable => "portable",
            Isa::Avx2 => "avx2",
            Isa::Avx512 => "avx512",
        }
    }

    /// Whether this processor can run it.
    pub fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        use std::arch::is_x86_feature_detected as has;
        match self {
            Isa::Interpret => true,
            Isa::Portable => cfg!(any(target_arch = "x86_64", target_arch = "aarch64")),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => has!("avx2") && has!("fma") && has!("f16c"),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => {
                Isa::Avx2.is_available()
                    && has!("avx512f")
                    && has!("avx512vl")
                    && has!("avx512dq")
                    && has!("avx512bw")
            }
            #[cfg(not(target_arch = "x86_64"))]
            Isa::Avx2 | Isa::Avx512 => false,
        }
    }

    /// The fastest that this processor can run.
    pub fn best() -> Isa {
        Isa::ALL.iter().copied().rfind(|isa| isa.is_available()).unwrap_or(Isa::Interpret)
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Isa {
    type Err = Error;

    /// Reads a [`name`](Isa::name), whether or not this processor can run it.
    fn from_str(name: &str) -> Result<Isa> {
        Ok(choose("instruction set", name, Isa::ALL.iter().map(|&isa| (isa.name(), isa)))?)
    }
}

/// All that scheduling knows about the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub isa: Isa,
    pub vector_registers: usize,
    pub caches: Caches,
    /// The most scratch memory that one task may use, in bytes.
    pub scratch_limit: usize,
}

/// Sizes of the data caches that one core uses, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Caches {
    pub l1: usize,
    pub l2: usize,
    /// Whether a dense block streams from the L3 cache about as fast as from L2, as on AMD's cores.
    pub fast_l3: bool,
}

impl Target {
    pub fn host(isa: Isa) -> Target {
        static CACHES: OnceLock<Caches> = OnceLock::new();
        let caches = *CACHES.get_or_init(|| Caches::detect().unwrap_or(Caches::TYPICAL));
        let wide_file = isa == Isa::Avx512 || cfg!(target_arch = "aarch64");
        Target {
            isa,
            vector_registers: if wide_file { 32 } else { 16 },
            caches,
            scratch_limit: usize::MAX,
        }
    }

    /// The same on every processor, for snapshots.
    #[cfg(test)]
    pub fn fixed(isa: Isa) -> Target {
        let vector_registers = if isa == Isa::Avx512 { 32 } else { 16 };
        Target { isa, vector_registers, caches: Caches::TYPICAL, scratch_limit: usize::MAX }
    }

    /// Whether any lanes of a vector can be loaded or stored in one instruction.
    pub fn has_masks(&self) -> bool {
        self.isa == Isa::Avx512
    }

    pub fn vector_bytes(&self) -> usize {
        match self.isa {
            Isa::Interpret | Isa::Portable => 16,
            Isa::Avx2 => 32,
            Isa::Avx512 => 64,
        }
    }
}

impl Caches {
    const TYPICAL: Caches = Caches { l1: 32 << 10, l2: 512 << 10, fast_l3: false };

    #[cfg(target_arch = "x86_64")]
    fn detect() -> Option<Caches> {
        use raw_cpuid::{CacheType, CpuId};
        let cpu = CpuId::new();
        let sizes: Vec<(u8, usize)> = cpu
            .get_cache_parameters()?
            .filter(|cache| cache.cache_type() != CacheType::Instruction)
            .map(|cache| {
                let lines = cache.associativity() * cache.physical_line_partitions() * cache.sets();
                (cache.level(), lines * cache.coherency_line_size())
            })
            .collect();
        let size = |level| Some(sizes.iter().find(|cache| cache.0 == level)?.1);
        // Hypervisors report odd things; blocks stay sensible whatever they say.
        Some(Caches {
            l1: size(1)?.clamp(16 << 10, 128 << 10),
            l2: size(2)?.clamp(256 << 10, 2 << 20),
            fast_l3: size(3).is_some() && cpu.get_vendor_info()?.as_str() == "AuthenticAMD",
        })
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn detect() -> Option<Caches> {
        None
    }
}
