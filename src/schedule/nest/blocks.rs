//! Grows a block from one tile, along whichever axis the cost model likes best, until L2 is full.

use super::candidate::{Candidate, Tiling};
use super::traffic::Traffic;
use super::tuning::*;
use super::work::{Lengths, Order, Work, volume};

impl Candidate<'_> {
    /// Chooses the blocks and returns their cost, unless even the smallest need too much scratch.
    pub fn choose_blocks(&mut self, work: &Work) -> Option<f64> {
        self.blocks.copy_from_slice(&work.extents);
        if let Some(whole) = self.allowed(work) {
            return Some(whole.cycles(&work.extents));
        }
        self.blocks.copy_from_slice(&self.tiling.grain);
        self.lengthen_sums(work);
        let smallest = Some(Traffic::of(work, self)).filter(Traffic::fits_scratch)?;

        let mut best = (smallest.cycles(&work.extents), Lengths::from_slice(&self.blocks));
        // Long strides while the block is too small for its shape to matter, and short ones at the
        // end, if the work is large enough to notice.
        let strides = [(400, 1.0 / 8.0), (200, 1.0), (140, 1.0)];
        let used = if self.tiling.compute.total() > CYCLES_WORTH_REFINING { 3 } else { 2 };
        for (percent, fullest) in strides.into_iter().take(used) {
            while Traffic::of(work, self).fullness() < fullest
                && let Some((axis, length, grown)) = self.best_growth(work, percent)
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
        Some(self.shorten_sums(work, best.0))
    }

    /// A long stride may have stepped over the length at which a sum's streams are still few.
    fn shorten_sums(&mut self, work: &Work, cycles: f64) -> f64 {
        for &axis in &self.tiling.sums {
            let before = self.blocks[axis];
            self.blocks[axis] =
                (before / 2).next_multiple_of(self.tiling.grain[axis]).clamp(1, before);
            let is_option = self.blocks[axis] < before && self.depth(work) >= shortest_sum(work);
            match is_option.then(|| Traffic::of(work, self).cycles(&work.extents)) {
                Some(shorter) if shorter < cycles => return self.shorten_sums(work, shorter),
                _ => self.blocks[axis] = before,
            }
        }
        cycles
    }

    /// Hands the nest's innermost loops to the kernel where that visits the same tiles in the same
    /// order. It saves calls, and with no loop left there is no nest to compile.
    pub fn absorb_loops(&mut self, work: &Work, shares: &[usize]) {
        let Tiling { tile, grain, .. } = self.tiling;
        for &axis in &self.loops {
            if self.blocks[axis] == shares[axis] {
                continue;
            }
            let is_packed = |input| self.tiling.packing(input).is_some() && work.moves(axis, input);
            let loops_in_kernel = |axis: usize| self.blocks[axis] > tile.lengths[axis];
            let outermost = self.sweep.iter().copied().rfind(|&other| loops_in_kernel(other));
            let keeps_order = !loops_in_kernel(axis) || outermost == Some(axis);
            if work.is_summed(axis) || work.inputs().any(is_packed) || !keeps_order {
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

    fn best_growth(&mut self, work: &Work, percent: usize) -> Option<(usize, usize, f64)> {
        let mut best: Option<(usize, usize, f64)> = None;
        for axis in self.frontier(work) {
            let before = self.blocks[axis];
            self.blocks[axis] = self.grown(work, axis, percent);
            if let Some(traffic) = self.allowed(work) {
                let cycles = traffic.cycles(&work.extents);
                if best.is_none_or(|(.., least)| cycles < least) {
                    best = Some((axis, self.blocks[axis], cycles));
                }
            }
            self.blocks[axis] = before;
        }
        best
    }

    /// A longer block, evened out so that the last is not much shorter than the others.
    fn grown(&self, work: &Work, axis: usize, percent: usize) -> usize {
        let (extent, grain, block) =
            (work.extents[axis], self.tiling.grain[axis], self.blocks[axis]);
        let wanted = (block * percent / 100).max(block + grain);
        let even = |count: usize| extent.div_ceil(count).next_multiple_of(grain).min(extent);
        let count = ((extent + wanted / 2) / wanted).max(1);
        if even(count) > block { even(count) } else { even((count - 1).max(1)) }
    }

    /// The axes worth growing next: those that lengthen an operand's runs or add to its reuse.
    fn frontier(&self, work: &Work) -> Order {
        let mut frontier = Order::new();
        let (blocks, extents) = (&self.blocks[..], &work.extents[..]);
        let mut add = |order: &[usize], lacked_by: Option<usize>| {
            let is_open = |&&axis: &&usize| {
                blocks[axis] < extents[axis] && !lacked_by.is_some_and(|x| work.moves(axis, x))
            };
            if let Some(&axis) = order.iter().find(is_open).filter(|axis| !frontier.contains(axis))
            {
                frontier.push(axis);
            }
        };
        add(&self.tiling.sums, None);
        add(&self.sweep, None);
        for operand in work.operands() {
            add(&work.orders[operand], None);
            add(&self.sweep, Some(operand));
        }
        frontier
    }

    fn allowed<'a>(&'a self, work: &'a Work) -> Option<Traffic<'a>> {
        let lanes = if self.tiling.tile.sums_lanes(work) { work.lanes } else { 1 };
        let longest_sum = SUM_BLOCK.max(work.depth.sqrt()) * (lanes * self.tiling.chains) as f64;
        if self.depth(work) > longest_sum || volume(&self.blocks) > MOST_BLOCK_TERMS {
            return None;
        }
        let traffic = Traffic::of(work, self);
        (traffic.fullness() <= 1.0 && traffic.fits_scratch()).then_some(traffic)
    }

    fn lengthen_sums(&mut self, work: &Work) {
        for &axis in &self.tiling.sums {
            while self.depth(work) < shortest_sum(work) && self.blocks[axis] < work.extents[axis] {
                self.blocks[axis] = self.grown(work, axis, 200);
            }
        }
    }

    fn depth(&self, work: &Work) -> f64 {
        volume(&self.blocks[work.free..])
    }
}

/// Shorter blocks of a long sum would add to the output so often that it lost accuracy.
fn shortest_sum(work: &Work) -> f64 {
    (work.depth / SUM_BLOCK).min(work.depth.sqrt()).min(SUM_BLOCK)
}
