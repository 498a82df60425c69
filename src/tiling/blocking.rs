//! The loops around a micro-kernel: their order, and their cache blocks.

use einsumc_ir::loops::OUTPUT;

use super::micro_kernel::MicroKernel;
use super::space::{IterationSpace, Lengths, Order};

#[derive(Clone, Debug)]
pub(super) struct Blocking<'a> {
    pub micro_kernel: &'a MicroKernel,
    /// The input whose block stays in the L2 cache, and whether the kernel goes over it again.
    pub kept: usize,
    pub reuses_kept: bool,
    /// The free loops of the kernel.
    pub sweep: Order,
    /// The loops over blocks.
    pub loops: Order,
    pub blocks: Lengths,
}

impl<'a> Blocking<'a> {
    /// The kernel sweeps `lead` in its memory order, reusing each of its tiles from the L1 cache.
    /// The nest keeps a block of the other input in the L2 cache for as long as it can.
    pub fn new(space: &IterationSpace, micro_kernel: &'a MicroKernel, lead: usize) -> Blocking<'a> {
        let mut sweep = space.orders[OUTPUT].clone();
        if micro_kernel.packing(lead).is_some() {
            sweep.sort_by_key(|&axis| space.moves(axis, lead));
        } else {
            sweep.sort_by_key(|&axis| space.stride(axis, lead).unsigned_abs());
        }
        let kept = 1 - if lead == OUTPUT { space.larger_input() } else { lead };
        let is_loop = |axis: usize| space.extents[axis] > micro_kernel.tile.lengths[axis];
        let reuses_kept = sweep.iter().any(|&axis| is_loop(axis) && !space.moves(axis, kept));
        let mut loops: Order = space.sums.iter().chain(&sweep).copied().collect();
        let is_batch = |axis: usize| space.operands().all(|operand| space.moves(axis, operand));
        loops.sort_by_key(|&axis| (space.moves(axis, kept), is_batch(axis)));
        // Wherever the summed loops have landed, they keep the summation's order among themselves.
        let summed = loops.iter_mut().filter(|axis| space.is_summed(**axis));
        summed.zip(&space.sums).for_each(|(slot, &axis)| *slot = axis);
        Blocking {
            micro_kernel,
            kept,
            reuses_kept,
            sweep,
            loops,
            blocks: micro_kernel.grain.clone(),
        }
    }
}
