//! One way to run a contraction: a tile, what is packed, and the order of the loops.

use einsumc_ir::loops::{Formula, OUTPUT};

use super::compute::Compute;
use super::footprint::Footprint;
use super::tile::{Tile, tiles_in, unroll_exactly, usable_registers};
use super::tuning::*;
use super::work::{Lengths, Order, Work, real, volume};
use crate::schedule::divisors::least_common_multiple;

/// A tile with its sum unrolled, and the copies that feed it.
#[derive(Clone, Debug)]
pub(super) struct Tiling {
    pub tile: Tile,
    pub chains: usize,
    /// The summed loops of the kernel.
    pub sums: Order,
    pub packs: [Option<Packing>; 2],
    /// Blocks and shares are multiples of these, so that only the last tile of an axis is short.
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
    /// The room that the kernel's run takes, in elements: whole vectors, so that loads are aligned.
    pub padded_run: usize,
    pub tile_elements: usize,
    /// The copy's own tile. Its run is the front of `inside`.
    pub tile: Tile,
}

#[derive(Clone, Debug)]
pub(super) struct Candidate<'a> {
    pub tiling: &'a Tiling,
    /// The input whose block stays in the L2 cache, and whether the kernel goes over it again.
    pub kept: usize,
    pub reuses_kept: bool,
    /// The free loops of the kernel.
    pub sweep: Order,
    /// The loops over blocks.
    pub loops: Order,
    pub blocks: Lengths,
}

/// The formula of the kernel, which reads packed inputs in the type of the registers.
pub(super) fn kernel_formula(work: &Work, packed: [bool; 2]) -> Formula {
    let mut formula = work.formula.clone();
    for (input, _) in formula.inputs.iter_mut().zip(packed).filter(|(_, packed)| *packed) {
        input.dtype = work.formula.register_dtype();
    }
    formula
}

impl Tiling {
    pub fn new(work: &Work, mut tile: Tile, packed: [bool; 2], compute: Compute) -> Tiling {
        let sums = order_sums(work, packed);
        let rounds = unroll_sums(work, &mut tile, &sums);
        let accumulators = tile.cells(work) * work.parts;
        let room = usable_registers(work, &kernel_formula(work, packed)) - LEAST_LOAD_REGISTERS;
        let is_long =
            work.depth > SHORT_SUM * if tile.sums_lanes(work) { work.lanes as f64 } else { 1.0 };
        let chains = match is_long {
            true => (CHAINS_TO_HIDE_LATENCY.min(room) / accumulators).clamp(1, rounds),
            false => 1,
        };
        let packs = [0, 1].map(|input| packed[input].then(|| Packing::new(work, &tile, input)));
        let mut grain = tile.lengths.clone();
        for packing in packs.iter().flatten() {
            for (axis, grain) in grain.iter_mut().enumerate() {
                *grain = least_common_multiple(*grain, packing.tile.lengths[axis])
                    .min(work.extents[axis]);
            }
        }
        let in_tile = [0, 1, OUTPUT].map(|operand| Footprint::of(work, operand, &tile.lengths));
        Tiling { tile, chains, sums, packs, grain, in_tile, compute }
    }

    pub fn packing(&self, operand: usize) -> Option<&Packing> {
        self.packs.get(operand)?.as_ref()
    }

    /// The packed copy of a box, for an input that is packed.
    pub fn packed(&self, work: &Work, input: usize, lengths: &[usize]) -> Option<Footprint> {
        let tile_bytes = self.packing(input)?.tile_elements * work.packed_size;
        let tile = &self.tile.lengths[..];
        let tiles = work.orders[input].iter().map(|&axis| tiles_in(lengths[axis], tile[axis]));
        Some(Footprint::dense(real(tiles.product()) * real(tile_bytes)))
    }
}

/// Follows the memory order of the larger input that is read in place.
fn order_sums(work: &Work, packed: [bool; 2]) -> Order {
    let larger = work.larger_input();
    let guide = if packed[larger] && !packed[1 - larger] { 1 - larger } else { larger };
    let mut sums: Order = (work.free..work.axes.len()).collect();
    sums.sort_by_key(|&axis| {
        [guide, 1 - guide].map(|input| work.stride(axis, input).unsigned_abs())
    });
    sums
}

