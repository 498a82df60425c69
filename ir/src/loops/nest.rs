//! A contraction with every decision made: threads' shares, cache blocks, packing and tiles.

use super::{Contraction, Formula, Readahead, RegisterFile, Summation, Triangle};

/// No contraction has more axes longer than 1, since its volume fits in an `isize`.
pub const MAX_AXES: usize = 64;

/// The schedule of one contraction.
///
/// Each axis has a current range. A task starts with its share, each loop narrows one axis to a
/// block, and kernels cover the box that is left.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Nest {
    /// With its axes merged and sorted. Everything below refers to these axes by position.
    pub contraction: Contraction,
    /// Of the summed axes, which are the last. The loops and the kernel obey it.
    pub summation: Summation,
    /// Cuts of axes that are not summed, into tasks that may run at once. Outermost first.
    pub shares: Vec<Cut>,
    /// Outermost first.
    pub loops: Vec<Cut>,
    pub packs: Vec<Pack>,
    /// Runs inside all the loops.
    pub kernel: Kernel,
    pub triangle: Option<Triangle>,
    pub registers: RegisterFile,
    /// Scratch memory that one task needs.
    pub scratch_bytes: usize,
    /// The cost model's estimate for one thread.
    pub cycles: u64,
    /// What it was tiled for.
    pub setting: Setting,
}

/// What surrounds a contraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Setting {
    /// It decides only how the work is shared, never the order of a sum.
    pub threads: usize,
    /// Each operand is one of this many pieces that are visited in turn. However small, one piece
    /// of many is not in cache.
    pub pieces: [usize; 3],
}

/// An axis cut into pieces of one length; the last may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cut {
    pub axis: usize,
    pub length: usize,
}

/// A copy of an input's current block into scratch memory, where the nest's kernel then reads it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pack {
    pub input: usize,
    /// The number of loops around the copy.
    pub depth: usize,
    /// In bytes.
    pub scratch_offset: usize,
    pub kernel: Kernel,
}

/// A sweep of one register tile over a block.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub formula: Formula,
    /// In the order of their loops, outermost first. Summed axes come last.
    pub axes: Vec<TiledAxis>,
    /// Positions in `axes` of those that lie along the vector, innermost first. All are summed,
    /// or none is.
    pub lanes: Vec<usize>,
    /// Accumulators for each vector of the output, which hold its partial sums.
    pub chains: usize,
    pub prefetches: Vec<Prefetch>,
    pub readahead: Option<Readahead>,
}

/// An axis as a kernel sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TiledAxis {
    /// The axis of the nest.
    pub axis: usize,
    pub summed: bool,
    /// The length of a whole block.
    pub length: usize,
    /// Whether some blocks are shorter, so that the length is passed at run time.
    pub varies: bool,
    /// Positions unrolled in one tile.
    pub tile: usize,
    /// Positions in the short tile at the end of the axis, or zero. Blocks are whole tiles but for
    /// the last.
    pub edge: usize,
    /// Positions in one round of the [`Summation`], or 1.
    pub round: usize,
    pub strides: [Stride; 3],
    pub deferred: Deferred,
}

/// What a [generic kernel](super::GenericKernel) learns about an axis only when it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Deferred {
    Nothing,
    /// The length of the short tile at its end, which may be any.
    Edge,
    /// Where each position is in these operands. The list of offsets also gives the length.
    Offsets([bool; 3]),
}

impl Kernel {
    /// Whether the lanes hold terms of one cell, and not several cells.
    pub fn sums_lanes(&self) -> bool {
        self.lanes.first().is_some_and(|&axis| self.axes[axis].summed)
    }

    /// The terms in a whole round.
    pub fn round(&self) -> usize {
        self.axes.iter().map(|axis| axis.round).product()
    }
}

/// The offset of position `i`, in elements: `i / period * outer + i % period * inner`.
///
/// Only packed blocks have a period above 1, and it divides the tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stride {
    pub period: usize,
    pub inner: isize,
    pub outer: isize,
}

impl Stride {
    pub const fn linear(stride: isize) -> Stride {
        Stride { period: 1, inner: 0, outer: stride }
    }

    /// It wraps, because the position after an axis's last may have no address.
    pub fn offset(&self, position: usize) -> isize {
        let outer = self.outer.wrapping_mul((position / self.period) as isize);
        outer.wrapping_add(self.inner.wrapping_mul((position % self.period) as isize))
    }
}

/// A request for the cache lines that a tile would touch further along an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Prefetch {
    pub operand: usize,
    /// In elements.
    pub distance: isize,
}

impl Nest {
    pub fn task_count(&self) -> usize {
        self.shares.iter().map(|share| self.pieces(share)).product()
    }

    /// Records the lengths of a task's share, and returns each operand's offset to it in bytes.
    pub fn locate_task(&self, task: usize, lengths: &mut [usize; MAX_AXES]) -> [isize; 3] {
        for cut in self.triangle.iter().flat_map(|triangle| [triangle.rows, triangle.columns]) {
            lengths[cut.axis] = self.contraction.axes[cut.axis].extent;
        }
        self.locate_in(self.shares.iter(), task, lengths)
    }

    /// Whether each task is told its length along an axis.
    pub fn is_passed(&self, axis: usize) -> bool {
        self.shares.iter().any(|cut| cut.axis == axis) || self.is_in_triangle(axis)
    }

    pub(super) fn is_in_triangle(&self, axis: usize) -> bool {
        self.triangle.is_some_and(|triangle| triangle.has(axis))
    }

    pub(super) fn locate_in<'a>(
        &self,
        shares: impl DoubleEndedIterator<Item = &'a Cut>,
        mut task: usize,
        lengths: &mut [usize; MAX_AXES],
    ) -> [isize; 3] {
        let mut offsets = [0; 3];
        for share in shares.rev() {
            let axis = &self.contraction.axes[share.axis];
            let start = task % self.pieces(share) * share.length;
            task /= self.pieces(share);
            lengths[share.axis] = share.length.min(axis.extent - start);
            for (operand, offset) in offsets.iter_mut().enumerate() {
                *offset += start as isize * self.byte_stride(share.axis, operand);
            }
        }
        offsets
    }

    pub fn byte_stride(&self, axis: usize, operand: usize) -> isize {
        let size = self.contraction.formula.dtype(operand).map_or(0, |dtype| dtype.size());
        self.contraction.axes[axis].strides[operand] * size as isize
    }

    pub(super) fn pieces(&self, cut: &Cut) -> usize {
        self.contraction.axes[cut.axis].extent.div_ceil(cut.length)
    }
}
