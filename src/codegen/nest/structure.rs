//! A nest without its constants, and the names of those.

use std::fmt;

use einsumc_ir::loops::{Nest, OUTPUT};
use smallvec::SmallVec;

use crate::codegen::abi::Frame;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::codegen) struct LoopStructure {
    pub(super) loops: usize,
    /// The input that each pack copies, and the number of loops around it.
    pub(super) packs: SmallVec<[(usize, usize); 2]>,
}

impl LoopStructure {
    /// `None` for a nest that is just its kernel.
    pub fn of(nest: &Nest) -> Option<LoopStructure> {
        let packs = nest.packs.iter().map(|pack| (pack.input, pack.depth)).collect();
        let is_bare = nest.loops.is_empty() && nest.packs.is_empty();
        (!is_bare).then_some(LoopStructure { loops: nest.loops.len(), packs })
    }
}

/// Eight bytes of code that each nest fills in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hole {
    /// The address of a kernel. Those of the packs come before the nest's own.
    Kernel(usize),
    Constant(Constant),
}

/// Loops are numbered from the outermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Constant {
    /// Of a pack's block, in bytes.
    ScratchOffset(usize),
    /// Of a loop's axis. Zero if threads share it, so that each task has a length of its own.
    Extent(usize),
    /// Where the frame has the current length of a loop's axis.
    LengthOffset(usize),
    Block(usize),
    IsSummed(usize),
    /// From one of a loop's blocks to the next in an operand, in bytes.
    Stride(usize, usize),
}

impl Constant {
    pub fn value(self, nest: &Nest) -> i64 {
        let axis = |depth: usize| nest.loops[depth].axis;
        match self {
            Constant::ScratchOffset(pack) => nest.packs[pack].scratch_offset as i64,
            Constant::Extent(depth) if nest.shares.iter().any(|cut| cut.axis == axis(depth)) => 0,
            Constant::Extent(depth) => nest.contraction.axes[axis(depth)].extent as i64,
            Constant::LengthOffset(depth) => Frame::length_offset(axis(depth)) as i64,
            Constant::Block(depth) => nest.loops[depth].length as i64,
            Constant::IsSummed(depth) => nest.contraction.axes[axis(depth)].is_summed().into(),
            Constant::Stride(depth, operand) => {
                let stride = nest.byte_stride(axis(depth), operand) as i64;
                stride.wrapping_mul(nest.loops[depth].length as i64)
            }
        }
    }
}

impl fmt::Display for Hole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Hole::Kernel(number) => write!(f, "kernel{number}"),
            Hole::Constant(constant) => match constant {
                Constant::ScratchOffset(pack) => write!(f, "pack{pack}_offset"),
                Constant::Extent(depth) => write!(f, "loop{depth}_extent"),
                Constant::LengthOffset(depth) => write!(f, "loop{depth}_length_offset"),
                Constant::Block(depth) => write!(f, "loop{depth}_block"),
                Constant::IsSummed(depth) => write!(f, "loop{depth}_is_summed"),
                Constant::Stride(depth, OUTPUT) => write!(f, "loop{depth}_stride_out"),
                Constant::Stride(depth, input) => {
                    write!(f, "loop{depth}_stride_{}", ["a", "b"][input])
                }
            },
        }
    }
}
