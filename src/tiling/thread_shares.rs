//! Cuts a contraction into tasks for threads.
//!
//! Only free axes are cut, and only between tiles, so every sum is added up in the same order
//! whatever the number of threads.

use einsumc_ir::loops::OUTPUT;

use super::blocking::Blocking;
use super::divisors::greatest_common_divisor;
use super::footprint::Footprint;
use super::space::{IterationSpace, Lengths};
use super::traffic::Traffic;
use super::tuning::*;

impl Blocking<'_> {
    /// The lengths of one task's box.
    pub fn choose_shares(&self, space: &IterationSpace, cycles: f64, threads: usize) -> Lengths {
        let threads = threads.min((cycles / space.machine.thread) as usize);
        let mut shares = space.extents.clone();
        let mut best = (f64::INFINITY, shares.clone());
        while threads > 1 && tasks(space, &shares) < threads * TASKS_PER_THREAD {
            let still_to_cut = threads / greatest_common_divisor(threads, tasks(space, &shares));
            let factor =
                (2..=still_to_cut).find(|&factor| still_to_cut.is_multiple_of(factor)).unwrap_or(2);
            // Among equals the outermost axis wins, which keeps the threads' memory apart.
            let options =
                self.sweep.iter().rev().filter_map(|&axis| self.cut(space, &shares, axis, factor));
            let costed = options.map(|shares| (self.makespan(space, &shares, threads), shares));
            let Some(cheapest) = costed.reduce(|a, b| if b.0 < 0.99 * a.0 { b } else { a }) else {
                break;
            };
            shares.clone_from(&cheapest.1);
            if cheapest.0 < best.0 {
                best = cheapest;
            }
        }
        best.1
    }

    fn cut(
        &self,
        space: &IterationSpace,
        shares: &Lengths,
        axis: usize,
        factor: usize,
    ) -> Option<Lengths> {
        let length = shares[axis].div_ceil(factor).next_multiple_of(self.micro_kernel.grain[axis]);
        (length < shares[axis] && length < space.extents[axis]).then(|| {
            let mut shares = shares.clone();
            shares[axis] = length;
            shares
        })
    }

    fn makespan(&self, space: &IterationSpace, shares: &[usize], threads: usize) -> f64 {
        let rounds = tasks(space, shares).div_ceil(threads) as f64;
        let alone = Traffic::of(space, &self.within(shares)).cycles(shares);
        (rounds + IMBALANCE) * (alone + false_sharing(space, shares))
    }

    /// This blocking, with its blocks evened out over a share.
    pub fn within(&self, shares: &[usize]) -> Self {
        let mut blocking = self.clone();
        for (axis, block) in
            blocking.blocks.iter_mut().enumerate().filter(|(axis, _)| self.sweep.contains(axis))
        {
            let even = shares[axis].div_ceil(shares[axis].div_ceil(*block));
            *block = even.next_multiple_of(self.micro_kernel.grain[axis]).min(shares[axis]);
        }
        blocking
    }
}

/// Each run of a task's output ends in two lines that other tasks write too. They pass between the
/// cores again for each block of the sum, and only a long block hides that.
fn false_sharing(space: &IterationSpace, shares: &[usize]) -> f64 {
    if space.depth > SHORT_SUM * space.sum_blocks {
        return 0.0;
    }
    2.0 * Footprint::of(space, OUTPUT, shares).runs * (space.sum_blocks - 1.0) * CONTENDED_LINE
}

fn tasks(space: &IterationSpace, shares: &[usize]) -> usize {
    space.extents.iter().zip(shares).map(|(extent, &share)| extent.div_ceil(share)).product()
}
