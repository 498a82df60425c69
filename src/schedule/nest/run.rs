//! What the run along the lanes decides of a tile's cost, whichever rows the tile has.

use einsumc_ir::loops::OUTPUT;

use super::moves::Moves;
use super::tile::Tile;
use super::tuning::*;
use super::work::{Order, Work, real, volume_along};

pub(super) struct Run {
    /// The free axes that may be unrolled as rows.
    pub beside: Order,
    pub sums_lanes: bool,
    /// Tiles along the run's axes, if those are free.
    pub tiles: usize,
    pub has_edge: bool,
    /// Cells in one row of the average tile.
    pub width: f64,
    /// In each tile: a round adds one term to every cell.
    pub rounds: f64,
    /// Chains take turns by round, so there are no more of them than rounds in a loop's body.
    pub most_chains: usize,
    pub broadcast: [bool; 2],
    pub moves: [Moves; 3],
    /// Vectors in the whole packed copy of each input.
    pub packed_vectors: [f64; 2],
}

impl Run {
    pub fn of(work: &Work, bare: &Tile) -> Run {
        let (vectors, tiles) = vectors_and_tiles(work, bare);
        let volume = volume_along(&bare.run, &work.extents);
        let sums_lanes = bare.sums_lanes(work);
        let broadcast = [0, 1].map(|input| !bare.varies_along_lanes(work, input));
        let packed_vectors = [0, 1].map(|input| {
            let beside = work.orders[input].iter().filter(|axis| !bare.run.contains(axis));
            let others = real(beside.map(|&axis| work.extents[axis]).product());
            match bare.run.last() {
                Some(&last) if !broadcast[input] && work.moves(last, input) => others * vectors,
                _ if !broadcast[input] => others * vectors / real(tiles),
                _ => others / real(work.lanes),
            }
        });
        let is_cut = |&axis: &usize| !work.extents[axis].is_multiple_of(bare.lengths[axis]);
        Run {
            beside: (0..work.free).filter(|axis| !bare.run.contains(axis)).collect(),
            sums_lanes,
            tiles: if sums_lanes { 1 } else { tiles },
            has_edge: bare.run.last().is_some_and(is_cut),
            width: if sums_lanes { 1.0 } else { vectors / real(tiles) },
            rounds: if sums_lanes { work.depth / volume * vectors } else { work.depth },
            most_chains: match sums_lanes {
                true => bare.run_length().div_ceil(work.lanes),
                false => MOST_UNROLLED_ROUNDS,
            },
            broadcast,
            moves: [0, 1, OUTPUT].map(|operand| Moves::of(work, bare, operand)),
            packed_vectors,
        }
    }
}

/// The vectors, and the tiles, that cover the whole of the run's axes.
fn vectors_and_tiles(work: &Work, bare: &Tile) -> (f64, usize) {
    let Some(&last) = bare.run.last() else { return (1.0, 1) };
    let (extent, length) = (work.extents[last], bare.lengths[last]);
    let inner = bare.run_length() / length;
    let vectors = |length: usize| real((inner * length).div_ceil(work.lanes));
    (real(extent / length) * vectors(length) + vectors(extent % length), extent.div_ceil(length))
}
