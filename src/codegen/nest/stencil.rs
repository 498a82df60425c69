//! The machine code of an outline, kept for the next nest that has it.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::{FinalizedMachReloc, FinalizedRelocTarget};
use cranelift_module::{FuncId, ModuleReloc};
use einsumc_ir::loops::Nest;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::loops;
use super::outline::{Hole, Outline};
use crate::codegen::Failure;
use crate::codegen::cranelift::{Allocation, Cranelift};

/// Each takes a kilobyte or two, and few programs meet more than some dozens.
const MOST_KEPT: usize = 256;

/// Nobody waits for this lock: in a forked child, the thread that holds it may be gone.
static KEPT: Mutex<FxHashMap<Outline, Arc<Stencil>>> =
    Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

pub(in crate::codegen) struct Stencil {
    code: Vec<u8>,
    gaps: Vec<Gap>,
}

/// Where the code wants the value of a hole, plus an addend.
struct Gap {
    offset: u32,
    hole: Hole,
    addend: i64,
}

impl Stencil {
    pub fn cached(outline: &Outline, cranelift: &mut Cranelift) -> Result<Arc<Stencil>, Failure> {
        if let Some(stencil) = KEPT.try_lock().ok().and_then(|kept| kept.get(outline).cloned()) {
            return Ok(stencil);
        }
        let stencil = Arc::new(Stencil::compile(outline, cranelift)?);
        if let Ok(mut kept) = KEPT.try_lock() {
            if kept.len() == MOST_KEPT {
                kept.clear();
            }
            kept.insert(outline.clone(), Arc::clone(&stencil));
        }
        Ok(stencil)
    }

    pub fn compile(outline: &Outline, cranelift: &mut Cranelift) -> Result<Stencil, Failure> {
        let (compiled, _, symbols) = cranelift
            .compile(Allocation::Quick, |builder, arguments| {
                loops::build(builder, arguments, outline)
            })?;
        let gap = |found: &FinalizedMachReloc| {
            let is_target = |name| matches!(&found.target, FinalizedRelocTarget::ExternalName(it) if it == name);
            match symbols.iter().find(|(name, _)| is_target(name)) {
                Some(&(_, hole)) if found.kind == Reloc::Abs8 => {
                    Ok(Gap { offset: found.offset, hole, addend: found.addend })
                }
                _ => Err(Failure::Internal(format!("a nest has the relocation {found:?}"))),
            }
        };
        let gaps = compiled.buffer.relocs().iter().map(gap).collect::<Result<_, _>>()?;
        Ok(Stencil { code: compiled.code_buffer().to_vec(), gaps })
    }

    /// The code of a nest with this outline. The module is left to fill in where `kernels` are.
    pub fn fill(&self, nest: &Nest, kernels: &[FuncId]) -> (Vec<u8>, Vec<ModuleReloc>) {
        let (mut code, mut relocations) = (self.code.clone(), Vec::new());
        for &Gap { offset, hole, addend } in &self.gaps {
            match hole {
                Hole::Kernel(number) => {
                    let name = kernels[number].into();
                    relocations.push(ModuleReloc { offset, kind: Reloc::Abs8, name, addend });
                }
                Hole::Constant(constant) => {
                    let value = constant.value(nest).wrapping_add(addend);
                    code[offset as usize..][..8].copy_from_slice(&value.to_ne_bytes());
                }
            }
        }
        (code, relocations)
    }

    /// The value of each constant in `nest`, as comments for a listing.
    pub fn legend(&self, nest: &Nest) -> String {
        let lines = self.gaps.iter().filter_map(|gap| match gap.hole {
            Hole::Constant(constant) => {
                Some(format!("; %{} = {}\n", gap.hole, constant.value(nest)))
            }
            Hole::Kernel(_) => None,
        });
        lines.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// Drops the stencils that are kept.
pub(crate) fn release() {
    _ = KEPT.try_lock().map(|mut kept| *kept = FxHashMap::default());
}
