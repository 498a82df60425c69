//! Puts nests and their kernels in one Cranelift module.

use std::fmt::Write;
use std::sync::OnceLock;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{AbiParam, FuncRef, InstBuilder, Signature, Value, types};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Linkage, Module, ModuleError, ModuleReloc};
use einsumc_ir::loops::{Kernel, Nest};
use rustc_hash::FxHashMap;

use super::code::{Code, OwnedModule};
use super::{Entry, Failure, nest, portable, x86};
use crate::target::{Isa, Target};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Listing {
    Clif,
    Assembly,
}

pub(super) struct Compiler<'a> {
    target: &'a Target,
    module: OwnedModule,
    signature: Signature,
    /// Made when first needed, which for a small plan is never.
    contexts: Option<Box<(Context, FunctionBuilderContext)>>,
    kernels: FxHashMap<&'a Kernel, FuncId>,
    bytes: usize,
    listing: Option<Listing>,
    text: String,
}

impl<'a> Compiler<'a> {
    pub fn new(target: &'a Target, listing: Option<Listing>) -> Result<Compiler<'a>, Failure> {
        let isa = host_isa(Allocation::Quick).ok_or(Failure::NoExecutableMemory)?;
        let convention =
            if cfg!(target_arch = "x86_64") { CallConv::SystemV } else { isa.default_call_conv() };
        let mut signature = Signature::new(convention);
        signature.params = vec![AbiParam::new(types::I64); 4];
        let builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
        Ok(Compiler {
            target,
            module: OwnedModule::new(JITModule::new(builder)),
            signature,
            contexts: None,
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
        let module = self.module.get();
        // All that can fail here is making the pages executable.
        module.finalize_definitions().map_err(|_| Failure::NoExecutableMemory)?;
        let entry = |&function| {
            let address = module.get_finalized_function(function);
            // SAFETY: every function was defined with `self.signature`, which is that of `Entry`.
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
        let mut kernels = Vec::new();
        for pack in &nest.packs {
            let name = format!("einsumc_nest{number}_pack{}", pack.input);
            kernels.push(self.define_kernel(&name, &pack.kernel)?);
        }
        let kernel = self.define_kernel(&format!("einsumc_nest{number}_kernel"), &nest.kernel)?;
        if nest.loops.is_empty() && nest.packs.is_empty() {
            return Ok(kernel);
        }
        kernels.push(kernel);
        self.define_in_cranelift(
            &format!("einsumc_nest{number}"),
            &kernels,
            |builder, arguments, kernels| {
                nest::build(builder, arguments, nest, kernels);
            },
        )
    }

    fn define_kernel(&mut self, name: &str, kernel: &'a Kernel) -> Result<FuncId, Failure> {
        if let Some(&function) = self.kernels.get(kernel) {
            return Ok(function);
        }
        let target = self.target;
        let function = match target.isa {
            Isa::Avx2 | Isa::Avx512 => self.define_assembled(name, kernel)?,
            Isa::Portable | Isa::Interpret => {
                self.define_in_cranelift(name, &[], |builder, arguments, _| {
                    portable::build(builder, arguments, kernel, target);
                })?
            }
        };
        self.kernels.insert(kernel, function);
        Ok(function)
    }

    fn define_assembled(&mut self, name: &str, kernel: &Kernel) -> Result<FuncId, Failure> {
        let assembled = x86::assemble(kernel, self.target)
            .map_err(|error| Failure::Internal(error.to_string()))?;
        let module = self.module.get();
        let function = module.declare_function(name, Linkage::Local, &self.signature)?;
        module.define_function_bytes(function, 64, &assembled.bytes, &[])?;
        self.bytes += assembled.bytes.len();
        _ = match self.listing {
            Some(Listing::Assembly) => {
                let code = x86::disassemble(&assembled.bytes[..assembled.code_length]);
                writeln!(self.text, "{name}:\n{code}")
            }
            Some(Listing::Clif) => {
                writeln!(self.text, "; {name} is assembled in {}\n", self.target.isa)
            }
            None => Ok(()),
        };
        Ok(function)
    }

    fn define_in_cranelift(
        &mut self,
        name: &str,
        callees: &[FuncId],
        body: impl FnOnce(&mut FunctionBuilder, [Value; 4], &[FuncRef]),
    ) -> Result<FuncId, Failure> {
        let module = self.module.get();
        let (context, builder_context) = &mut **self
            .contexts
            .get_or_insert_with(|| Box::new((Context::new(), FunctionBuilderContext::new())));
        context.clear();
        context.func.signature = self.signature.clone();
        context.set_disasm(self.listing == Some(Listing::Assembly));
        let import = |&callee| {
            let reference = module.declare_func_in_func(callee, &mut context.func);
            // Functions may land more than 2 GiB apart, which a relative call cannot span.
            context.func.dfg.ext_funcs[reference].colocated = false;
            reference
        };
        let callees: Vec<FuncRef> = callees.iter().map(import).collect();

        let mut builder = FunctionBuilder::new(&mut context.func, builder_context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let arguments = std::array::from_fn(|position| builder.block_params(entry)[position]);
        body(&mut builder, arguments, &callees);
        builder.ins().return_(&[]);
        builder.seal_all_blocks();
        builder.finalize(module.target_config());
        if self.listing == Some(Listing::Clif) {
            _ = writeln!(self.text, "; {name}\n{}", context.func.display());
        }

        let function = module.declare_function(name, Linkage::Local, &self.signature)?;
        // Only nests call anything.
        let allocation = if callees.is_empty() { Allocation::Careful } else { Allocation::Quick };
        let isa = host_isa(allocation).ok_or(Failure::NoExecutableMemory)?;
        context
            .compile(&*isa, &mut Default::default())
            .map_err(|error| Failure::Internal(format!("{:?}", error.inner)))?;
        if let Some(compiled) = context.compiled_code() {
            let relocation = |found| ModuleReloc::from_mach_reloc(found, &context.func, function);
            let relocations: Vec<ModuleReloc> =
                compiled.buffer.relocs().iter().map(relocation).collect();
            module.define_function_bytes(function, 64, compiled.code_buffer(), &relocations)?;
            self.bytes += compiled.code_buffer().len();
            if let Some(own_listing) = &compiled.vcode {
                let code = match cfg!(target_arch = "x86_64") {
                    true => &x86::disassemble(compiled.code_buffer()),
                    false => own_listing,
                };
                _ = writeln!(self.text, "{name}:\n{code}");
            }
        }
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

/// How much time Cranelift spends on a function's registers.
#[derive(Clone, Copy)]
enum Allocation {
    /// For kernels, whose loops are the hot ones.
    Careful,
    /// For nests, which only call kernels. It halves their compile time.
    Quick,
}

fn host_isa(allocation: Allocation) -> Option<OwnedTargetIsa> {
    static ISAS: [OnceLock<Option<OwnedTargetIsa>>; 2] = [OnceLock::new(), OnceLock::new()];
    let build = || {
        let mut flags = settings::builder();
        // The schedule has done the optimising; Cranelift's would only cost compile time.
        flags.set("opt_level", "none").ok()?;
        flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }).ok()?;
        flags.set("unwind_info", "false").ok()?;
        if let Allocation::Quick = allocation {
            flags.set("regalloc_algorithm", "single_pass").ok()?;
        }
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    };
    ISAS[allocation as usize].get_or_init(build).clone()
}
