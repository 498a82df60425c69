//! The processor that code is made for.

use std::fmt;
use std::str::FromStr;

use einsumc_ir::loops::{Formula, Input, RegisterFile};
use einsumc_ir::{DType, Kind, Semiring, kind_of};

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

/// The encodings of the instructions that multiply groups of integers and accumulate at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "only x86-64 has them"))]
pub(crate) enum Vnni {
    Vex,
    Evex,
}

impl Vnni {
    #[cfg(target_arch = "x86_64")]
    fn of_host(isa: Isa) -> Option<Vnni> {
        use std::arch::is_x86_feature_detected as has;
        match isa {
            Isa::Avx2 => has!("avxvnni").then_some(Vnni::Vex),
            Isa::Avx512 => has!("avx512vnni").then_some(Vnni::Evex),
            Isa::Interpret | Isa::Portable => None,
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn of_host(_: Isa) -> Option<Vnni> {
        None
    }
}

/// All that tiling and code generation know about the processor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Target {
    pub isa: Isa,
    pub vector_registers: usize,
    /// Whether Cranelift may use all that this processor has, or only its architecture's baseline.
    pub has_host_extensions: bool,
    pub vnni: Option<Vnni>,
    pub machine: MachineModel,
    /// The most scratch memory that one task may use, in bytes.
    pub scratch_limit: usize,
}

impl Target {
    pub fn host(isa: Isa) -> Target {
        static HOST: OnceLock<(Caches, bool)> = OnceLock::new();
        let detect = || (Caches::of_host(), halves_wide_vectors());
        let (caches, halves_wide_vectors) = *HOST.get_or_init(detect);
        let mut target = Target {
            has_host_extensions: true,
            vnni: Vnni::of_host(isa),
            ..Target::fixed(isa).with_caches(caches)
        };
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
        let machine =
            MachineModel { caches: Caches::MODEST, ..REFERENCE.with_vectors(vector_bytes) };
        Target {
            isa,
            vector_registers,
            has_host_extensions: false,
            vnni: None,
            machine,
            scratch_limit: usize::MAX,
        }
    }

    pub fn with_caches(self, caches: Caches) -> Target {
        Target { machine: MachineModel { caches, ..self.machine }, ..self }
    }

    /// This target with each width of vector down to `least_bytes`, widest first. Narrower vectors
    /// straddle fewer cache lines, and waste fewer lanes on short axes.
    pub fn widths(self, least_bytes: usize) -> impl Iterator<Item = Target> {
        let narrower: &[usize] = if self.isa == Isa::Avx512 { &[32, 16] } else { &[] };
        let narrower = narrower.iter().filter(move |&&bytes| bytes >= least_bytes);
        [self].into_iter().chain(narrower.map(move |&bytes| self.with_vector_bytes(bytes)))
    }

    /// The target of a nest whose vectors have this width. 256-bit ones are encoded in AVX2, and
    /// 128-bit ones by Cranelift.
    pub fn with_vector_bytes(&self, bytes: usize) -> Target {
        if bytes == self.machine.vector_bytes {
            return *self;
        }
        let isa = if bytes == 32 { Isa::Avx2 } else { Isa::Portable };
        Target {
            has_host_extensions: self.has_host_extensions,
            vnni: self.vnni,
            scratch_limit: self.scratch_limit,
            ..Target::fixed(isa).with_caches(self.machine.caches)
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

    /// The most terms of this formula that one lane multiplies at once, as a
    /// [`Group`](einsumc_ir::loops::Group).
    pub fn most_terms_in_group(&self, formula: &Formula) -> usize {
        let is_integer = matches!(kind_of(formula.arithmetic), Kind::Signed | Kind::Unsigned);
        let wraps_in_a_lane = is_integer && formula.arithmetic.size() <= 4;
        let has_instruction = matches!(self.isa, Isa::Avx2 | Isa::Avx512);
        if !wraps_in_a_lane || !has_instruction || formula.semiring != Semiring::SumProduct {
            return 1;
        }
        let terms = |input: &Input| match input.dtype {
            DType::I8 | DType::U8 if self.vnni.is_some() => 4,
            DType::I8 | DType::U8 | DType::I16 => 2,
            // The sign of a factor cannot change the low 16 bits of a product.
            DType::U16 if formula.arithmetic.size() == 2 => 2,
            _ => 1,
        };
        match &formula.inputs[..] {
            [a, b] => usize::min(terms(a), terms(b)),
            _ => 1,
        }
    }

    /// Whether any lanes of a vector can be loaded or stored in one instruction.
    pub fn has_masks(&self) -> bool {
        self.isa == Isa::Avx512
    }

    /// Whether kernels can ask for a line before they need it. Cranelift has no such instruction.
    pub fn has_prefetch(&self) -> bool {
        matches!(self.isa, Isa::Avx2 | Isa::Avx512)
    }

    pub fn registers(&self) -> RegisterFile {
        RegisterFile { vector_bytes: self.machine.vector_bytes, count: self.vector_registers }
    }
}
