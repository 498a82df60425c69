//! The cost model's first half: what a tile costs with its operands in the L1 cache.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::{Kind, Semiring, kind_of};

use super::footprint::Footprint;
use super::moves::Moves;
use super::tile::Tile;
use super::traffic::source;
use super::tuning::*;
use super::work::Work;

/// What a tile asks of the core, on average over whole tiles and edges.
pub(super) struct Demand {
    tiles: f64,
    /// In each tile: a round adds one term to every cell.
    rounds: f64,
    cells: f64,
    /// In each round.
    loads: [f64; 2],
    /// For one vector of each operand, read or written in place.
    moves: [Moves; 3],
    broadcast: [bool; 2],
    /// The slowdown from reading an input in place, if its rows fall in few sets of the L1 cache.
    crowding: [f64; 2],
    /// Lines that a tile touches just once.
    lines: [f64; 3],
    sums_lanes: bool,
    /// Chains take turns by round, so there are no more of them than rounds in a loop's body.
    most_chains: f64,
    /// Vectors in the whole packed copy of each input.
    packed_vectors: [f64; 2],
    /// Copies of the tile's code: one for each mix of edges.
    variants: f64,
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
    let longest = costs.into_iter().fold(0.0, f64::max);
    longest + exposed * (costs.into_iter().sum::<f64>() - longest)
}

impl Demand {
    pub fn of(work: &Work, tile: &Tile) -> Demand {
        let count = |axis: usize| work.extents[axis].div_ceil(tile.lengths[axis]) as f64;
        let tiles: f64 = (0..work.free).map(count).product();
        let rows_of = |operand: usize| -> f64 {
            let rows = tile.rows(work).filter(|&axis| work.moves(axis, operand));
            rows.map(|axis| work.extents[axis] as f64 / count(axis)).product()
        };
        let (run_vectors, run_tiles) = vectors_along_run(work, tile);
        let run_volume: f64 = tile.run.iter().map(|&axis| work.extents[axis] as f64).product();
        let sums_lanes = tile.sums_lanes(work);
        let (width, rounds) = match sums_lanes {
            true => (1.0, work.depth / run_volume * run_vectors),
            false => (run_vectors / run_tiles, work.depth),
        };
        let broadcast = [0, 1].map(|input| !tile.varies_along_lanes(work, input));
        let packed_vectors = [0, 1].map(|input| {
            let beside_run = work.orders[input].iter().filter(|axis| !tile.run.contains(axis));
            let others: f64 = beside_run.map(|&axis| work.extents[axis] as f64).product();
            match tile.run.last() {
                Some(&last) if !broadcast[input] && work.moves(last, input) => others * run_vectors,
                _ if !broadcast[input] => others * run_vectors / run_tiles,
                _ => others / work.lanes as f64,
            }
        });
        let edges =
            (0..work.axes.len()).filter(|&a| !work.extents[a].is_multiple_of(tile.lengths[a]));
        Demand {
            tiles,
            rounds,
            cells: width * rows_of(OUTPUT),
            loads: [0, 1].map(|x| if broadcast[x] { rows_of(x) } else { rows_of(x) * width }),
            moves: [0, 1, OUTPUT].map(|operand| Moves::of(work, tile, operand)),
            broadcast,
            lines: [0, 1, OUTPUT].map(|operand| match operand == OUTPUT || !work.sums() {
                true => {
                    let footprint = Footprint::of(work, operand, &tile.lengths);
                    let unfollowed = if source(work, operand).is_some() {
                        footprint.unfollowed_runs()
                    } else {
                        0.0
                    };
                    footprint.lines() + UNFOLLOWED_RUN * unfollowed
                }
                false => 0.0,
            }),
            crowding: [0, 1].map(|input| crowding(work, tile, input)),
            sums_lanes,
            most_chains: if sums_lanes {
                tile.run_length().div_ceil(work.lanes)
            } else {
                MOST_UNROLLED_ROUNDS
            } as f64,
            packed_vectors,
            variants: (1 << edges.count()) as f64,
        }
    }

