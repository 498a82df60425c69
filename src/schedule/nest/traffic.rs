//! The cost model's second half: what the caches add, given blocks and the order of the loops.

use einsumc_ir::loops::OUTPUT;

use super::candidate::Candidate;
use super::compute::overlapped;
use super::footprint::Footprint;
use super::tuning::*;
use super::work::{Lengths, Work, larger, real, volume, volume_along};

/// A candidate with what its blocks touch, which both their room and their cost follow from.
pub(super) struct Traffic<'a> {
    work: &'a Work<'a>,
    candidate: &'a Candidate<'a>,
    tile: &'a [usize],
    blocks: &'a [usize],
    /// One block of each operand where the caller has it, and where the kernel reads it.
    in_place: [Footprint; 3],
    in_kernel: [Footprint; 3],
}

impl<'a> Traffic<'a> {
    pub fn of(work: &'a Work<'a>, candidate: &'a Candidate<'a>) -> Traffic<'a> {
        let (tiling, blocks) = (candidate.tiling, &candidate.blocks[..]);
        let mut in_place = [Footprint::dense(0.0); 3];
        let mut in_kernel = in_place;
        for operand in work.operands() {
            in_place[operand] = Footprint::of(work, operand, blocks);
            in_kernel[operand] = tiling.packed(work, operand, blocks).unwrap_or(in_place[operand]);
        }
        Traffic { work, candidate, tile: &tiling.tile.lengths, blocks, in_place, in_kernel }
    }

    /// The cycles that it takes to cover `extents`: the whole contraction, or a thread's share. No
    /// block is longer.
    pub fn cycles(&self, extents: &[usize]) -> f64 {
        let (work, compute) = (self.work, &self.candidate.tiling.compute);
        work.effort.update(|effort| effort + work.axes.len() + EFFORT_PER_COSTING);
        let (mut calls, mut sum_blocks, mut passes, mut has_moved) = (1, 1, [1; 3], [false; 3]);
        for &axis in &self.candidate.loops {
            if self.blocks[axis] == extents[axis] {
                continue;
            }
            let count = extents[axis].div_ceil(self.blocks[axis]);
            calls *= count;
            sum_blocks *= if work.is_summed(axis) { count } else { 1 };
            // A block is fetched again by each loop outside the innermost one that moves it.
            for operand in [0, 1, OUTPUT] {
                let moves = work.moves(axis, operand);
                passes[operand] *= if has_moved[operand] && !moves { count } else { 1 };
                has_moved[operand] |= moves;
            }
        }

        // Streaming hides behind the kernel's arithmetic; what stalls it does not.
        let (mut stalling, mut streaming) = (0.0, 0.0);
        for operand in work.operands() {
            let passes = real(passes[operand]);
            let fetching = passes * self.fetching(operand, extents);
            if self.is_packed(operand) {
                let share = self.volume(operand, extents) / self.volume(operand, &work.extents);
                let slowdown = if self.spills(operand) { L3_PANEL_PACKING } else { 1.0 };
                let copying = slowdown * passes * share * compute.packing[operand];
                stalling += overlapped([copying, fetching], EXPOSED_MEMORY);
            } else if fetching > 0.0 {
                let burst = if self.arrives_in_bursts(operand) { BURST } else { 0.0 };
                stalling += burst * fetching;
                streaming += (1.0 - burst) * fetching;
            }
        }

        let finishing = compute.finishing * (1.0 + RESUMING * (real(sum_blocks) - 1.0));
        let computing = (compute.terms + finishing) * volume(extents) / volume(&work.extents);
        let in_cache = overlapped([computing, self.refilling_l1(extents)], EXPOSED_L2);
        let overhead = real(calls) * CALL;
        overlapped([in_cache, streaming], EXPOSED_MEMORY) + stalling + overhead + compute.fixed
    }

    /// The part of their share of the L2 cache that the blocks take.
    pub fn fullness(&self) -> f64 {
        let l2 = self.work.target.caches.l2;
        let occupancy = |operand: usize| {
            let is_reused = operand == self.candidate.kept && self.candidate.reuses_kept;
            let way = if is_reused { l2 / L2_WAYS } else { 0 };
            let occupancy = self.in_kernel[operand].occupancy(way);
            if self.may_stay_in_l3(operand) { occupancy * real(l2) / L3_PANEL } else { occupancy }
        };
        self.work.operands().map(occupancy).sum::<f64>() / (L2_SHARE * real(l2))
    }

    pub fn fits_scratch(&self) -> bool {
        let packed = self.work.inputs().filter(|&input| self.is_packed(input));
        let bytes = packed.map(|input| self.in_kernel[input].bytes() + CACHE_LINE);
        bytes.sum::<f64>() <= self.work.target.scratch_limit as f64
    }

    fn is_packed(&self, operand: usize) -> bool {
        self.candidate.tiling.packing(operand).is_some()
    }

    /// Whether a packed block may outgrow the L2 cache. 512-bit tiles would outrun the L3 cache.
    fn may_stay_in_l3(&self, operand: usize) -> bool {
        let target = self.work.target;
        operand == self.candidate.kept
            && target.caches.fast_l3
            && target.vector_bytes() <= 32
            && self.is_packed(operand)
    }

    fn spills(&self, operand: usize) -> bool {
        self.may_stay_in_l3(operand)
            && self.in_kernel[operand].bytes() > L2_SHARE * real(self.work.target.caches.l2)
    }

    /// Whether the kernel reads much of an operand at once and then goes over it again, so that
    /// there is little arithmetic to hide the first reading behind.
    fn arrives_in_bursts(&self, operand: usize) -> bool {
        let Traffic { work, tile, blocks, .. } = *self;
        let sweep = &self.candidate.sweep;
        let repeats = |&axis: &usize| !work.moves(axis, operand) && blocks[axis] > tile[axis];
        self.in_place[operand].bytes() > PREFETCH_MOST
            && sweep.iter().rposition(repeats).is_some_and(|position| {
                let mut inside = Lengths::from_slice(blocks);
                sweep[position..].iter().for_each(|&axis| inside[axis] = tile[axis]);
                Footprint::of(work, operand, &inside).bytes() > PREFETCH_MOST
            })
    }

    /// One pass over an operand, from beyond the L2 cache.
    fn fetching(&self, operand: usize, extents: &[usize]) -> f64 {
        let Some(transfer) = self.work.sources[operand] else { return 0.0 };
        let (block, whole) = (self.in_place[operand], self.volume(operand, extents));
        let blocks = whole / self.volume(operand, self.blocks);
        let lines = block.lines() * blocks;
        let (starts, each_line, each_start) = match self.is_packed(operand) {
            // A pack reads its whole block in order.
            true => (block.runs * blocks, 1.0, PACK_START_FACTOR),
            false if operand == OUTPUT => {
                (self.starts(operand, whole), WRITE_FACTOR, WRITE_START_FACTOR)
            }
            false => (self.starts(operand, whole), 1.0, 1.0),
        };
        lines * each_line * transfer.line + starts.min(lines) * each_start * transfer.start
    }

    /// How often the prefetcher meets a new run in `whole` elements. A loop of the kernel lengthens
    /// the runs only while they are few enough to follow, or if it soon joins them into few.
    fn starts(&self, operand: usize, whole: f64) -> f64 {
        let Traffic { work, blocks, candidate, .. } = *self;
        let mut followed = Lengths::from_slice(self.tile);
        let followed = &mut followed[..];
        let mut inside = candidate.tiling.in_tile[operand];
        let is_summed_over = work.sums() && operand != OUTPUT;
        let most_runs = if is_summed_over { larger(SUMMED_STREAMS, inside.runs) } else { f64::MAX };
        for &axis in candidate.tiling.sums.iter().chain(&candidate.sweep) {
            if followed[axis] >= blocks[axis] || !work.moves(axis, operand) {
                continue;
            }
            let before = std::mem::replace(&mut followed[axis], blocks[axis]);
            let grown = Footprint::of(work, operand, followed);
            let joins = grown.unfollowed_runs() == 0.0 && grown.bytes() <= 2.0 * PREFETCH_MOST;
            if (inside.runs > most_runs || inside.unfollowed_runs() > 0.0) && !joins {
                followed[axis] = before;
                break;
            }
            inside = grown;
        }
        inside.runs * (whole / self.volume(operand, followed))
    }

    /// A line is reused across a loop of the kernel if one iteration of that loop fits in L1.
    fn refilling_l1(&self, extents: &[usize]) -> f64 {
        let Traffic { work, blocks, candidate, .. } = *self;
        let l1 = real(work.target.caches.l1);
        if work.bytes.iter().sum::<f64>() <= l1 {
            return 0.0;
        }
        let mut lengths = Lengths::from_slice(self.tile);
        let lengths = &mut lengths[..];
        lengths[work.free..].copy_from_slice(&blocks[work.free..]);
        let measure = |operand: usize, lengths: &[usize]| {
            let packed = candidate.tiling.packed(work, operand, lengths);
            packed.unwrap_or_else(|| Footprint::of(work, operand, lengths))
        };
        let mut touched = candidate.tiling.in_tile;
        work.inputs().for_each(|input| touched[input] = measure(input, lengths));
        for &axis in &candidate.sweep {
            if lengths[axis] >= blocks[axis] {
                continue;
            }
            if work.operands().map(|operand| touched[operand].occupancy(L1_WAY)).sum::<f64>() > l1 {
                break;
            }
            lengths[axis] = blocks[axis];
            for operand in work.operands().filter(|&operand| work.moves(axis, operand)) {
                touched[operand] = measure(operand, lengths);
            }
        }
        let cycles = work.operands().map(|operand| {
            let line = if self.spills(operand) { L3_PANEL_LINE } else { FROM_L2.line };
            let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
            factor * (touched[operand].lines() * line + touched[operand].runs * FROM_L2.start)
        });
        cycles.sum::<f64>() * volume(extents) / volume(lengths)
    }

    /// The elements of an operand in a box.
    fn volume(&self, operand: usize, lengths: &[usize]) -> f64 {
        volume_along(&self.work.orders[operand], lengths)
    }
}

/// The cost of reading or writing an operand once, in order: no schedule does better.
pub(super) fn least_fetching(work: &Work, operand: usize) -> f64 {
    let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
    let line = work.sources[operand].map_or(0.0, |transfer| transfer.line);
    factor * line * work.bytes[operand] / CACHE_LINE
}
