//! Grows a block from one tile, along whichever axis the cost model likes best, until L2 is full.
//! Only free axes grow: the summation has fixed the others.

use super::blocking::Blocking;
use super::micro_kernel::MicroKernel;
use super::space::{IterationSpace, Lengths, Order, volume};
use super::traffic::Traffic;
use super::tuning::*;

impl Blocking<'_> {
    /// Chooses the blocks and returns their cost, unless even the smallest need too much scratch.
    pub fn choose_blocks(&mut self, space: &IterationSpace) -> Option<f64> {
        self.blocks[..space.free].copy_from_slice(&space.extents[..space.free]);
        if let Some(whole) = self.allowed(space) {
            return Some(whole.cycles(&space.extents));
        }
        self.blocks.copy_from_slice(&self.micro_kernel.grain);
        let smallest = Some(Traffic::of(space, self)).filter(Traffic::fits_scratch)?;

        let mut best = (smallest.cycles(&space.extents), Lengths::from_slice(&self.blocks));
        // Long strides while the block is too small for its shape to matter, and short ones at the
        // end, if the work is large enough to notice.
        let strides = [(400, 1.0 / 8.0), (200, 1.0), (140, 1.0)];
        let used = if self.micro_kernel.compute.total() > CYCLES_WORTH_REFINING { 3 } else { 2 };
        for (percent, fullest) in strides.into_iter().take(used) {
            while Traffic::of(space, self).fullness() < fullest
                && let Some((axis, length, grown)) = self.best_growth(space, percent)
            {
                // The cost has ridges, where a loop stops fitting in L1, so growth goes on over them.
                self.blocks[axis] = length;
                if grown <= best.0 {
                    best.0 = grown;
                    best.1.copy_from_slice(&self.blocks);
                }
            }
        }
        self.blocks = best.1;
        Some(best.0)
    }

    /// Hands the nest's innermost loops to the kernel where that visits the same tiles in the same
    /// order. It saves calls, and with no loop left there is no nest to compile.
    pub fn absorb_loops(&mut self, space: &IterationSpace, shares: &[usize]) {
        let MicroKernel { tile, grain, .. } = self.micro_kernel;
        for &axis in &self.loops {
            if self.blocks[axis] == shares[axis] {
                continue;
            }
            let is_packed =
                |input| self.micro_kernel.packing(input).is_some() && space.moves(axis, input);
            let loops_in_kernel = |axis: usize| self.blocks[axis] > tile.lengths[axis];
            let outermost = self.sweep.iter().copied().rfind(|&other| loops_in_kernel(other));
            let keeps_order = !loops_in_kernel(axis) || outermost == Some(axis);
            if space.is_summed(axis) || space.inputs().any(is_packed) || !keeps_order {
                return;
            }
            self.sweep.retain(|other| *other != axis);
            self.sweep.push(axis);
            let longest = MOST_BLOCK_TERMS / volume(&self.blocks) * self.blocks[axis] as f64;
            if shares[axis] as f64 > longest {
                self.blocks[axis] =
                    (longest as usize / grain[axis] * grain[axis]).max(self.blocks[axis]);
                return;
            }
            self.blocks[axis] = shares[axis];
        }
    }

    fn best_growth(
        &mut self,
        space: &IterationSpace,
        percent: usize,
    ) -> Option<(usize, usize, f64)> {
        let mut best: Option<(usize, usize, f64)> = None;
        for axis in self.frontier(space) {
            let before = self.blocks[axis];
            self.blocks[axis] = self.grown(space, axis, percent);
            if let Some(traffic) = self.allowed(space) {
                let cycles = traffic.cycles(&space.extents);
                if best.is_none_or(|(.., least)| cycles < least) {
                    best = Some((axis, self.blocks[axis], cycles));
                }
            }
            self.blocks[axis] = before;
        }
        best
    }

    /// A longer block, evened out so that the last is not much shorter than the others.
    fn grown(&self, space: &IterationSpace, axis: usize, percent: usize) -> usize {
        let (extent, grain, block) =
            (space.extents[axis], self.micro_kernel.grain[axis], self.blocks[axis]);
        let wanted = (block * percent / 100).max(block + grain);
        let even = |count: usize| extent.div_ceil(count).next_multiple_of(grain).min(extent);
        let count = ((extent + wanted / 2) / wanted).max(1);
        if even(count) > block { even(count) } else { even((count - 1).max(1)) }
    }

    /// The axes worth growing next: those that lengthen an operand's runs or add to its reuse.
    fn frontier(&self, space: &IterationSpace) -> Order {
        let mut frontier = Order::new();
        let (blocks, extents) = (&self.blocks[..], &space.extents[..]);
        let mut add = |order: &[usize], lacked_by: Option<usize>| {
            let is_open = |&&axis: &&usize| {
                !space.is_summed(axis)
                    && blocks[axis] < extents[axis]
                    && !lacked_by.is_some_and(|x| space.moves(axis, x))
            };
            if let Some(&axis) = order.iter().find(is_open).filter(|axis| !frontier.contains(axis))
            {
                frontier.push(axis);
            }
        };
        add(&self.sweep, None);
        for operand in space.operands() {
            add(&space.orders[operand], None);
            add(&self.sweep, Some(operand));
        }
        frontier
    }

    fn allowed<'a>(&'a self, space: &'a IterationSpace) -> Option<Traffic<'a>> {
        if volume(&self.blocks) > MOST_BLOCK_TERMS {
            return None;
        }
        let traffic = Traffic::of(space, self);
        (traffic.fullness() <= 1.0 && traffic.fits_scratch()).then_some(traffic)
    }
}