    pub fn cycles(&self, work: &Work, packed: [bool; 2]) -> Compute {
        let vector_ops = self.cells * work.formula.parts() as f64 * ops_per_term(work);
        let mut round = Round { vector_ops, ..Round::default() };
        work.inputs().for_each(|input| self.add_loads(&mut round, work, input, packed[input]));
        let instructions = round.accesses + round.vector_ops;
        let feeding = round.load_cycles.max(instructions * ISSUE);
        let units = [round.vector_ops * VECTOR_OP, feeding, self.waiting(work)];
        let cycles = overlapped(units, EXPOSED_CORE) + round.bytes / CACHE_LINE * LOADED_LINE;
        let in_place = work.inputs().filter(|&input| !packed[input]);
        let crowding = in_place.map(|input| self.crowding[input]).fold(1.0, f64::max);

        let lines: f64 = work.operands().map(|operand| self.lines[operand]).sum();
        let code = self.variants * (instructions + self.cells * self.moves[OUTPUT].accesses);
        Compute {
            terms: self.tiles * self.rounds * cycles * crowding,
            finishing: self.tiles
                * (TILE + self.cells * self.finishing(work) + lines * TOUCHED_LINE),
            packing: [0, 1]
                .map(|input| if packed[input] { self.packing(work, input) } else { 0.0 }),
            fixed: code * CODE_PER_TERM + if packed == [false; 2] { 0.0 } else { PACKING_AT_ALL },
        }
    }

    fn add_loads(&self, round: &mut Round, work: &Work, input: usize, is_packed: bool) {
        let (moves, is_broadcast) = (self.moves[input], self.broadcast[input]);
        let (accesses, mut shuffles) = match is_packed {
            true => (1.0, 0.0),
            false => (moves.accesses, moves.shuffles + conversion_ops(work, input)),
        };
        let mut loads = self.loads[input];
        let elements = if is_broadcast { 1 } else { work.lanes };
        round.bytes += loads * (elements * work.packed_size()) as f64;
        // One side of a complex product is loaded as real parts and again as imaginary ones.
        if work.formula.parts() == 2 && input == usize::from(self.broadcast[1]) {
            loads *= 2.0;
            shuffles += f64::from(!is_broadcast);
        }
        let is_unaligned = !is_packed && !is_broadcast && accesses < 2.0;
        round.load_cycles += loads * accesses * if is_unaligned { UNALIGNED_LOAD } else { LOAD };
        round.vector_ops += loads * shuffles * SHUFFLE;
        round.accesses += loads * (accesses + shuffles / 2.0);
    }

    /// The least that a round takes, because each accumulator waits for its last term.
    fn waiting(&self, work: &Work) -> f64 {
        if self.rounds <= SHORT_SUM {
            return 0.0;
        }
        let accumulators = self.cells * work.formula.parts() as f64;
        LATENCY
            / (CHAINS_TO_HIDE_LATENCY as f64 / accumulators).floor().clamp(1.0, self.most_chains)
    }

    /// For one cell.
    fn finishing(&self, work: &Work) -> f64 {
        let Moves { accesses, shuffles, .. } = self.moves[OUTPUT];
        let folding = if self.sums_lanes { FOLD * f64::from(work.lanes.ilog2()) } else { 0.0 };
        let joining = if work.formula.parts() == 2 { JOIN_PARTS } else { 0.0 };
        overlapped([accesses * STORE, (shuffles + folding + joining) * VECTOR_OP], EXPOSED_CORE)
    }

    fn packing(&self, work: &Work, input: usize) -> f64 {
        let reading = self.moves[input].when_packing * PACK_LOAD;
        self.packed_vectors[input]
            * (reading + conversion_ops(work, input) * VECTOR_OP + PACK_STORE)
    }
}

/// What one round asks of each unit of the core.
#[derive(Default)]
struct Round {
    vector_ops: f64,
    accesses: f64,
    load_cycles: f64,
    bytes: f64,
}

fn crowding(work: &Work, tile: &Tile, input: usize) -> f64 {
    match work.sums().then(|| Footprint::of(work, input, &tile.lengths).share_of_l1(work)) {
        Some(share) if share > 1.0 => THRASHING,
        Some(share) if share > CROWDING => CROWDED,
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
        Semiring::SumProduct if combines && !is_float && work.packed_size() == 8 => 4.0,
        _ => 1.0,
    }
}

/// The vectors, and the tiles, that cover the whole of the run's axes.
fn vectors_along_run(work: &Work, tile: &Tile) -> (f64, f64) {
    let Some(&last) = tile.run.last() else { return (1.0, 1.0) };
    let (extent, length) = (work.extents[last], tile.lengths[last]);
    let vectors = |length: usize| {
        (tile.run_length() / tile.lengths[last] * length).div_ceil(work.lanes) as f64
    };
    (
        (extent / length) as f64 * vectors(length) + vectors(extent % length),
        extent.div_ceil(length) as f64,
    )
}
