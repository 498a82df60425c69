//! The cost model's first half: what a tile costs with its operands in the L1 cache.

use einsumc_ir::loops::{Group, Input, OUTPUT};
use einsumc_ir::{Combination, Kind, Reduction, combination_of, kind_of, reduction_of};

use super::footprint::Footprint;
use super::moves::Instructions;
use super::space::{IterationSpace, Lengths, larger, real};
use super::tile::tiles_in;
use super::tuning::*;
use super::vectorisation::Vectorisation;

/// What a tile asks of the core, on average over whole tiles and edges.
pub(super) struct Demand {
    /// In all tiles together.
    updates: f64,
    /// In each update, besides those that feed it.
    vector_ops: f64,
    /// In each update, for each input: read in place, and packed.
    feeding: [[Feeding; 2]; 2],
    /// The least that an update takes, because each accumulator waits for its last term.
    waiting: f64,
    /// The slowdown from reading an input in place, for want of cache sets or of registers.
    slowdown: [f64; 2],
    /// What reading an input in place adds to all tiles, if each reads too many runs of it.
    streams: [f64; 2],
    /// In each tile.
    stores: f64,
    /// Copies of the tile's code: one for each mix of edges.
    variants: f64,
    finishing: f64,
    packing: [f64; 2],
}

/// What the loads of one input ask of each unit of the core.
#[derive(Clone, Copy, Default)]
struct Feeding {
    vector_ops: f64,
    accesses: f64,
    load_cycles: f64,
    bytes: f64,
}

/// Cycles for the whole contraction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Compute {
    pub terms: f64,
    /// For all blocks of the sum.
    pub finishing: f64,
    /// Paid again each time that an input is packed.
    pub packing: [f64; 2],
    pub fixed: f64,
}

impl Compute {
    pub fn total(&self) -> f64 {
        self.terms + self.finishing + self.packing[0] + self.packing[1] + self.fixed
    }
}

/// The time of activities that mostly overlap.
pub(super) fn overlapped<const N: usize>(costs: [f64; N], exposed: f64) -> f64 {
    let longest = costs.into_iter().fold(0.0, larger);
    longest + exposed * (costs.into_iter().sum::<f64>() - longest)
}

impl Demand {
    pub fn of(space: &IterationSpace, lanes: &Vectorisation, lengths: &[usize]) -> Demand {
        let (mut tiles, mut rows, mut edges) = (lanes.tiles, [1.0; 3], u32::from(lanes.has_edge));
        for &axis in &lanes.beside {
            let (extent, count) =
                (space.extents[axis], tiles_in(space.extents[axis], lengths[axis]));
            tiles *= count;
            if lengths[axis] > 1 {
                edges += u32::from(count * lengths[axis] != extent);
                for operand in space.operands().filter(|&operand| space.moves(axis, operand)) {
                    rows[operand] *= real(extent) / real(count);
                }
            }
        }
        let (tiles, cells) = (real(tiles), lanes.width * rows[OUTPUT]);
        let accumulators = cells * real(space.parts);
        let store = lanes.moves[OUTPUT].in_place(space, lengths);

        let (mut feeding, mut slowdown, mut streams, mut packing) =
            ([[Feeding::default(); 2]; 2], [1.0; 2], [0.0; 2], [0.0; 2]);
        let mut lines = 0.0;
        // As code generation chooses it.
        let split = match lanes.broadcast {
            [false, false] => usize::from(rows[1] < rows[0]),
            [_, is_broadcast] => usize::from(is_broadcast),
        };
        for input in space.inputs() {
            let loads =
                if lanes.broadcast[input] { rows[input] } else { rows[input] * lanes.width };
            let in_place = lanes.moves[input].in_place(space, lengths);
            feeding[input] = [Some(in_place), None]
                .map(|it| Feeding::of(space, lanes, input, loads, it, input == split));
            let reading = lanes.moves[input].when_packing(space, lengths) * PACK_LOAD;
            packing[input] = lanes.packed_vectors[input]
                * (reading + conversion_ops(space, input) * space.machine.vector_op + PACK_STORE);
            if space.has_sum() {
                slowdown[input] = slowdown_from_crowding(space, input, lengths)
                    * slowdown_from_reloading(space, in_place, accumulators * lanes.chains);
                streams[input] = tiles * unfollowed_streams(space, input, lengths);
            } else {
                lines += lines_touched_once(space, input, lengths);
            }
        }
        lines += lines_touched_once(space, OUTPUT, lengths);
        let each_line = if space.has_sum() { TOUCHED_LINE } else { MAPPED_LINE };
        Demand {
            updates: tiles * lanes.updates,
            vector_ops: accumulators * ops_per_term(space),
            feeding,
            waiting: if lanes.updates > SHORT_SUM {
                space.machine.latency / lanes.chains
            } else {
                0.0
            },
            slowdown,
            streams,
            stores: cells * store.accesses,
            variants: real(1 << edges),
            finishing: tiles
                * (1.0 + RESUMING * (space.sum_blocks - 1.0))
                * (TILE + cells * finishing(space, lanes, store) + lines * each_line),
            packing,
        }
    }

