//! What the vectorised axes decide of a tile's cost, whichever rows the tile has.

use einsumc_ir::loops::OUTPUT;

use super::moves::Moves;
use super::space::{IterationSpace, Order, real, volume_along};
use super::tile::Tile;

pub(super) struct Vectorisation {
    /// The free axes that may be unrolled as rows.
    pub beside: Order,
    pub sums_lanes: bool,
    /// Tiles along the vectorised axes, if those are free.
    pub tiles: usize,
    pub has_edge: bool,
    /// Cells in one row of the average tile.
    pub width: f64,
    /// In each tile: an update adds one vector of terms to every cell.
    pub updates: f64,
    pub chains: f64,
    pub broadcast: [bool; 2],
    pub moves: [Moves; 3],
    /// Vectors in the whole packed copy of each input.
    pub packed_vectors: [f64; 2],
}

impl Vectorisation {
    pub fn of(space: &IterationSpace, bare: &Tile) -> Vectorisation {
        let (vectors, tiles) = vectors_and_tiles(space, bare);
        let volume = volume_along(&bare.vectorised, &space.extents);
        let sums_lanes = bare.sums_lanes(space);
        let broadcast = [0, 1].map(|input| !bare.varies_along_lanes(space, input));
        let packed_vectors = [0, 1].map(|input| {
            let beside = space.orders[input].iter().filter(|axis| !bare.vectorised.contains(axis));
            let others = real(beside.map(|&axis| space.extents[axis]).product());
            match bare.vectorised.last() {
                Some(&last) if !broadcast[input] && space.moves(last, input) => others * vectors,
                _ if !broadcast[input] => others * vectors / real(tiles),
                _ => others / real(space.lanes),
            }
        });
        let is_cut = |&axis: &usize| !space.extents[axis].is_multiple_of(bare.lengths[axis]);
        Vectorisation {
            beside: (0..space.free).filter(|axis| !bare.vectorised.contains(axis)).collect(),
            sums_lanes,
            tiles: if sums_lanes { 1 } else { tiles },
            has_edge: bare.vectorised.last().is_some_and(is_cut),
            width: if sums_lanes { 1.0 } else { vectors / real(tiles) },
            updates: if sums_lanes { space.depth / volume * vectors } else { space.depth },
            chains: real(bare.chains(space)),
            broadcast,
            moves: [0, 1, OUTPUT].map(|operand| Moves::of(space, bare, operand)),
            packed_vectors,
        }
    }
}

/// The vectors, and the tiles, that cover the whole of the vectorised axes.
fn vectors_and_tiles(space: &IterationSpace, bare: &Tile) -> (f64, usize) {
    let Some(&last) = bare.vectorised.last() else { return (1.0, 1) };
    let (extent, length) = (space.extents[last], bare.lengths[last]);
    let inner = bare.vectorised_length() / length;
    let vectors = |length: usize| real((inner * length).div_ceil(space.lanes));
    (real(extent / length) * vectors(length) + vectors(extent % length), extent.div_ceil(length))
}
