//! The machine code of a loop structure, kept for the next nest that has it.

use std::collections::BTreeSet;
use std::sync::Arc;

use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::{FinalizedMachReloc, FinalizedRelocTarget};
use cranelift_module::{FuncId, ModuleReloc};
use einsumc_ir::loops::Nest;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::loops;
use super::structure::{Hole, LoopStructure};
use crate::codegen::Failure;
use crate::codegen::cranelift::{Allocation, Cranelift};
use crate::host::sync::Mutex;

/// Each takes a kilobyte or two, and few programs meet more than some dozens.
const MOST_KEPT: usize = 256;

static KEPT: Mutex<FxHashMap<LoopStructure, Arc<Stencil>>> =
    Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

pub(in crate::codegen) struct Stencil {
    code: Vec<u8>,
    patches: Vec<Patch>,
}

/// Where the code wants the value of a hole, plus an addend.
struct Patch {
    offset: u32,
    hole: Hole,
    addend: i64,
}

impl Stencil {
    pub fn cached(
        structure: &LoopStructure,
        cranelift: &mut Cranelift,
    ) -> Result<Arc<Stencil>, Failure> {
        if let Some(stencil) = KEPT.lock().get(structure).cloned() {
            return Ok(stencil);
        }
        let stencil = Arc::new(Stencil::compile(structure, cranelift)?);
        let mut kept = KEPT.lock();
        if kept.len() == MOST_KEPT {
            kept.clear();
        }
        kept.insert(structure.clone(), Arc::clone(&stencil));
        Ok(stencil)
    }

    pub fn compile(
        structure: &LoopStructure,
        cranelift: &mut Cranelift,
    ) -> Result<Stencil, Failure> {
        let (compiled, _, symbols) = cranelift
            .compile(Allocation::Quick, |builder, arguments| {
                loops::build(builder, arguments, structure)
            })?;
        let patch = |found: &FinalizedMachReloc| {
            let is_target = |name| matches!(&found.target, FinalizedRelocTarget::ExternalName(it) if it == name);
            match symbols.iter().find(|(name, _)| is_target(name)) {
                Some(&(_, hole)) if found.kind == Reloc::Abs8 => {
                    Ok(Patch { offset: found.offset, hole, addend: found.addend })
                }
                _ => Err(Failure::Internal(format!("a nest has the relocation {found:?}"))),
            }
        };
        let patches = compiled.buffer.relocs().iter().map(patch).collect::<Result<_, _>>()?;
        Ok(Stencil { code: compiled.code_buffer().to_vec(), patches })
    }

    /// The code of a nest with this loop structure. The module is left to fill in where `kernels` are.
    pub fn fill(&self, nest: &Nest, kernels: &[FuncId]) -> (Vec<u8>, Vec<ModuleReloc>) {
        let (mut code, mut relocations) = (self.code.clone(), Vec::new());
        for &Patch { offset, hole, addend } in &self.patches {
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
        let lines = self.patches.iter().filter_map(|patch| match patch.hole {
            Hole::Constant(constant) => {
                Some(format!("; %{} = {}\n", patch.hole, constant.value(nest)))
            }
            Hole::Kernel(_) => None,
        });
        lines.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// Drops the stencils that are kept.
pub(crate) fn release() {
    *KEPT.lock() = FxHashMap::default();
}
