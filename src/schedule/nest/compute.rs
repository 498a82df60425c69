//! The cost model's first half: what a tile costs with its operands in the L1 cache.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::{Kind, Semiring, kind_of};

use super::footprint::Footprint;
use super::moves::Instructions;
use super::run::Run;
use super::tile::tiles_in;
use super::tuning::*;
use super::work::{Work, larger, real};

/// What a tile asks of the core, on average over whole tiles and edges.
pub(super) struct Demand {
    /// In all tiles together.
    rounds: f64,
    /// In each round, besides those that feed it.
    vector_ops: f64,
    /// In each round, for each input: read in place, and packed.
    feeding: [[Feeding; 2]; 2],
    /// The least that a round takes, because each accumulator waits for its last term.
    waiting: f64,
    /// The slowdown from reading an input in place, if its rows fall in few sets of the L1 cache.
    crowding: [f64; 2],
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
    /// Paid again for each block of the sum.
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
    pub fn of(work: &Work, run: &Run, lengths: &[usize]) -> Demand {
        let (mut tiles, mut rows, mut edges) = (run.tiles, [1.0; 3], u32::from(run.has_edge));
        for &axis in &run.beside {
            let (extent, count) = (work.extents[axis], tiles_in(work.extents[axis], lengths[axis]));
            tiles *= count;
            if lengths[axis] > 1 {
                edges += u32::from(count * lengths[axis] != extent);
                for operand in work.operands().filter(|&operand| work.moves(axis, operand)) {
                    rows[operand] *= real(extent) / real(count);
                }
            }
        }
        let (tiles, cells) = (real(tiles), run.width * rows[OUTPUT]);
        let accumulators = cells * real(work.parts);
        let store = run.moves[OUTPUT].in_place(work, lengths);

        let (mut feeding, mut crowding, mut packing) =
            ([[Feeding::default(); 2]; 2], [1.0; 2], [0.0; 2]);
        let mut lines = 0.0;
        for input in work.inputs() {
            let loads = if run.broadcast[input] { rows[input] } else { rows[input] * run.width };
            let in_place = run.moves[input].in_place(work, lengths);
            feeding[input] =
                [Some(in_place), None].map(|it| Feeding::of(work, run, input, loads, it));
            let reading = run.moves[input].when_packing(work, lengths) * PACK_LOAD;
            packing[input] = run.packed_vectors[input]
                * (reading + conversion_ops(work, input) * VECTOR_OP + PACK_STORE);
            if work.sums() {
                crowding[input] = slowdown_from_crowding(work, input, lengths);
            } else {
                lines += lines_touched_once(work, input, lengths);
            }
        }
        lines += lines_touched_once(work, OUTPUT, lengths);
        Demand {
            rounds: tiles * run.rounds,
            vector_ops: accumulators * ops_per_term(work),
            feeding,
            waiting: waiting(run, accumulators),
            crowding,
            stores: cells * store.accesses,
            variants: real(1 << edges),
            finishing: tiles * (TILE + cells * finishing(work, run, store) + lines * TOUCHED_LINE),
            packing,
        }
    }

    pub fn cycles(&self, packed: [bool; 2]) -> Compute {
        let [a, b] = [0, 1].map(|input| &self.feeding[input][usize::from(packed[input])]);
        let vector_ops = self.vector_ops + a.vector_ops + b.vector_ops;
        let instructions = a.accesses + b.accesses + vector_ops;
        let feeding = larger(a.load_cycles + b.load_cycles, instructions * ISSUE);
        let cycles = overlapped([vector_ops * VECTOR_OP, feeding, self.waiting], EXPOSED_CORE)
            + (a.bytes + b.bytes) / CACHE_LINE * LOADED_LINE;
        let crowding = [0, 1].map(|input| if packed[input] { 1.0 } else { self.crowding[input] });
        let code = self.variants * (instructions + self.stores);
        Compute {
            terms: self.rounds * cycles * larger(crowding[0], crowding[1]),
            finishing: self.finishing,
            packing: [0, 1].map(|input| if packed[input] { self.packing[input] } else { 0.0 }),
            fixed: code * CODE_PER_TERM + if packed == [false; 2] { 0.0 } else { PACKING_AT_ALL },
        }
    }
}

impl Feeding {
    /// For `loads` vectors, from a packed block unless they are `in_place`.
    fn of(
        work: &Work,
        run: &Run,
        input: usize,
        mut loads: f64,
        in_place: Option<Instructions>,
    ) -> Feeding {
        let is_broadcast = run.broadcast[input];
        let (accesses, mut shuffles) = match in_place {
            Some(load) => (load.accesses, load.shuffles + conversion_ops(work, input)),
            None => (1.0, 0.0),
        };
        let bytes = loads * real(if is_broadcast { 1 } else { work.lanes } * work.packed_size);
        // One side of a complex product is loaded as real parts and again as imaginary ones.
        if work.parts == 2 && input == usize::from(run.broadcast[1]) {
            loads *= 2.0;
            shuffles += f64::from(!is_broadcast);
        }
        let is_unaligned = in_place.is_some() && !is_broadcast && accesses < 2.0;
        Feeding {
            vector_ops: loads * shuffles * SHUFFLE,
            accesses: loads * (accesses + shuffles / 2.0),
            load_cycles: loads * accesses * if is_unaligned { UNALIGNED_LOAD } else { LOAD },
            bytes,
        }
    }
}

fn waiting(run: &Run, accumulators: f64) -> f64 {
    if run.rounds <= SHORT_SUM {
        return 0.0;
    }
    let chains = (CHAINS_TO_HIDE_LATENCY as f64 / accumulators) as usize;
    LATENCY / real(chains.clamp(1, run.most_chains))
}

/// For one cell.
fn finishing(work: &Work, run: &Run, store: Instructions) -> f64 {
    let folding = if run.sums_lanes { FOLD * f64::from(work.lanes.ilog2()) } else { 0.0 };
    let joining = if work.parts == 2 { JOIN_PARTS } else { 0.0 };
    let shuffling = (store.shuffles + folding + joining) * VECTOR_OP;
    overlapped([store.accesses * STORE, shuffling], EXPOSED_CORE)
}

fn lines_touched_once(work: &Work, operand: usize, lengths: &[usize]) -> f64 {
    let footprint = Footprint::of(work, operand, lengths);
    let unfollowed = work.sources[operand].map_or(0.0, |_| footprint.unfollowed_runs());
    footprint.lines() + UNFOLLOWED_RUN * unfollowed
}

fn slowdown_from_crowding(work: &Work, input: usize, lengths: &[usize]) -> f64 {
    match Footprint::of(work, input, lengths).share_of_l1(work) {
        share if share > 1.0 => THRASHING,
        share if share > CROWDING => CROWDED,
        _ => 1.0,
    }
}

fn conversion_ops(work: &Work, input: usize) -> f64 {
    let dtype = work.formula.inputs[input].dtype;
    if dtype == work.formula.register_dtype() { 0.0 } else { CONVERSION }
}

/// Instructions that add one vector of terms to an accumulator.
fn ops_per_term(work: &Work) -> f64 {
    let formula = work.formula;
    let combines = formula.inputs.len() == 2;
    let is_float = matches!(kind_of(formula.arithmetic), Kind::Float | Kind::Complex);
    match formula.semiring {
        Semiring::MaxPlus | Semiring::MinPlus => 2.0,
        Semiring::SumProduct if combines && !is_float && work.packed_size == 8 => 4.0,
        _ => 1.0,
    }
}