    pub fn cycles(&self, space: &IterationSpace, packed: [bool; 2]) -> Compute {
        let [a, b] = [0, 1].map(|input| &self.feeding[input][usize::from(packed[input])]);
        let vector_ops = self.vector_ops + a.vector_ops + b.vector_ops;
        let instructions = a.accesses + b.accesses + vector_ops;
        let feeding = larger(a.load_cycles + b.load_cycles, instructions * space.machine.issue);
        let cycles =
            overlapped([vector_ops * space.machine.vector_op, feeding, self.waiting], EXPOSED_CORE)
                + (a.bytes + b.bytes) / CACHE_LINE * LOADED_LINE;
        let slowdown = [0, 1].map(|input| if packed[input] { 1.0 } else { self.slowdown[input] });
        let streams = [0, 1].map(|input| if packed[input] { 0.0 } else { self.streams[input] });
        let code = self.variants * (instructions + self.stores);
        Compute {
            terms: self.updates * cycles * larger(slowdown[0], slowdown[1]),
            finishing: self.finishing + streams[0] + streams[1],
            packing: [0, 1].map(|input| if packed[input] { self.packing[input] } else { 0.0 }),
            fixed: code * CODE_PER_TERM + if packed == [false; 2] { 0.0 } else { PACKING_AT_ALL },
        }
    }
}

impl Feeding {
    /// For `loads` vectors, from a packed block unless they are `in_place`.
    fn of(
        space: &IterationSpace,
        lanes: &Vectorisation,
        input: usize,
        mut loads: f64,
        in_place: Option<Instructions>,
        is_split: bool,
    ) -> Feeding {
        let is_broadcast = lanes.broadcast[input];
        let (accesses, mut shuffles) = match in_place {
            Some(load) => (load.accesses, load.shuffles + conversion_ops(space, input)),
            None => (1.0, 0.0),
        };
        let bytes = loads * real(if is_broadcast { 1 } else { space.lanes } * space.packed_size);
        // The split side of a complex product is loaded as real parts and again as imaginary ones.
        if space.parts == 2 && is_split {
            loads *= 2.0;
            shuffles += f64::from(!is_broadcast);
        }
        let is_unaligned = in_place.is_some() && !is_broadcast && accesses < 2.0;
        Feeding {
            vector_ops: loads * shuffles * SHUFFLE,
            accesses: loads * (accesses + shuffles / 2.0),
            load_cycles: loads
                * accesses
                * if is_unaligned { space.machine.unaligned_load } else { space.machine.load },
            bytes,
        }
    }
}

/// For one cell.
fn finishing(space: &IterationSpace, lanes: &Vectorisation, store: Instructions) -> f64 {
    let folding = if lanes.sums_lanes {
        FOLD * f64::from(space.lanes.min(space.summation.partial_sums()).ilog2())
    } else {
        0.0
    };
    let joining = if space.parts == 2 { JOIN_PARTS } else { 0.0 };
    let shuffling =
        (store.shuffles + folding + lanes.chains * (joining + 1.0) - 1.0) * space.machine.vector_op;
    overlapped([store.accesses * space.machine.store, shuffling], EXPOSED_CORE)
}

fn lines_touched_once(space: &IterationSpace, operand: usize, lengths: &[usize]) -> f64 {
    let footprint = Footprint::of(space, operand, lengths);
    let unfollowed = space.sources[operand].map_or(0.0, |_| footprint.unfollowed_runs());
    let suffers = operand == OUTPUT || space.sources[operand].is_some();
    let each = if suffers && footprint.share_of_l1(space) > CROWDING { CROWDED_LINE } else { 1.0 };
    footprint.lines() * each + UNFOLLOWED_RUN * unfollowed
}

/// Cycles for one tile. A brief sum is over before a prefetcher notices, so all its runs are streams.
fn unfollowed_streams(space: &IterationSpace, input: usize, lengths: &[usize]) -> f64 {
    if space.depth > BRIEF_SUM || space.sources[input].is_none() {
        return 0.0;
    }
    let mut with_sum = Lengths::from_slice(lengths);
    with_sum[space.free..].copy_from_slice(&space.extents[space.free..]);
    Footprint::of(space, input, &with_sum).unfollowed_runs() * UNFOLLOWED_RUN * TOUCHED_LINE
}

/// Without masks, a vector that comes in pieces takes a register from one that is still needed.
fn slowdown_from_reloading(space: &IterationSpace, load: Instructions, accumulators: f64) -> f64 {
    let is_short = accumulators + REGISTERS_FOR_PIECES > real(space.target.vector_registers);
    if is_short && load.accesses >= 2.0 && !space.target.has_masks() { RELOADING } else { 1.0 }
}

fn slowdown_from_crowding(space: &IterationSpace, input: usize, lengths: &[usize]) -> f64 {
    match Footprint::of(space, input, lengths).share_of_l1(space) {
        share if share > 1.0 => THRASHING,
        share if share > CROWDING => CROWDED,
        _ => 1.0,
    }
}

fn conversion_ops(space: &IterationSpace, input: usize) -> f64 {
    let Input { dtype, group, .. } = space.formula.inputs[input];
    match group {
        Some(Group::BiasedI8x4) => 1.0,
        _ if dtype == space.formula.register_dtype() => 0.0,
        _ => CONVERSION,
    }
}

/// Instructions that add one vector of terms to an accumulator.
fn ops_per_term(space: &IterationSpace) -> f64 {
    let formula = space.formula;
    let combines = formula.inputs.len() == 2;
    let is_float = matches!(kind_of(formula.arithmetic), Kind::Float | Kind::Complex);
    let multiplies = combines && combination_of(formula.semiring) == Combination::Product;
    match reduction_of(formula.semiring) {
        Reduction::Max | Reduction::Min | Reduction::LogSum => 2.0,
        Reduction::Sum if multiplies && !is_float && space.packed_size == 8 => 4.0,
        Reduction::Sum => 1.0,
    }
}
