//! The processor that code is made for.

use std::fmt;
use std::str::FromStr;

use einsumc_ir::loops::RegisterFile;

use crate::error::{Error, Result, choose};
use crate::host::sync::OnceLock;
use crate::machine_model::{Caches, MachineModel, REFERENCE, halves_wide_vectors};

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

/// All that tiling and code generation know about the processor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Target {
    pub isa: Isa,
    pub vector_registers: usize,
    /// Whether Cranelift may use all that this processor has, or only its architecture's baseline.
    pub has_host_extensions: bool,
    pub machine: MachineModel,
    /// The most scratch memory that one task may use, in bytes.
    pub scratch_limit: usize,
}

impl Target {
    pub fn host(isa: Isa) -> Target {
        static HOST: OnceLock<(Caches, bool)> = OnceLock::new();
        let detect = || (Caches::of_host(), halves_wide_vectors());
        let (caches, halves_wide_vectors) = *HOST.get_or_init(detect);
        let mut target =
            Target { has_host_extensions: true, ..Target::fixed(isa).with_caches(caches) };
        if isa == Isa::Avx512 && halves_wide_vectors {
            target.machine = target.machine.with_halved_units();
        }
        if cfg!(target_arch = "aarch64") {
            Target { vector_registers: 32, ..target }
        } else {
            target
        }
    }

    /// The same on every processor.
    pub fn fixed(isa: Isa) -> Target {
        let (vector_bytes, vector_registers) = match isa {
            Isa::Interpret | Isa::Portable => (16, 16),
            Isa::Avx2 => (32, 16),
            Isa::Avx512 => (64, 32),
        };
        // A vector no longer than an array's alignment never straddles two lines.
        let unaligned_load =
            if vector_bytes == 16 { REFERENCE.load } else { REFERENCE.unaligned_load };
        let machine =
            MachineModel { vector_bytes, unaligned_load, caches: Caches::MODEST, ..REFERENCE };
        Target {
            isa,
            vector_registers,
            has_host_extensions: false,
            machine,
            scratch_limit: usize::MAX,
        }
    }

    pub fn with_caches(self, caches: Caches) -> Target {
        Target { machine: MachineModel { caches, ..self.machine }, ..self }
    }

    /// This target with each width of vector that is worth a search, widest first. Narrower vectors
    /// straddle fewer cache lines, and waste fewer lanes on short axes.
    pub fn widths(&self) -> impl Iterator<Item = Target> + use<> {
        let narrower = (self.isa == Isa::Avx512).then(|| self.with_vector_bytes(32));
        [*self].into_iter().chain(narrower)
    }

    /// The target of a nest whose vectors have this width. 256-bit ones are encoded in AVX2.
    pub fn with_vector_bytes(&self, bytes: usize) -> Target {
        if bytes == self.machine.vector_bytes {
            return *self;
        }
        let narrower = Target::fixed(Isa::Avx2).with_caches(self.machine.caches);
        Target {
            has_host_extensions: self.has_host_extensions,
            scratch_limit: self.scratch_limit,
            ..narrower
        }
    }

    /// This target with the caches and the costs of another processor, to test the measured tier.
    pub fn misinformed(&self) -> Target {
        let MachineModel { caches, vector_op, load, store, .. } = self.machine;
        let l2 = if caches.l2 > 512 << 10 { 256 << 10 } else { 2 << 20 };
        let (l1, l3, fast_l3) = (2 * caches.l1, caches.l3 / 3, !caches.fast_l3);
        let caches = Caches { l1, l2, l3, fast_l3, ..caches };
        let (vector_op, load, store) = (vector_op / 2.0, load * 1.5, store / 2.0);
        Target { machine: MachineModel { caches, vector_op, load, store, ..self.machine }, ..*self }
    }

    /// Whether any lanes of a vector can be loaded or stored in one instruction.
    pub fn has_masks(&self) -> bool {
        self.isa == Isa::Avx512
    }

    pub fn registers(&self) -> RegisterFile {
        RegisterFile { vector_bytes: self.machine.vector_bytes, count: self.vector_registers }
    }
}
