//! Puts nests and their kernels in one Cranelift module.

use std::fmt::Write;
use std::sync::Arc;

use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Linkage, Module, ModuleError, ModuleReloc};
use einsumc_ir::loops::{Kernel, Nest};
use rustc_hash::FxHashMap;

use super::abi::Entry;
use super::code::{Code, OwnedModule};
use super::cranelift::{Allocation, Cranelift};
use super::nest::{LoopStructure, Stencil};
use super::{Failure, Listing, libcalls, portable, x86};
use crate::host::new_code::is_membarrier_refused;
use crate::host::sync::FirstUse;
use crate::machine_model::CACHE_LINE;
use crate::target::{Isa, Target};

pub(super) struct Compiler<'a> {
    /// With the width of vector of the nest at hand.
    target: Target,
    widest: &'a Target,
    module: OwnedModule,
    cranelift: Cranelift,
    kernels: FxHashMap<(&'a Kernel, Isa), FuncId>,
    bytes: usize,
    listing: Option<Listing>,
    text: String,
}

impl<'a> Compiler<'a> {
    pub fn new(target: &'a Target, listing: Option<Listing>) -> Result<Compiler<'a>, Failure> {
        let cranelift = Cranelift::new(target, listing)?;
        static PAGE_SIZE: FirstUse = FirstUse::new();
        PAGE_SIZE.ensure(region::page::size);
        let mut builder =
            JITBuilder::with_isa(cranelift.isa.clone(), cranelift_module::default_libcall_names());
        builder.symbol_lookup_fn(Box::new(libcalls::address));
        Ok(Compiler {
            target: *target,
            widest: target,
            module: OwnedModule::new(JITModule::new(builder)),
            cranelift,
            kernels: FxHashMap::default(),
            bytes: 0,
            listing,
            text: String::new(),
        })
    }

    pub fn define_all(&mut self, nests: &'a [Nest]) -> Result<Vec<FuncId>, Failure> {
        nests.iter().enumerate().map(|(number, nest)| self.define_nest(number, nest)).collect()
    }

    pub fn finish(mut self, functions: &[FuncId]) -> Result<Code, Failure> {
        // Cranelift would panic for want of it.
        if cfg!(target_arch = "aarch64") && is_membarrier_refused() {
            return Err(Failure::NoExecutableMemory);
        }
        let module = self.module.get();
        // All that can fail here is making the pages executable.
        module.finalize_definitions().map_err(|_| Failure::NoExecutableMemory)?;
        let entry = |&function| {
            let address = module.get_finalized_function(function);
            // SAFETY: every function was defined with the signature of `Entry`.
            unsafe { std::mem::transmute::<*const u8, Entry>(address) }
        };
        let entries = functions.iter().map(entry).collect();
        Ok(Code { entries, bytes: self.bytes, _module: self.module })
    }

    pub fn into_text(self) -> String {
        self.text
    }

    /// The names are those that `perf` shows when `PERF_BUILDID_DIR` is set.
    fn define_nest(&mut self, number: usize, nest: &'a Nest) -> Result<FuncId, Failure> {
        let name = format!("einsumc_nest{number}");
        self.target = self.widest.with_vector_bytes(nest.registers.vector_bytes);
        let mut kernels = Vec::new();
        for pack in &nest.packs {
            kernels.push(self.define_kernel(&format!("{name}_pack{}", pack.input), &pack.kernel)?);
        }
        let kernel = self.define_kernel(&format!("{name}_kernel"), &nest.kernel)?;
        let Some(structure) = LoopStructure::of(nest) else { return Ok(kernel) };
        kernels.push(kernel);

        let stencil = match self.listing {
            // A stencil that was kept has no text.
            Some(_) => Arc::new(Stencil::compile(&structure, &mut self.cranelift)?),
            None => Stencil::cached(&structure, &mut self.cranelift)?,
        };
        let (code, relocations) = stencil.fill(nest, &kernels);
        if self.listing == Some(Listing::Clif) {
            self.cranelift.text.insert_str(0, &stencil.legend(nest));
        }
        self.list_compiled(&name, &code);
        let function = self.declare(&name)?;
        self.define(function, &code, &relocations)
    }

    pub fn define_kernel(&mut self, name: &str, kernel: &'a Kernel) -> Result<FuncId, Failure> {
        if let Some(&function) = self.kernels.get(&(kernel, self.target.isa)) {
            return Ok(function);
        }
        let function = match self.target.isa {
            Isa::Avx2 | Isa::Avx512 => self.define_assembled(name, kernel)?,
            Isa::Portable | Isa::Interpret => self.define_portable(name, kernel)?,
        };
        self.kernels.insert((kernel, self.target.isa), function);
        Ok(function)
    }

    fn define_assembled(&mut self, name: &str, kernel: &Kernel) -> Result<FuncId, Failure> {
        let assembled = x86::assemble(kernel, &self.target)
            .map_err(|error| Failure::Internal(error.to_string()))?;
        _ = match self.listing {
            Some(Listing::Assembly) => {
                let code = x86::disassemble(&assembled);
                writeln!(self.text, "{name}:\n{code}")
            }
            Some(Listing::Clif) => {
                writeln!(self.text, "; {name} is assembled in {}\n", self.target.isa)
            }
            None => Ok(()),
        };
        let function = self.declare(name)?;
        self.define(function, &assembled, &[])
    }

    fn define_portable(&mut self, name: &str, kernel: &Kernel) -> Result<FuncId, Failure> {
        let (function, target) = (self.declare(name)?, &self.target);
        let has_fma = self.cranelift.isa.has_native_fma();
        let (compiled, source, ()) =
            self.cranelift.compile(Allocation::Careful, |builder, arguments| {
                portable::build(builder, arguments, kernel, target, has_fma);
            })?;
        let relocation = |found| ModuleReloc::from_mach_reloc(found, source, function);
        let relocations: Vec<_> = compiled.buffer.relocs().iter().map(relocation).collect();
        let code = compiled.code_buffer().to_vec();
        self.list_compiled(name, &code);
        self.define(function, &code, &relocations)
    }

    /// Adds what Cranelift compiled last to the listing.
    fn list_compiled(&mut self, name: &str, code: &[u8]) {
        _ = match self.listing {
            Some(Listing::Assembly) if cfg!(target_arch = "x86_64") => {
                writeln!(self.text, "{name}:\n{}", x86::disassemble(code))
            }
            Some(Listing::Assembly) => writeln!(self.text, "{name}:\n{}", self.cranelift.text),
            Some(Listing::Clif) => writeln!(self.text, "; {name}\n{}", self.cranelift.text),
            None => Ok(()),
        };
    }

    fn declare(&mut self, name: &str) -> Result<FuncId, Failure> {
        Ok(self.module.get().declare_function(name, Linkage::Local, &self.cranelift.signature)?)
    }

    fn define(
        &mut self,
        function: FuncId,
        code: &[u8],
        relocations: &[ModuleReloc],
    ) -> Result<FuncId, Failure> {
        self.module.get().define_function_bytes(function, CACHE_LINE as u64, code, relocations)?;
        self.bytes += code.len();
        Ok(function)
    }
}

impl From<ModuleError> for Failure {
    fn from(error: ModuleError) -> Failure {
        match error {
            ModuleError::Allocation { .. } => Failure::NoExecutableMemory,
            _ => Failure::Internal(format!("{error:?}")),
        }
    }
}
