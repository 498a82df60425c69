//! Cranelift, set up to compile one function after another for this processor.

use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, Signature, Value, types,
};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

use super::{Failure, Listing};
use crate::host::sync::OnceLock;
use crate::target::Target;

/// Users' data is only aligned to its element, so these flags must not claim more.
pub(super) const ACCESS: MemFlagsData = MemFlagsData::new().with_notrap();

/// How much time Cranelift spends on a function's registers.
#[derive(Clone, Copy)]
pub(super) enum Allocation {
    /// For kernels, whose loops are the hot ones.
    Careful,
    /// For nests, which only call kernels. It halves their compile time.
    Quick,
}

pub(super) struct Cranelift {
    pub isa: OwnedTargetIsa,
    has_host_extensions: bool,
    /// That of `Entry`, which every function has.
    pub signature: Signature,
    /// Made when first needed, which for many plans is never.
    contexts: Option<Box<(Context, FunctionBuilderContext)>>,
    listing: Option<Listing>,
    /// The last function's IR or instructions, if a listing is wanted.
    pub text: String,
}

impl Cranelift {
    pub fn new(target: &Target, listing: Option<Listing>) -> Result<Cranelift, Failure> {
        let has_host_extensions = target.has_host_extensions;
        let isa = host_isa(Allocation::Quick, has_host_extensions)?;
        let convention =
            if cfg!(target_arch = "x86_64") { CallConv::SystemV } else { isa.default_call_conv() };
        let mut signature = Signature::new(convention);
        signature.params = vec![AbiParam::new(types::I64); 4];
        Ok(Cranelift {
            isa,
            has_host_extensions,
            signature,
            contexts: None,
            listing,
            text: String::new(),
        })
    }

    /// Compiles the function that `body` builds from its arguments, and passes on what that returns.
    pub fn compile<T>(
        &mut self,
        allocation: Allocation,
        body: impl FnOnce(&mut FunctionBuilder, [Value; 4]) -> T,
    ) -> Result<(&CompiledCode, &Function, T), Failure> {
        let (context, builder_context) = &mut **self
            .contexts
            .get_or_insert_with(|| Box::new((Context::new(), FunctionBuilderContext::new())));
        context.clear();
        context.func.signature = self.signature.clone();
        context.set_disasm(self.listing == Some(Listing::Assembly));

        let mut builder = FunctionBuilder::new(&mut context.func, builder_context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let arguments = std::array::from_fn(|position| builder.block_params(entry)[position]);
        let built = body(&mut builder, arguments);
        builder.ins().return_(&[]);
        builder.seal_all_blocks();
        builder.finalize(self.isa.frontend_config());
        if self.listing == Some(Listing::Clif) {
            self.text = context.func.display().to_string();
        }

        context
            .compile(&*host_isa(allocation, self.has_host_extensions)?, &mut Default::default())
            .map_err(|error| Failure::Internal(format!("{:?}", error.inner)))?;
        let compiled = context.compiled_code().expect("it was just compiled");
        if let Some(instructions) = &compiled.vcode {
            self.text.clone_from(instructions);
        }
        Ok((compiled, &context.func, built))
    }
}

fn host_isa(allocation: Allocation, has_extensions: bool) -> Result<OwnedTargetIsa, Failure> {
    static ISAS: [[OnceLock<Option<OwnedTargetIsa>>; 2]; 2] =
        [const { [const { OnceLock::new() }; 2] }; 2];
    let build = || {
        let mut flags = settings::builder();
        // The schedule has done the optimising; Cranelift's would only cost compile time.
        flags.set("opt_level", "none").ok()?;
        flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }).ok()?;
        flags.set("unwind_info", "false").ok()?;
        // Windows grows a stack only if its pages are touched in order, and a deep nest has several.
        flags.set("enable_probestack", "true").ok()?;
        flags.set("probestack_strategy", "inline").ok()?;
        if cfg!(target_arch = "x86_64") {
            flags.set("libcall_call_conv", "system_v").ok()?;
        }
        if let Allocation::Quick = allocation {
            flags.set("regalloc_algorithm", "single_pass").ok()?;
        }
        let builder = cranelift_native::builder_with_options(has_extensions).ok()?;
        builder.finish(settings::Flags::new(flags)).ok()
    };
    let isa = &ISAS[allocation as usize][usize::from(has_extensions)];
    isa.get_or_init(build).clone().ok_or(Failure::NoExecutableMemory)
}
