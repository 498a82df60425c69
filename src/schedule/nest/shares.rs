//! Cuts a contraction into tasks for threads.
//!
//! Only free axes are cut, and only between tiles, so every sum is added up in the same order
//! whatever the number of threads.

use super::candidate::Candidate;
use super::traffic::Traffic;
use super::tuning::*;
use super::work::{Lengths, Work};
use crate::schedule::divisors::greatest_common_divisor;

impl Candidate<'_> {
    /// The lengths of one task's box.
    pub fn choose_shares(&self, work: &Work, cycles: f64, threads: usize) -> Lengths {
        let threads = threads.min((cycles / CYCLES_PER_THREAD) as usize);
        let mut shares = work.extents.clone();
        let mut best = (f64::INFINITY, shares.clone());
        while threads > 1 && tasks(work, &shares) < threads * TASKS_PER_THREAD {
            let still_to_cut = threads / greatest_common_divisor(threads, tasks(work, &shares));
            let factor =
                (2..=still_to_cut).find(|&factor| still_to_cut.is_multiple_of(factor)).unwrap_or(2);
            // Among equals the outermost axis wins, which keeps the threads' memory apart.
            let options =
                self.sweep.iter().rev().filter_map(|&axis| self.cut(work, &shares, axis, factor));
            let costed = options.map(|shares| (self.makespan(work, &shares, threads), shares));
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

    fn cut(&self, work: &Work, shares: &Lengths, axis: usize, factor: usize) -> Option<Lengths> {
        let length = shares[axis].div_ceil(factor).next_multiple_of(self.tiling.grain[axis]);
        (length < shares[axis] && length < work.extents[axis]).then(|| {
            let mut shares = shares.clone();
            shares[axis] = length;
            shares
        })
    }

    fn makespan(&self, work: &Work, shares: &[usize], threads: usize) -> f64 {
        let rounds = tasks(work, shares).div_ceil(threads) as f64;
        (rounds + IMBALANCE) * Traffic::of(work, &self.within(shares)).cycles(shares)
    }

    /// This candidate, with its blocks evened out over a share.
    pub fn within(&self, shares: &[usize]) -> Self {
        let mut candidate = self.clone();
        for (axis, block) in
            candidate.blocks.iter_mut().enumerate().filter(|(axis, _)| self.sweep.contains(axis))
        {
            let even = shares[axis].div_ceil(shares[axis].div_ceil(*block));
            *block = even.next_multiple_of(self.tiling.grain[axis]).min(shares[axis]);
        }
        candidate
    }
}

fn tasks(work: &Work, shares: &[usize]) -> usize {
    work.extents.iter().zip(shares).map(|(extent, &share)| extent.div_ceil(share)).product()
}
