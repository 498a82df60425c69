//! Where the hardware prefetcher cannot guess what a kernel reads next, the kernel says so.

use einsumc_ir::loops::{OUTPUT, Prefetch};

use super::blocking::Blocking;
use super::footprint::Footprint;
use super::micro_kernel::Packing;
use super::space::{IterationSpace, Lengths, volume};
use super::tuning::*;

pub(super) fn for_kernel(space: &IterationSpace, blocking: &Blocking) -> Vec<Prefetch> {
    let Blocking { micro_kernel, sweep, blocks, .. } = blocking;
    let in_place = space.operands().filter(|&operand| micro_kernel.packing(operand).is_none());
    let prefetch = |operand: usize| {
        let distance = if operand == OUTPUT && volume(&blocks[space.free..]) > SHORT_SUM {
            // The output's lines have the length of the sum to arrive in.
            space.sources[OUTPUT].map(|_| 0)?
        } else {
            let sums = space.sums.iter().filter(|_| operand != OUTPUT);
            distance(space, blocking, operand, &micro_kernel.tile.lengths, sums.chain(sweep))?
        };
        Some(Prefetch { operand, distance })
    };
    in_place.filter_map(prefetch).collect()
}

pub(super) fn for_pack(
    space: &IterationSpace,
    blocking: &Blocking,
    input: usize,
    packing: &Packing,
) -> Vec<Prefetch> {
    let distance =
        distance(space, blocking, input, &packing.tile.lengths, space.orders[input].iter());
    distance.map(|distance| Prefetch { operand: 0, distance }).into_iter().collect()
}

/// Some steps along the innermost loop that is long enough for most of them to stay inside it.
fn distance<'a>(
    space: &IterationSpace,
    blocking: &Blocking,
    operand: usize,
    tile: &[usize],
    kernel_loops: impl Iterator<Item = &'a usize> + Clone,
) -> Option<isize> {
    let in_tile = Footprint::of(space, operand, tile);
    if !is_worthwhile(space, operand, &in_tile, &Footprint::of(space, operand, &blocking.blocks)) {
        return None;
    }
    let is_uncached = space.whole_bytes.iter().sum::<f64>() > UNCACHED_BYTES;
    if is_uncached && is_streamed(space, operand, tile, &blocking.blocks, kernel_loops.clone()) {
        return None;
    }
    let ahead = PREFETCH_AHEAD.max(PREFETCH_EACH * in_tile.runs);
    let in_kernel = kernel_loops.map(|&axis| (axis, blocking.blocks[axis]));
    let in_nest = blocking.loops.iter().filter(|&&axis| space.moves(axis, operand));
    let mut lengths = Lengths::from_slice(tile);
    let (mut distance, mut is_settled, mut reuse) = (None, false, 1.0);
    for (axis, length) in in_kernel.chain(in_nest.map(|&axis| (axis, space.extents[axis]))) {
        let step = lengths[axis];
        let count = length.div_ceil(step) as f64;
        let bytes = Footprint::of(space, operand, &lengths).bytes();
        if count == 1.0 {
            continue;
        } else if bytes > PREFETCH_MOST {
            break;
        } else if !space.moves(axis, operand) {
            // What is read again is at hand, and what matters is the part after it.
            (distance, is_settled, reuse) = (None, false, reuse * count);
        } else if !is_settled {
            let steps = (ahead / (bytes * reuse)).ceil();
            distance =
                Some(space.stride(axis, operand).wrapping_mul((steps as usize * step) as isize));
            is_settled = (reuse > 1.0 && steps == 1.0) || count >= PREFETCH_LOOP * steps;
        }
        lengths[axis] = length;
    }
    distance.filter(|&it| reuse <= PREFETCH_REUSE && has_room(space, operand, &in_tile, it))
}

/// In crowded sets of the L1 cache, prefetched lines would evict those in use. If they are a whole
/// number of ways ahead, they need as much room again in the very same sets.
fn has_room(space: &IterationSpace, operand: usize, in_tile: &Footprint, distance: isize) -> bool {
    let bytes = distance.unsigned_abs().wrapping_mul(space.sizes[operand]);
    let tiles = if bytes.is_multiple_of(space.machine.caches.l1_way) { 2.0 } else { 1.0 };
    tiles * in_tile.share_of_l1(space) <= CROWDING
}

fn is_worthwhile(
    space: &IterationSpace,
    operand: usize,
    in_tile: &Footprint,
    in_block: &Footprint,
) -> bool {
    let is_few_streams = in_block.runs > 1.0 && in_block.unfollowed_runs() == 0.0;
    let hardware_copes = is_few_streams
        && in_block.run_bytes >= PREFETCH_NEEDLESS_RUN
        && in_tile.run_bytes >= 4.0 * CACHE_LINE;
    space.whole_bytes[operand] >= PREFETCH_LEAST && !hardware_copes
}

/// Whether the loops go through a few long runs side by side, each from its start to its end.
fn is_streamed<'a>(
    space: &IterationSpace,
    operand: usize,
    tile: &[usize],
    blocks: &[usize],
    loops: impl Iterator<Item = &'a usize>,
) -> bool {
    let mut lengths = Lengths::from_slice(tile);
    let mut inside = Footprint::of(space, operand, &lengths);
    for &axis in loops {
        lengths[axis] = blocks[axis];
        let grown = Footprint::of(space, operand, &lengths);
        if grown.runs < inside.runs || grown.runs > SUMMED_STREAMS || grown.unfollowed_runs() > 0.0
        {
            return false;
        } else if grown.run_bytes >= PREFETCH_HARMFUL_RUN {
            return true;
        }
        inside = grown;
    }
    false
}
