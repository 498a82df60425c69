//! The cost model's first half: what a tile costs with its operands in the L1 cache.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::{Kind, Semiring, kind_of};

use super::footprint::Footprint;
use super::tile::Tile;
use super::traffic::source;
use super::tuning::*;
use super::work::{Work, volume};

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
    /// Whether an input's rows in place all fall in one set of the L1 cache.
    crowded: [bool; 2],
    /// Lines that a tile touches just once.
    lines: [f64; 3],
    sums_lanes: bool,
    /// Vectors in the whole packed copy of each input.
    packed_vectors: [f64; 2],
    /// Copies of the tile's code: one for each mix of edges.
    variants: f64,
}

#[derive(Clone, Copy)]
struct Moves {
    accesses: f64,
    shuffles: f64,
    /// What is left of `accesses` if a pack transposes.
    when_packing: f64,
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
            crowded: [0, 1].map(|input| {
                work.sums() && Footprint::of(work, input, &tile.lengths).is_crowded(work)
            }),
            sums_lanes,
            packed_vectors,
            variants: (1 << edges.count()) as f64,
        }
    }

    pub fn cycles(&self, work: &Work, packed: [bool; 2]) -> Compute {
        let parts = work.formula.parts() as f64;
        let mut vector_ops = self.cells * parts * ops_per_term(work);
        let (mut load_cycles, mut instructions, mut bytes) = (0.0, 0.0, 0.0);
        let mut lines = self.lines[OUTPUT];
        let mut packing = [0.0; 2];
        let split = usize::from(self.broadcast[1]);
        for input in work.inputs() {
            let converts = work.sizes[input] != work.packed_size()
                || work.formula.inputs[input].dtype != work.formula.arithmetic;
            let converting = if converts { 2.0 } else { 0.0 };
            let Moves { accesses, shuffles, when_packing } = self.moves[input];
            let (accesses, mut shuffles) = match packed[input] {
                true => (1.0, 0.0),
                false => (accesses, shuffles + converting),
            };
            let mut loads = self.loads[input];
            bytes += loads
                * work.packed_size() as f64
                * if self.broadcast[input] { 1.0 } else { work.lanes as f64 };
            if parts == 2.0 && input == split {
                loads *= 2.0;
                shuffles += f64::from(!self.broadcast[input]);
            }
            let in_place = !packed[input] && !self.broadcast[input] && accesses < 2.0;
            load_cycles += loads * accesses * if in_place { UNALIGNED_LOAD } else { LOAD };
            vector_ops += SHUFFLE * loads * shuffles;
            instructions += loads * (accesses + 0.5 * shuffles);
            if packed[input] {
                let each = when_packing * PACK_LOAD + converting * VECTOR_OP + PACK_STORE;
                packing[input] = self.packed_vectors[input] * each;
            }
            lines += self.lines[input];
        }
        instructions += vector_ops;

        let is_crowded = work.inputs().any(|input| self.crowded[input] && !packed[input]);
        let has_chains = self.sums_lanes || self.rounds <= SHORT_SUM;
        let waiting = if has_chains {
            0.0
        } else {
            LATENCY
                / (MOST_UNROLLED_ROUNDS as f64)
                    .min(CHAINS_TO_HIDE_LATENCY as f64 / (self.cells * parts))
                    .floor()
                    .max(1.0)
        };
        let round = overlapped(
            [vector_ops * VECTOR_OP, load_cycles.max(instructions * ISSUE), waiting],
            EXPOSED_CORE,
        ) + bytes / CACHE_LINE * LOADED_LINE;

        let Moves { accesses, shuffles, .. } = self.moves[OUTPUT];
        let folds = if self.sums_lanes { FOLD * work.lanes.ilog2() as f64 } else { 0.0 };
        let cell = overlapped(
            [accesses * STORE, (shuffles + folds + 3.0 * (parts - 1.0)) * VECTOR_OP],
            EXPOSED_CORE,
        );
        Compute {
            terms: self.tiles * self.rounds * round * if is_crowded { CROWDED } else { 1.0 },
            finishing: self.tiles * (TILE + self.cells * cell + lines * TOUCHED_LINE),
            packing,
            fixed: self.variants * (instructions + self.cells * accesses) * CODE_PER_TERM
                + if packed == [false; 2] { 0.0 } else { PACKING_AT_ALL },
        }
    }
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