/// Returns the rounds in the body of the summed loops.
fn unroll_sums(work: &Work, tile: &mut Tile, sums: &[usize]) -> usize {
    let rounds = if tile.sums_lanes(work) { tile.run_length().div_ceil(work.lanes) } else { 1 };
    let terms = tile.cells(work) * work.parts * rounds;
    let is_large = volume(&work.extents) / work.lanes as f64 >= TERMS_WORTH_UNROLLING;
    let budget =
        UNROLLED_TERMS * work.target.vector_registers / if is_large { 16 } else { 32 } / terms;
    let order: Order = sums.iter().copied().filter(|axis| !tile.run.contains(axis)).collect();

    // Short axes are unrolled whole, even a little past the budget: their loops cost the most.
    let (mut whole, mut taken) = (1, 0);
    let allowed = if is_large { 2 * budget } else { budget };
    for &axis in order.iter().take_while(|&&axis| work.extents[axis] <= 2 * MOST_UNROLLED_ROUNDS) {
        if whole * work.extents[axis] > allowed {
            break;
        }
        tile.lengths[axis] = work.extents[axis];
        (whole, taken) = (whole * work.extents[axis], taken + 1);
    }
    let wanted = budget.min(MOST_UNROLLED_ROUNDS / rounds) / whole;
    let worthwhile = (is_large || terms < CHAINS_TO_HIDE_LATENCY) && !tile.sums_lanes(work);
    if worthwhile && wanted >= 2 {
        whole *= unroll_exactly(work, &mut tile.lengths, &order[taken..], 1 << wanted.ilog2());
    }
    rounds * whole
}

impl Packing {
    fn new(work: &Work, tile: &Tile, input: usize) -> Packing {
        // Lanes come first, repeated along any of their axes that the input lacks. The rest keeps
        // the input's order, which makes the copy cheap and is all the same to the kernel.
        let varies = tile.varies_along_lanes(work, input);
        let mut inside = if varies { tile.run.clone() } else { Order::new() };
        let unrolled = |axis: &usize| tile.lengths[*axis] > 1 && !tile.run.contains(axis);
        inside.extend(work.orders[input].iter().copied().filter(unrolled));
        let padded_run = match tile.run_length() {
            length if varies && length > work.lanes => length.next_multiple_of(work.lanes),
            length if varies => length,
            _ => 1,
        };
        let beside_run = inside.iter().filter(|axis| !tile.run.contains(axis));
        let tile_elements =
            padded_run * beside_run.map(|&axis| tile.lengths[axis]).product::<usize>();

        let run = if varies { tile.run.clone() } else { inside.clone() };
        let length = |axis| if inside.contains(&axis) { tile.lengths[axis] } else { 1 };
        let mut lengths: Lengths = (0..work.axes.len()).map(length).collect();
        // A copy that transposes takes up to a whole line from each place that it reads.
        let vectors = tile_elements.div_ceil(work.lanes);
        let (mut reach, mut room) = (1, (MOST_MAPPED_VECTORS / vectors).max(16 / work.packed_size));
        for axis in work.contiguous_axes(input, |axis| !run.contains(&axis)) {
            let missing = CACHE_LINE as usize / work.sizes[input] / (reach * lengths[axis]);
            let factor = 1 << missing.min(room).max(1).ilog2();
            let grown = (lengths[axis] * factor).min(work.extents[axis]);
            room /= grown.div_ceil(lengths[axis]);
            lengths[axis] = grown;
            reach *= grown;
            if grown < work.extents[axis] {
                break;
            }
        }
        Packing { inside, padded_run, tile_elements, tile: Tile { lengths, run } }
    }
}

impl<'a> Candidate<'a> {
    /// The kernel sweeps `lead` in its memory order, reusing each of its tiles from the L1 cache.
    /// The nest keeps a block of the other input in the L2 cache for as long as it can.
    pub fn new(work: &Work, tiling: &'a Tiling, lead: usize) -> Candidate<'a> {
        let mut sweep = work.orders[OUTPUT].clone();
        if tiling.packing(lead).is_some() {
            sweep.sort_by_key(|&axis| work.moves(axis, lead));
        } else {
            sweep.sort_by_key(|&axis| work.stride(axis, lead).unsigned_abs());
        }
        let kept = 1 - if lead == OUTPUT { work.larger_input() } else { lead };
        let is_loop = |axis: usize| work.extents[axis] > tiling.tile.lengths[axis];
        let reuses_kept = sweep.iter().any(|&axis| is_loop(axis) && !work.moves(axis, kept));
        let mut loops: Order = tiling.sums.iter().chain(&sweep).copied().collect();
        let is_batch = |axis: usize| work.operands().all(|operand| work.moves(axis, operand));
        loops.sort_by_key(|&axis| (work.moves(axis, kept), is_batch(axis)));
        Candidate { tiling, kept, reuses_kept, sweep, loops, blocks: tiling.grain.clone() }
    }
}
