//! The cost model's second half: what the caches add, given blocks and the order of the loops.

use einsumc_ir::loops::OUTPUT;

use super::candidate::{Candidate, kept_input};
use super::compute::overlapped;
use super::footprint::Footprint;
use super::tuning::*;
use super::work::{Lengths, Work, volume};

impl Candidate<'_> {
    /// The cycles that it takes to cover `extents`: the whole contraction, or a thread's share.
    pub fn cycles(&self, work: &Work, extents: &[usize]) -> f64 {
        let blocks: Lengths =
            self.blocks.iter().zip(extents).map(|(&block, &extent)| block.min(extent)).collect();
        let count = |axis: usize| extents[axis].div_ceil(blocks[axis]) as f64;
        let compute = &self.tiling.compute;
        work.effort.update(|effort| effort + work.axes.len() + EFFORT_PER_COSTING);
        // Streaming hides behind the kernel's arithmetic; what stalls it does not.
        let (mut stalling, mut streaming) = (0.0, 0.0);
        for operand in work.operands() {
            // A block is fetched again by each loop outside the innermost one that moves it.
            let stays = |axis: &&usize| !work.moves(**axis, operand);
            let outer = self.loops.iter().skip_while(|axis| stays(axis) || count(**axis) == 1.0);
            let passes: f64 = outer.filter(stays).map(|&axis| count(axis)).product();
            let fetching = passes * self.fetching(work, operand, &blocks, extents);
            if self.tiling.packing(operand).is_some() {
                let share = ratio(&work.orders[operand], extents, &work.extents);
                let slowdown =
                    if self.spills(work, operand, &blocks) { L3_PANEL_PACKING } else { 1.0 };
                let copying = slowdown * passes * share * compute.packing[operand];
                stalling += overlapped([copying, fetching], EXPOSED_MEMORY);
            } else {
                let burst =
                    if self.arrives_in_bursts(work, operand, &blocks) { BURST } else { 0.0 };
                stalling += burst * fetching;
                streaming += (1.0 - burst) * fetching;
            }
        }

        let sum_blocks: f64 = (work.free..work.axes.len()).map(count).product();
        let calls = sum_blocks * (0..work.free).map(count).product::<f64>();
        let finishing = compute.finishing * (1.0 + RESUMING * (sum_blocks - 1.0));
        let computing = (compute.terms + finishing) * volume(extents) / volume(&work.extents);
        let in_cache =
            overlapped([computing, self.refilling_l1(work, &blocks, extents)], EXPOSED_L2);
        overlapped([in_cache, streaming], EXPOSED_MEMORY) + stalling + calls * CALL + compute.fixed
    }

    /// The part of their share of the L2 cache that the blocks take.
    pub fn fullness(&self, work: &Work) -> f64 {
        let l2 = work.target.caches.l2;
        let occupancy = |operand: usize| {
            let is_reused = operand == kept_input(work, self.lead)
                && self.sweep.iter().any(|&axis| {
                    !work.moves(axis, operand)
                        && work.extents[axis] > self.tiling.tile.lengths[axis]
                });
            let footprint = self.footprint(work, operand, &self.blocks);
            let occupancy = footprint.occupancy(if is_reused { l2 / L2_WAYS } else { 0 });
            if self.may_stay_in_l3(work, operand) {
                occupancy * l2 as f64 / L3_PANEL
            } else {
                occupancy
            }
        };
        work.operands().map(occupancy).sum::<f64>() / (L2_SHARE * l2 as f64)
    }

    /// Whether a packed block may outgrow the L2 cache. 512-bit tiles would outrun the L3 cache.
    fn may_stay_in_l3(&self, work: &Work, operand: usize) -> bool {
        work.target.caches.fast_l3
            && work.target.vector_bytes() <= 32
            && operand == kept_input(work, self.lead)
            && self.tiling.packing(operand).is_some()
    }

    pub fn fits_scratch(&self, work: &Work) -> bool {
        let packed = work.inputs().filter(|&input| self.tiling.packing(input).is_some());
        let bytes =
            packed.map(|input| self.footprint(work, input, &self.blocks).bytes() + CACHE_LINE);
        bytes.sum::<f64>() <= work.target.scratch_limit as f64
    }

    /// Whether the kernel reads much of an operand at once and then goes over it again, so that
    /// there is little arithmetic to hide the first reading behind.
    fn arrives_in_bursts(&self, work: &Work, operand: usize, blocks: &[usize]) -> bool {
        let tile = &self.tiling.tile.lengths;
        let repeats = |&axis: &usize| !work.moves(axis, operand) && blocks[axis] > tile[axis];
        self.sweep.iter().rposition(repeats).is_some_and(|position| {
            let mut inside = Lengths::from_slice(blocks);
            self.sweep[position..].iter().for_each(|&axis| inside[axis] = tile[axis]);
            Footprint::of(work, operand, &inside).bytes() > PREFETCH_MOST
        })
    }

    fn spills(&self, work: &Work, operand: usize, blocks: &[usize]) -> bool {
        self.may_stay_in_l3(work, operand)
            && self.footprint(work, operand, blocks).bytes()
                > L2_SHARE * work.target.caches.l2 as f64
    }

    /// What the kernel touches of an operand in a box.
    fn footprint(&self, work: &Work, operand: usize, lengths: &[usize]) -> Footprint {
        match self.tiling.packing(operand) {
            Some(_) => Footprint::dense(
                self.tiling.packed_elements(work, operand, lengths) * work.packed_size() as f64,
            ),
            None => Footprint::of(work, operand, lengths),
        }
    }

    /// One pass over an operand, from beyond the L2 cache.
    fn fetching(&self, work: &Work, operand: usize, blocks: &[usize], extents: &[usize]) -> f64 {
        let Some(transfer) = source(work, operand) else { return 0.0 };
        let order = &work.orders[operand];
        let lines = Footprint::of(work, operand, blocks).lines() * ratio(order, extents, blocks);

        // A pack reads its whole block in order.
        let followed = match self.tiling.packing(operand) {
            Some(_) => Lengths::from_slice(blocks),
            None => self.followed_box(work, operand, blocks),
        };
        let starts =
            Footprint::of(work, operand, &followed).runs * ratio(order, extents, &followed);
        let (each_line, each_start) = match self.tiling.packing(operand) {
            _ if operand == OUTPUT => (WRITE_FACTOR, WRITE_START_FACTOR),
            Some(_) => (1.0, PACK_START_FACTOR),
            None => (1.0, 1.0),
        };
        lines * each_line * transfer.line + starts.min(lines) * each_start * transfer.start
    }

    /// The box whose runs the prefetcher sees whole. A loop lengthens them only while they are few
    /// enough to follow, or if it soon joins them into few.
    fn followed_box(&self, work: &Work, operand: usize, blocks: &[usize]) -> Lengths {
        let mut lengths = self.tiling.tile.lengths.clone();
        let mut inside = Footprint::of(work, operand, &lengths);
        for &axis in self.tiling.sums.iter().chain(&self.sweep) {
            if !work.moves(axis, operand) || lengths[axis] >= blocks[axis] {
                continue;
            }
            let before = std::mem::replace(&mut lengths[axis], blocks[axis]);
            let whole = Footprint::of(work, operand, &lengths);
            let joins = whole.unfollowed_runs() == 0.0 && whole.bytes() <= 2.0 * PREFETCH_MOST;
            if inside.unfollowed_runs() > 0.0 && !joins {
                lengths[axis] = before;
                break;
            }
            inside = whole;
        }
        lengths
    }

    /// A line is reused across a loop of the kernel if one iteration of that loop fits in L1.
    fn refilling_l1(&self, work: &Work, blocks: &[usize], extents: &[usize]) -> f64 {
        if work.bytes.iter().sum::<f64>() <= work.target.caches.l1 as f64 {
            return 0.0;
        }
        let mut lengths = self.tiling.tile.lengths.clone();
        lengths[work.free..].copy_from_slice(&blocks[work.free..]);
        let line = [0, 1, OUTPUT].map(|operand| {
            if self.spills(work, operand, blocks) { L3_PANEL_LINE } else { FROM_L2.line }
        });
        let measure = |lengths: &[usize]| {
            work.operands().fold((0.0, 0.0), |(occupancy, cycles), operand| {
                let footprint = self.footprint(work, operand, lengths);
                let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
                let cost = footprint.lines() * line[operand] + footprint.runs * FROM_L2.start;
                (occupancy + footprint.occupancy(L1_WAY), cycles + factor * cost)
            })
        };
        let (mut occupancy, mut cycles) = measure(&lengths);
        for &axis in &self.sweep {
            if occupancy > work.target.caches.l1 as f64 {
                break;
            }
            if lengths[axis] < blocks[axis] {
                lengths[axis] = blocks[axis];
                (occupancy, cycles) = measure(&lengths);
            }
        }
        cycles * volume(extents) / volume(&lengths)
    }
}

/// Where an operand comes from, unless it stays in the L2 cache.
pub(super) fn source(work: &Work, operand: usize) -> Option<Transfer> {
    let (own, all) = (work.whole_bytes[operand], work.whole_bytes.iter().sum::<f64>());
    let l2 = work.target.caches.l2 as f64;
    if all <= L2_SHARE * l2 || own <= l2 / 8.0 {
        None
    } else if all <= L3_SHARE || own <= L3_SHARE / 8.0 {
        Some(FROM_L3)
    } else {
        Some(FROM_MEMORY)
    }
}

/// The cost of reading or writing an operand once, in order: no schedule does better.
pub(super) fn least_fetching(work: &Work, operand: usize) -> f64 {
    let factor = if operand == OUTPUT { WRITE_FACTOR } else { 1.0 };
    source(work, operand)
        .map_or(0.0, |transfer| factor * transfer.line * work.bytes[operand] / CACHE_LINE)
}

fn ratio(axes: &[usize], above: &[usize], below: &[usize]) -> f64 {
    let (above, below) = axes
        .iter()
        .fold((1.0, 1.0), |(a, b), &axis| (a * above[axis] as f64, b * below[axis] as f64));
    above / below
}
