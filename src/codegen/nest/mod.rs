//! The loops over cache blocks.
//!
//! Cranelift takes longer over them than all other stages take over a step, and most nests differ
//! only in their constants. So it compiles a [`LoopStructure`] with holes for those (`loops`), once, and
//! each nest gets a copy of that code with the holes filled (`stencil`).

mod loops;
mod stencil;
mod structure;

pub(super) use self::stencil::Stencil;
pub(crate) use self::stencil::release;
pub(super) use self::structure::LoopStructure;
