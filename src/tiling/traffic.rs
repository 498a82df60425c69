//! The cost model's second half: what the caches add, given blocks and the order of the loops.

use einsumc_ir::loops::OUTPUT;

use super::blocking::Blocking;
use super::compute::overlapped;
use super::footprint::Footprint;
use super::space::{IterationSpace, Lengths, larger, real, volume, volume_along};
use super::tuning::*;

/// A blocking with what its blocks touch, which both their room and their cost follow from.
pub(super) struct Traffic<'a> {
    space: &'a IterationSpace<'a>,
    blocking: &'a Blocking<'a>,
    tile: &'a [usize],
    blocks: &'a [usize],
    /// One block of each operand where the caller has it, and where the kernel reads it.
    in_place: [Footprint; 3],
    in_kernel: [Footprint; 3],
}

impl<'a> Traffic<'a> {
    pub fn of(space: &'a IterationSpace<'a>, blocking: &'a Blocking<'a>) -> Traffic<'a> {
        let (micro_kernel, blocks) = (blocking.micro_kernel, &blocking.blocks[..]);
        let mut in_place = [Footprint::dense(0.0); 3];
        let mut in_kernel = in_place;
        for operand in space.operands() {
            in_place[operand] = Footprint::of(space, operand, blocks);
            in_kernel[operand] =
                micro_kernel.packed(space, operand, blocks).unwrap_or(in_place[operand]);
        }
        Traffic { space, blocking, tile: &micro_kernel.tile.lengths, blocks, in_place, in_kernel }
    }

    /// The cycles that it takes to cover `extents`: the whole contraction, or a thread's share. No
    /// block is longer.
    pub fn cycles(&self, extents: &[usize]) -> f64 {
        let (space, compute) = (self.space, &self.blocking.micro_kernel.compute);
        space.effort.update(|effort| effort + space.axes.len() + EFFORT_PER_COSTING);
        let (mut calls, mut passes, mut has_moved) = (1, [1; 3], [false; 3]);
        for &axis in &self.blocking.loops {
            if self.blocks[axis] == extents[axis] {
                continue;
            }
            let count = extents[axis].div_ceil(self.blocks[axis]);
            calls *= count;
            // A block is fetched again by each loop outside the innermost one that moves it.
            for operand in [0, 1, OUTPUT] {
                let moves = space.moves(axis, operand);
                passes[operand] *= if has_moved[operand] && !moves { count } else { 1 };
                has_moved[operand] |= moves;
            }
        }

        // Streaming hides behind the kernel's arithmetic; what stalls it does not.
        let (mut stalling, mut streaming) = (0.0, 0.0);
        for operand in space.operands() {
            let passes = real(passes[operand]);
            let fetching = passes * self.fetching(operand, extents);
            if self.is_packed(operand) {
                let share = self.volume(operand, extents) / self.volume(operand, &space.extents);
                let slowdown = if self.spills(operand) { L3_PANEL_PACKING } else { 1.0 };
                let copying = slowdown * passes * share * compute.packing[operand];
                stalling += overlapped([copying, fetching], EXPOSED_MEMORY);
            } else if fetching > 0.0 {
                let burst = if self.arrives_in_bursts(operand) { BURST } else { 0.0 };
                stalling += burst * fetching;
                streaming += (1.0 - burst) * fetching;
            }
        }

        let computing =
            (compute.terms + compute.finishing) * volume(extents) / volume(&space.extents);
        let in_cache = overlapped([computing, self.refilling_l1(extents)], EXPOSED_L2);
        let overhead = real(calls) * space.machine.call;
        overlapped([in_cache, streaming], EXPOSED_MEMORY) + stalling + overhead + compute.fixed
    }

    /// The part of their share of the L2 cache that the blocks take.
    pub fn fullness(&self) -> f64 {
        let l2 = self.space.machine.caches.l2;
        let occupancy = |operand: usize| {
            let is_reused = operand == self.blocking.kept && self.blocking.reuses_kept;
            let way = if is_reused { l2 / L2_WAYS } else { 0 };
            let occupancy = self.in_kernel[operand].occupancy(way);
            if self.may_stay_in_l3(operand) { occupancy * real(l2) / L3_PANEL } else { occupancy }
        };
        self.space.operands().map(occupancy).sum::<f64>() / (L2_SHARE * real(l2))
    }

    pub fn fits_scratch(&self) -> bool {
        let packed = self.space.inputs().filter(|&input| self.is_packed(input));
        let bytes = packed.map(|input| self.in_kernel[input].bytes() + CACHE_LINE);
        bytes.sum::<f64>() <= self.space.target.scratch_limit as f64
    }

    fn is_packed(&self, operand: usize) -> bool {
        self.blocking.micro_kernel.packing(operand).is_some()
    }

    /// Whether a packed block may outgrow the L2 cache. 512-bit tiles would outrun the L3 cache.
    fn may_stay_in_l3(&self, operand: usize) -> bool {
        let machine = self.space.machine;
        operand == self.blocking.kept
            && machine.caches.fast_l3
            && machine.vector_bytes <= 32
            && self.is_packed(operand)
    }

    fn spills(&self, operand: usize) -> bool {
        self.may_stay_in_l3(operand)
            && self.in_kernel[operand].bytes() > L2_SHARE * real(self.space.machine.caches.l2)
    }

    /// Whether the kernel reads much of an operand at once and then goes over it again, so that
    /// there is little arithmetic to hide the first reading behind.
    fn arrives_in_bursts(&self, operand: usize) -> bool {
        let Traffic { space, tile, blocks, .. } = *self;
        let sweep = &self.blocking.sweep;
        let repeats = |&axis: &usize| !space.moves(axis, operand) && blocks[axis] > tile[axis];
        self.in_place[operand].bytes() > PREFETCH_MOST
            && sweep.iter().rposition(repeats).is_some_and(|position| {
                let mut inside = Lengths::from_slice(blocks);
                sweep[position..].iter().for_each(|&axis| inside[axis] = tile[axis]);
                Footprint::of(space, operand, &inside).bytes() > PREFETCH_MOST
            })
    }

    /// One pass over an operand, from beyond the L2 cache.
    fn fetching(&self, operand: usize, extents: &[usize]) -> f64 {
        let Some(transfer) = self.space.sources[operand] else { return 0.0 };
        let (block, whole) = (self.in_place[operand], self.volume(operand, extents));
        let blocks = whole / self.volume(operand, self.blocks);
        let lines = block.lines() * blocks;
        let kernel_factor = if self.space.has_sum() { 1.0 } else { MAPPED_START_FACTOR };
        let (starts, each_line, each_start) = match self.is_packed(operand) {
            // A pack reads its whole block in order.
            true => (block.runs * blocks, 1.0, PACK_START_FACTOR),
            false if operand == OUTPUT => {
                (self.starts(operand, whole), WRITE_FACTOR, kernel_factor * WRITE_START_FACTOR)
            }
            false => (self.starts(operand, whole), 1.0, kernel_factor),
        };
        lines * each_line * transfer.line + starts.min(lines) * each_start * transfer.start
    }

    /// How often the prefetcher meets a new run in `whole` elements. A loop of the kernel lengthens
    /// the runs only while they are few enough to follow, or if it soon joins them into few.
    fn starts(&self, operand: usize, whole: f64) -> f64 {
        let Traffic { space, blocks, blocking, .. } = *self;
        let mut followed = Lengths::from_slice(self.tile);
        let followed = &mut followed[..];
        let mut inside = blocking.micro_kernel.in_tile[operand];
        let is_summed_over = space.has_sum() && operand != OUTPUT;
        let most_runs = if is_summed_over { larger(SUMMED_STREAMS, inside.runs) } else { f64::MAX };
        for &axis in space.sums.iter().chain(&blocking.sweep) {
            if followed[axis] >= blocks[axis] || !space.moves(axis, operand) {
                continue;
            }
            let before = std::mem::replace(&mut followed[axis], blocks[axis]);
            let grown = Footprint::of(space, operand, followed);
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
        let Traffic { space, blocks, blocking, .. } = *self;
        let l1 = real(space.machine.caches.l1);
        if space.bytes.iter().sum::<f64>() <= l1 {
            return 0.0;
        }
        let mut lengths = Lengths::from_slice(self.tile);
        let lengths = &mut lengths[..];
        lengths[space.free..].copy_from_slice(&blocks[space.free..]);
        let measure = |operand: usize, lengths: &[usize]| {
            let packed = blocking.micro_kernel.packed(space, operand, lengths);
            packed.unwrap_or_else(|| Footprint::of(space, operand, lengths))
        };
        let mut touched = blocking.micro_kernel.in_tile;
        space.inputs().for_each(|input| touched[input] = measure(input, lengths));
        for &axis in &blocking.sweep {
            if lengths[axis] >= blocks[axis] {
                continue;
            }
            let way = space.machine.caches.l1_way;
            if space.operands().map(|operand| touched[operand].occupancy(way)).sum::<f64>() > l1 {
                break;
            }
            lengths[axis] = blocks[axis];
            for operand in space.operands().filter(|&operand| space.moves(axis, operand)) {
                touched[operand] = measure(operand, lengths);
            }
        }
        let cycles = space.operands().map(|operand| {
            let line = self.refilling_line(operand, &touched[operand]);
            let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
            factor
                * (touched[operand].lines() * line
                    + touched[operand].runs * space.machine.from_l2.start)
        });
        cycles.sum::<f64>() * volume(extents) / volume(lengths)
    }

    /// One of the `touched` lines. Rows that crowd into a few sets of the L2 cache do not stay there.
    fn refilling_line(&self, operand: usize, touched: &Footprint) -> f64 {
        let machine = self.space.machine;
        let l2 = machine.caches.l2;
        if self.spills(operand) {
            L3_PANEL_LINE
        } else if !self.space.has_sum() && touched.occupancy(l2 / L2_WAYS) > L2_SHARE * real(l2) {
            machine.from_l3.line
        } else {
            machine.from_l2.line
        }
    }

    /// The elements of an operand in a box.
    fn volume(&self, operand: usize, lengths: &[usize]) -> f64 {
        volume_along(&self.space.orders[operand], lengths)
    }
}

/// The cost of reading or writing an operand once, in order: no schedule does better.
pub(super) fn least_fetching(space: &IterationSpace, operand: usize) -> f64 {
    let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
    let line = space.sources[operand].map_or(0.0, |transfer| transfer.line);
    factor * line * space.bytes[operand] / CACHE_LINE
}