impl Moves {
    fn of(work: &Work, tile: &Tile, operand: usize) -> Moves {
        let side = (16 / work.packed_size()) as f64;
        let transposing = work.lanes as f64 / side;
        if !tile.varies_along_lanes(work, operand) {
            // Packing a broadcast input moves what lies next to each other in its tile.
            let rows = tile.rows(work).find(|&axis| work.stride(axis, operand) == 1);
            let when_packing = if rows.is_some() { 2.0 } else { transposing.max(2.0) };
            return Moves { accesses: 1.0, shuffles: 0.0, when_packing };
        }
        let accesses = pieces(work, tile, operand);
        let across = work.contiguous_axes(operand, |axis| !tile.run.contains(&axis));
        let reach = |lengths: &[usize]| {
            volume(&across.iter().map(|&axis| lengths[axis]).collect::<super::work::Lengths>())
        };
        let when_packing = if reach(&work.extents) >= side {
            accesses.min(transposing + side / 2.0)
        } else {
            accesses
        };
        let is_mapped_input = operand != OUTPUT && !work.sums() && work.formula.parts() == 1;
        if is_mapped_input && side > 1.0 && reach(&tile.lengths) >= side && accesses > transposing {
            // Rows past the last whole square are gathered.
            let gathered = reach(&tile.lengths) % side / reach(&tile.lengths);
            let accesses = transposing + gathered * (accesses - transposing);
            return Moves { accesses, shuffles: accesses - 1.0 + side.log2(), when_packing };
        }
        Moves { accesses, shuffles: accesses - 1.0, when_packing }
    }
}

/// About how many loads or stores one vector of the run takes in place.
fn pieces(work: &Work, tile: &Tile, operand: usize) -> f64 {
    let (lanes, run_length) = (work.lanes, tile.run_length());
    // The run is made of segments that are contiguous, or else of one element repeated.
    let repeats = !work.moves(tile.run[0], operand);
    let mut segment = 1;
    for &axis in &tile.run {
        if work.stride(axis, operand) != if repeats { 0 } else { segment as isize } {
            break;
        }
        segment *= tile.lengths[axis];
    }
    let vectors = run_length.div_ceil(lanes) as f64;
    let masks = work.target.has_masks();
    if segment == run_length || segment.is_multiple_of(lanes) {
        let in_last_vector = if masks { 1 } else { (run_length % lanes).count_ones().max(1) };
        return 1.0 + f64::from(in_last_vector - 1) / vectors;
    }

    let segments = (run_length / segment) as f64;
    let straddles = (1.0
        - (1 << segment.trailing_zeros()) as f64 / lanes.min(segment.next_power_of_two()) as f64)
        .max(0.0);
    let mut count = (segments / vectors).max(1.0) + straddles * (segments / vectors).min(1.0);
    if operand == OUTPUT && !masks {
        // A store takes only aligned powers of two.
        count = count.max(segments / vectors * (f64::from(segment.count_ones()) + straddles));
    }
    // A segment that only repeats within the vector is one broadcast.
    let next = tile.run.iter().scan(1, |inner, &axis| {
        Some((std::mem::replace(inner, *inner * tile.lengths[axis]), axis))
    });
    if let Some((_, axis)) = next.into_iter().find(|&(inner, _)| inner == segment)
        && !work.moves(axis, operand)
        && segment.is_power_of_two()
    {
        count = (count / tile.lengths[axis] as f64).max(1.0);
    }
    count
}
