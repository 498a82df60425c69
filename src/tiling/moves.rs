//! About how many instructions it takes to move one vector of a tile from or to an operand.
//!
//! Code generation works this out exactly, which is too slow to do for every tile of a search.

use einsumc_ir::loops::OUTPUT;

use super::space::{IterationSpace, Order, real, volume_along};
use super::tile::Tile;

/// For one operand and one choice of vectorised axes.
pub(super) enum Moves {
    Broadcast {
        /// The axis beside the lanes along which the operand is contiguous.
        adjacent: Option<usize>,
    },
    Vector {
        /// Loads or stores, if nothing is transposed.
        pieces: f64,
        /// The axes beside the lanes that are contiguous, if squares of them are worth transposing.
        across: Option<Order>,
        when_packing: f64,
    },
}

/// The instructions of one move in place.
#[derive(Clone, Copy)]
pub(super) struct Instructions {
    pub accesses: f64,
    pub shuffles: f64,
}

impl Moves {
    pub fn of(space: &IterationSpace, bare: &Tile, operand: usize) -> Moves {
        if !bare.varies_along_lanes(space, operand) {
            let is_adjacent = |&axis: &usize| space.stride(axis, operand) == 1;
            return Moves::Broadcast { adjacent: (0..space.free).find(is_adjacent) };
        }
        let (side, transposing) = squares(space);
        let pieces = pieces(space, bare, operand);
        if operand == OUTPUT || pieces <= transposing {
            return Moves::Vector { pieces, across: None, when_packing: pieces };
        }
        let across = space.contiguous_axes(operand, |axis| !bare.vectorised.contains(&axis));
        let when_packing = match volume_along(&across, &space.extents) >= side {
            true => pieces.min(transposing + side / 2.0),
            false => pieces,
        };
        let may_transpose = !space.has_sum() && space.parts == 1 && side > 1.0;
        Moves::Vector { pieces, across: may_transpose.then_some(across), when_packing }
    }

    pub fn in_place(&self, space: &IterationSpace, lengths: &[usize]) -> Instructions {
        let Moves::Vector { pieces, across, .. } = self else {
            return Instructions { accesses: 1.0, shuffles: 0.0 };
        };
        if let Some(across) = across {
            let ((side, transposing), unrolled) = (squares(space), volume_along(across, lengths));
            if unrolled >= side {
                // Rows past the last whole square are gathered.
                let accesses = transposing + unrolled % side / unrolled * (pieces - transposing);
                return Instructions { accesses, shuffles: accesses - 1.0 + side.log2() };
            }
        }
        Instructions { accesses: *pieces, shuffles: pieces - 1.0 }
    }

    /// Loads in a pack, which is free to transpose.
    pub fn when_packing(&self, space: &IterationSpace, lengths: &[usize]) -> f64 {
        match *self {
            Moves::Vector { when_packing, .. } => when_packing,
            // Packing a broadcast input moves what lies next to each other in its tile.
            Moves::Broadcast { adjacent: Some(axis) } if lengths[axis] > 1 => 2.0,
            Moves::Broadcast { .. } => squares(space).1.max(2.0),
        }
    }
}

/// The side of the squares that are transposed, and the loads of a vector: one for each 16 bytes.
fn squares(space: &IterationSpace) -> (f64, f64) {
    (16.0 / real(space.packed_size), real(space.machine.vector_bytes / 16))
}

/// The separate loads or stores in the average vector of a tile.
fn pieces(space: &IterationSpace, tile: &Tile, operand: usize) -> f64 {
    let (lanes, vectorised_length) = (space.lanes, tile.vectorised_length());
    let vectors = vectorised_length.div_ceil(lanes) as f64;
    let has_masks = space.target.has_masks();
    let (segment, next_axis) = first_segment(space, tile, operand);
    if segment == vectorised_length || segment.is_multiple_of(lanes) {
        let in_last_vector =
            if has_masks { 1 } else { (vectorised_length % lanes).count_ones().max(1) };
        return 1.0 + f64::from(in_last_vector - 1) / vectors;
    }

    let segments = (vectorised_length / segment) as f64 / vectors;
    // The share of the segments that cross the end of a vector, or of an aligned piece of one.
    let alignment = 1 << segment.trailing_zeros();
    let straddling = 1.0 - f64::from(alignment) / lanes.min(segment.next_power_of_two()) as f64;
    let mut count = segments.max(1.0) + straddling * segments.min(1.0);
    if operand == OUTPUT && !has_masks {
        // A store takes only aligned powers of two.
        count = count.max(segments * (f64::from(segment.count_ones()) + straddling));
    }
    match next_axis.filter(|&axis| !space.moves(axis, operand) && segment.is_power_of_two()) {
        // One broadcast serves all the repeats of a segment.
        Some(repeating) => (count / tile.lengths[repeating] as f64).max(1.0),
        None => count,
    }
}

/// The lanes are made of equal segments, each contiguous or one element repeated. Returns their length
/// and the axis that steps from one to the next.
fn first_segment(space: &IterationSpace, tile: &Tile, operand: usize) -> (usize, Option<usize>) {
    let repeats = !space.moves(tile.vectorised[0], operand);
    let mut length = 1;
    for &axis in &tile.vectorised {
        if space.stride(axis, operand) != if repeats { 0 } else { length as isize } {
            return (length, Some(axis));
        }
        length *= tile.lengths[axis];
    }
    (length, None)
}
