//! The generic kernels that have been generated so far, which every shape shares.

use std::sync::Arc;

use einsumc_ir::loops::GenericKernel;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Failure;
use super::code::Code;
use super::compiler::Compiler;
use crate::host::sync::Mutex;
use crate::target::{Isa, Target};

/// Each takes a page or two. A program that keeps to a few types meets some dozens.
const MOST_KEPT: usize = 512;

/// With all of a target that code depends on.
type Key = (GenericKernel, Isa, usize, bool);
type Kept = FxHashMap<Key, Arc<Code>>;

static KEPT: Mutex<Kept> = Mutex::new(Kept::with_hasher(FxBuildHasher));

/// The kernel is the code's only entry.
pub(crate) fn generic_kernel(
    kernel: &GenericKernel,
    target: &Target,
) -> Result<Arc<Code>, Failure> {
    let key = (kernel.clone(), target.isa, target.vector_registers, target.has_host_extensions);
    let found = KEPT.lock().get(&key).cloned();
    found.map_or_else(|| generate(key, target), Ok)
}

#[cold]
fn generate(key: Key, target: &Target) -> Result<Arc<Code>, Failure> {
    let kernel = key.0.describe(&target.registers());
    kernel.verify(&target.registers()).map_err(Failure::Internal)?;
    let mut compiler = Compiler::new(target, None)?;
    let function = compiler.define_kernel("einsumc_generic_kernel", &kernel)?;
    let code = Arc::new(compiler.finish(&[function])?);

    let mut kept = KEPT.lock();
    let dropped = (kept.len() == MOST_KEPT).then(|| std::mem::take(&mut *kept));
    let replaced = kept.insert(key, Arc::clone(&code));
    drop(kept);
    drop((dropped, replaced));
    Ok(code)
}

/// Drops the kernels that no nest holds.
pub(super) fn release() {
    let kept = std::mem::take(&mut *KEPT.lock());
    drop(kept);
}
