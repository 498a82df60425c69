//! The loop IR to machine code.
//!
//! Cranelift compiles the loops over blocks (`nest`). A kernel is described once (`kernel`) against
//! a small vector machine, which `portable` implements in Cranelift and `x86` in wider vectors than
//! Cranelift has.

mod abi;
mod code;
mod compiler;
mod cranelift;
mod generic;
mod kernel;
mod lanes;
mod libcalls;
mod machine;
mod nest;
mod portable;
#[cfg(test)]
mod tests;
mod x86;

use einsumc_ir::loops::Nest;

pub(crate) use self::abi::{Entry, Frame};
pub(crate) use self::code::Code;
use self::compiler::Compiler;
pub(crate) use self::generic::generic_kernel;
use crate::host::compiling;
use crate::target::Target;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The system refuses executable memory, or Cranelift does not know the processor.
    NoExecutableMemory,
    Internal(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Listing {
    Clif,
    Assembly,
}

pub(crate) fn compile(nests: &[Nest], target: &Target) -> Result<Code, Failure> {
    compiling(|| {
        let mut compiler = Compiler::new(target, None)?;
        let functions = compiler.define_all(nests)?;
        compiler.finish(&functions)
    })
}

/// Drops the code that is kept for later nests.
pub(crate) fn release() {
    nest::release();
    generic::release();
}

/// The Cranelift IR of the nests, and of their kernels where those are portable.
pub(crate) fn clif(nests: &[Nest], target: &Target) -> String {
    list(nests, target, Listing::Clif)
}

pub(crate) fn assembly(nests: &[Nest], target: &Target) -> String {
    list(nests, target, Listing::Assembly)
}

fn list(nests: &[Nest], target: &Target, listing: Listing) -> String {
    compiling(|| {
        let text = Compiler::new(target, Some(listing)).and_then(|mut compiler| {
            compiler.define_all(nests)?;
            Ok(compiler.into_text())
        });
        match text {
            Ok(text) => text,
            Err(Failure::NoExecutableMemory) => "; no code can be generated here\n".to_owned(),
            Err(Failure::Internal(cause)) => format!("; code generation failed: {cause}\n"),
        }
    })
}
