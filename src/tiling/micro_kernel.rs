//! A register tile with its sum unrolled, and the packing that feeds it.

use einsumc_ir::loops::OUTPUT;

use super::compute::Compute;
use super::divisors::least_common_multiple;
use super::footprint::Footprint;
use super::space::{IterationSpace, Lengths, Order, real, volume};
use super::tile::{Tile, tiles_in};
use super::tuning::*;

#[derive(Clone, Debug)]
pub(super) struct MicroKernel {
    pub tile: Tile,
    pub packs: [Option<Packing>; 2],
    /// Blocks and shares are multiples of these, so that only the last tile of an axis is short. Along
    /// a summed axis it is the block.
    pub grain: Lengths,
    /// What one tile touches of each operand in place.
    pub in_tile: [Footprint; 3],
    pub compute: Compute,
}

/// How an input is copied. The packed block is a sequence of tiles, in the order of their use.
#[derive(Clone, Debug)]
pub(super) struct Packing {
    /// The axes that the packed block moves along within a tile, innermost first.
    pub inside: Order,
    /// The room that the kernel's lanes take, in elements: whole vectors, so that loads are aligned.
    pub padded_length: usize,
    pub tile_elements: usize,
    /// The copy's own tile. Its vectorised axes are the front of `inside`.
    pub tile: Tile,
}

impl MicroKernel {
    pub fn new(
        space: &IterationSpace,
        mut tile: Tile,
        packed: [bool; 2],
        compute: Compute,
    ) -> MicroKernel {
        unroll_sums(space, &mut tile);
        let packs = [0, 1].map(|input| packed[input].then(|| Packing::new(space, &tile, input)));
        let mut grain = tile.lengths.clone();
        for packing in packs.iter().flatten() {
            for (axis, grain) in grain.iter_mut().enumerate() {
                *grain = least_common_multiple(*grain, packing.tile.lengths[axis])
                    .min(space.extents[axis]);
            }
        }
        space.sums.iter().for_each(|&axis| grain[axis] = space.summed(axis).block);
        let in_tile = [0, 1, OUTPUT].map(|operand| Footprint::of(space, operand, &tile.lengths));
        MicroKernel { tile, packs, grain, in_tile, compute }
    }

    pub fn packing(&self, operand: usize) -> Option<&Packing> {
        self.packs.get(operand)?.as_ref()
    }

    /// The packed copy of a box, for an input that is packed.
    pub fn packed(
        &self,
        space: &IterationSpace,
        input: usize,
        lengths: &[usize],
    ) -> Option<Footprint> {
        let tile_bytes = self.packing(input)?.tile_elements * space.packed_size;
        let tile = &self.tile.lengths[..];
        let tiles = space.orders[input].iter().map(|&axis| tiles_in(lengths[axis], tile[axis]));
        Some(Footprint::dense(real(tiles.product()) * real(tile_bytes)))
    }
}

/// Unrolls the summed axes, from the innermost outwards, so that terms keep their order.
fn unroll_sums(space: &IterationSpace, tile: &mut Tile) {
    for &axis in &space.sums {
        tile.lengths[axis] = tile.lengths[axis].max(space.summed(axis).round);
    }
    let depth = match tile.sums_lanes(space) {
        true => tile.vectorised_length().div_ceil(space.lanes),
        false => space.summation.round(),
    };
    let terms = tile.cells(space) * space.parts * depth;
    let is_large = volume(&space.extents) / space.lanes as f64 >= TERMS_WORTH_UNROLLING;
    let budget =
        UNROLLED_TERMS * space.target.vector_registers / if is_large { 16 } else { 32 } / terms;
    // Short axes are unrolled whole, even a little past the budget: their loops cost the most.
    let allowed = if is_large { 2 * budget } else { budget };
    let worthwhile = (is_large || terms < CHAINS_TO_HIDE_LATENCY) && !tile.sums_lanes(space);

    let mut unrolled = 1;
    for &axis in &space.sums {
        let (length, block) = (tile.lengths[axis], space.summed(axis).block);
        if length == block {
            continue;
        } else if tile.vectorised.contains(&axis) {
            return;
        }
        let count = block.div_ceil(length);
        if block <= 2 * MOST_UNROLLED_ROUNDS && unrolled * count <= allowed {
            (tile.lengths[axis], unrolled) = (block, unrolled * count);
            continue;
        }
        let wanted =
            if worthwhile { budget.min(MOST_UNROLLED_ROUNDS / depth) / unrolled } else { 1 };
        tile.lengths[axis] = grown(space, axis, length, wanted).min(block);
        return;
    }
}

/// `length` times the largest power of two up to `factor` that fits the blocks of the sum.
fn grown(space: &IterationSpace, axis: usize, length: usize, factor: usize) -> usize {
    let mut lengths = (0..=factor.max(1).ilog2()).rev().map(|doublings| length << doublings);
    lengths.find(|&longer| space.fits_sum_blocks(axis, longer)).unwrap_or(length)
}

impl Packing {
    fn new(space: &IterationSpace, tile: &Tile, input: usize) -> Packing {
        // Lanes come first, repeated along any of their axes that the input lacks. The rest keeps
        // the input's order, which makes the copy cheap and is all the same to the kernel.
        let varies = tile.varies_along_lanes(space, input);
        let mut inside = if varies { tile.vectorised.clone() } else { Order::new() };
        let unrolled = |axis: &usize| tile.lengths[*axis] > 1 && !tile.vectorised.contains(axis);
        inside.extend(space.orders[input].iter().copied().filter(unrolled));
        let padded_length = match tile.vectorised_length() {
            length if varies && length > space.lanes => length.next_multiple_of(space.lanes),
            length if varies => length,
            _ => 1,
        };
        let beside_lanes = inside.iter().filter(|axis| !tile.vectorised.contains(axis));
        let tile_elements =
            padded_length * beside_lanes.map(|&axis| tile.lengths[axis]).product::<usize>();

        let vectorised = if varies { tile.vectorised.clone() } else { inside.clone() };
        let length = |axis| if inside.contains(&axis) { tile.lengths[axis] } else { 1 };
        let mut lengths: Lengths = (0..space.axes.len()).map(length).collect();
        // A copy that transposes takes up to a whole line from each place that it reads.
        let vectors = tile_elements.div_ceil(space.lanes);
        let (mut reach, mut room) =
            (1, (MOST_MAPPED_VECTORS / vectors).max(16 / space.packed_size));
        for axis in space.contiguous_axes(input, |axis| !vectorised.contains(&axis)) {
            let missing = CACHE_LINE as usize / space.sizes[input] / (reach * lengths[axis]);
            let grown =
                grown(space, axis, lengths[axis], missing.min(room)).min(space.extents[axis]);
            room /= grown.div_ceil(lengths[axis]);
            lengths[axis] = grown;
            reach *= grown;
            if grown < space.extents[axis] {
                break;
            }
        }
        Packing { inside, padded_length, tile_elements, tile: Tile { lengths, vectorised } }
    }
}
