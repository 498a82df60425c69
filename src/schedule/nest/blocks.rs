//! Grows a block from one tile, along whichever axis the cost model likes best, until L2 is full.

use super::candidate::Candidate;
use super::tuning::*;
use super::work::{Order, Work, volume};

impl Candidate<'_> {
    /// Chooses the blocks and returns their cost, unless even the smallest need too much scratch.
    pub fn choose_blocks(&mut self, work: &Work) -> Option<f64> {
        let least = std::mem::replace(&mut self.blocks, work.extents.clone());
        if self.is_allowed(work) {
            return Some(self.cycles(work, &work.extents));
        }
        self.blocks = least;
        self.lengthen_sums(work);
        if !self.fits_scratch(work) {
            return None;
        }

        let mut cycles = self.cycles(work, &work.extents);
        for percent in [400, 200, 140] {
            // Long strides only while the block is far too small for its shape to matter.
            while (percent < 400 || self.is_tiny(work))
                && let Some((axis, length, grown)) = self.best_growth(work, percent)
                && grown <= cycles
            {
                (self.blocks[axis], cycles) = (length, grown);
            }
        }
        Some(cycles)
    }

    fn is_tiny(&self, work: &Work) -> bool {
        volume(&self.blocks) < 64.0 * volume(&self.tiling.tile.lengths) && work.sums()
    }

    fn best_growth(&mut self, work: &Work, percent: usize) -> Option<(usize, usize, f64)> {
        let mut best: Option<(usize, usize, f64)> = None;
        for axis in self.frontier(work) {
            let before = self.blocks[axis];
            self.blocks[axis] = self.grown(work, axis, percent);
            if self.is_allowed(work) {
                let cycles = self.cycles(work, &work.extents);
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
        let mut add = |order: &[usize], keep: &dyn Fn(usize) -> bool| {
            let open =
                order.iter().find(|&&axis| self.blocks[axis] < work.extents[axis] && keep(axis));
            frontier.extend(open.copied().filter(|axis| !frontier.contains(axis)));
        };
        add(&self.tiling.sums, &|_| true);
        add(&self.sweep, &|_| true);
        for operand in work.operands() {
            add(&work.orders[operand], &|_| true);
            add(&self.sweep, &|axis| !work.moves(axis, operand));
        }
        frontier
    }

    fn is_allowed(&self, work: &Work) -> bool {
        let lanes = if self.tiling.tile.sums_lanes(work) { work.lanes } else { 1 };
        let longest_sum = SUM_BLOCK.max(work.depth.sqrt()) * (lanes * self.tiling.chains) as f64;
        self.depth(work) <= longest_sum
            && volume(&self.blocks) <= MOST_BLOCK_TERMS
            && self.fits(work)
    }

    /// Short blocks of a long sum would add to the output so often that it lost accuracy.
    fn lengthen_sums(&mut self, work: &Work) {
        let shortest = (work.depth / SUM_BLOCK).min(work.depth.sqrt()).min(SUM_BLOCK);
        for &axis in &self.tiling.sums {
            while self.depth(work) < shortest && self.blocks[axis] < work.extents[axis] {
                self.blocks[axis] = self.grown(work, axis, 200);
            }
        }
    }

    fn depth(&self, work: &Work) -> f64 {
        volume(&self.blocks[work.free..])
    }
}
