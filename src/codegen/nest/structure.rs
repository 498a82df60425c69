//! A nest without its constants, and the names of those.

use std::fmt;

use einsumc_ir::loops::{Cut, Nest};
use smallvec::SmallVec;

use crate::codegen::abi::Frame;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::codegen) struct LoopStructure {
    pub(super) loops: usize,
    /// The input that each pack copies, and the number of loops around it.
    pub(super) packs: SmallVec<[(usize, usize); 2]>,
    /// The input whose next block the kernel reads ahead.
    pub(super) readahead: Option<usize>,
    /// With a triangle, the loop over its columns.
    pub(super) columns: Option<usize>,
}

impl LoopStructure {
    /// `None` for a nest that is just its kernel.
    pub fn of(nest: &Nest) -> Option<LoopStructure> {
        let packs = nest.packs.iter().map(|pack| (pack.input, pack.depth)).collect();
        let is_bare = nest.loops.is_empty() && nest.packs.is_empty();
        let columns = (nest.triangle)
            .and_then(|it| nest.loops.iter().position(|cut| cut.axis == it.columns.axis));
        let readahead = nest.kernel.readahead.as_ref().map(|it| it.input);
        (!is_bare).then_some(LoopStructure { loops: nest.loops.len(), packs, readahead, columns })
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
    /// Of a loop's axis. Zero if each task has a length of its own.
    Extent(usize),
    /// Where the frame has the current length of a loop's axis.
    LengthOffset(usize),
    Block(usize),
    IsSummed(usize),
    /// From one of a loop's blocks to the next in an operand, in bytes.
    Stride(usize, usize),
    /// The lengths of a triangle's rows and columns.
    StripRows,
    StripColumns,
    /// From one strip to the next where the kernel reads or writes an operand, in bytes.
    StripStride(usize),
}

impl Constant {
    pub fn value(self, nest: &Nest) -> i64 {
        let axis = |depth: usize| nest.loops[depth].axis;
        let triangle = || nest.triangle.expect("only a triangle has strips");
        match self {
            Constant::ScratchOffset(pack) => nest.packs[pack].scratch_offset as i64,
            Constant::Extent(depth) if nest.is_passed(axis(depth)) => 0,
            Constant::Extent(depth) => nest.contraction.axes[axis(depth)].extent as i64,
            Constant::LengthOffset(depth) => Frame::length_offset(axis(depth)) as i64,
            Constant::Block(depth) => nest.loops[depth].length as i64,
            Constant::IsSummed(depth) => nest.contraction.axes[axis(depth)].is_summed().into(),
            Constant::Stride(depth, operand) => {
                let stride = nest.byte_stride(axis(depth), operand) as i64;
                stride.wrapping_mul(nest.loops[depth].length as i64)
            }
            Constant::StripRows => triangle().rows.length as i64,
            Constant::StripColumns => triangle().columns.length as i64,
            Constant::StripStride(operand) => {
                let (Cut { axis, length }, kernel) = (triangle().rows, &nest.kernel);
                let rows = kernel.axes.iter().find(|tiled| tiled.axis == axis);
                let elements = rows.map_or(0, |rows| rows.strides[operand].offset(length)) as i64;
                elements
                    .wrapping_mul(kernel.formula.dtype(operand).map_or(0, |it| it.size() as i64))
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
                Constant::Stride(depth, x) => write!(f, "loop{depth}_stride_{}", OPERANDS[x]),
                Constant::StripRows => f.write_str("strip_rows"),
                Constant::StripColumns => f.write_str("strip_columns"),
                Constant::StripStride(x) => write!(f, "strip_stride_{}", OPERANDS[x]),
            },
        }
    }
}

const OPERANDS: [&str; 3] = ["a", "b", "out"];
