//! About how many instructions it takes to move one vector of a tile from or to an operand.
//!
//! Code generation works this out exactly, which is too slow to do for every tile of a search.

use einsumc_ir::loops::OUTPUT;

use super::tile::Tile;
use super::work::Work;

#[derive(Clone, Copy)]
pub(super) struct Moves {
    /// Loads or stores, in place.
    pub accesses: f64,
    pub shuffles: f64,
    /// Loads in a pack, which is free to transpose.
    pub when_packing: f64,
}

impl Moves {
    pub fn of(work: &Work, tile: &Tile, operand: usize) -> Moves {
        // Transposing takes squares of this side, with one load for each 16 bytes of a vector.
        let side = (16 / work.packed_size()) as f64;
        let transposing = work.lanes as f64 / side;
        if !tile.varies_along_lanes(work, operand) {
            // Packing a broadcast input moves what lies next to each other in its tile.
            let has_adjacent_rows = tile.rows(work).any(|axis| work.stride(axis, operand) == 1);
            let when_packing = if has_adjacent_rows { 2.0 } else { transposing.max(2.0) };
            return Moves { accesses: 1.0, shuffles: 0.0, when_packing };
        }

        let gathering = pieces(work, tile, operand);
        let across = work.contiguous_axes(operand, |axis| !tile.run.contains(&axis));
        let reach = |lengths: &[usize]| across.iter().map(|&axis| lengths[axis] as f64).product();
        let (possible, unrolled): (f64, f64) = (reach(&work.extents), reach(&tile.lengths));
        let when_packing =
            if possible >= side { gathering.min(transposing + side / 2.0) } else { gathering };
        let may_transpose = operand != OUTPUT && !work.sums() && work.formula.parts() == 1;
        if may_transpose && side > 1.0 && unrolled >= side && gathering > transposing {
            // Rows past the last whole square are gathered.
            let accesses = transposing + unrolled % side / unrolled * (gathering - transposing);
            return Moves { accesses, shuffles: accesses - 1.0 + side.log2(), when_packing };
        }
        Moves { accesses: gathering, shuffles: gathering - 1.0, when_packing }
    }
}

/// The separate loads or stores in the average vector of the run.
fn pieces(work: &Work, tile: &Tile, operand: usize) -> f64 {
    let (lanes, run_length) = (work.lanes, tile.run_length());
    let vectors = run_length.div_ceil(lanes) as f64;
    let has_masks = work.target.has_masks();
    let (segment, next_axis) = first_segment(work, tile, operand);
    if segment == run_length || segment.is_multiple_of(lanes) {
        let in_last_vector = if has_masks { 1 } else { (run_length % lanes).count_ones().max(1) };
        return 1.0 + f64::from(in_last_vector - 1) / vectors;
    }

    let segments = (run_length / segment) as f64 / vectors;
    // The share of the segments that cross the end of a vector, or of an aligned piece of one.
    let alignment = 1 << segment.trailing_zeros();
    let straddling = 1.0 - f64::from(alignment) / lanes.min(segment.next_power_of_two()) as f64;
    let mut count = segments.max(1.0) + straddling * segments.min(1.0);
    if operand == OUTPUT && !has_masks {
        // A store takes only aligned powers of two.
        count = count.max(segments * (f64::from(segment.count_ones()) + straddling));
    }
    match next_axis.filter(|&axis| !work.moves(axis, operand) && segment.is_power_of_two()) {
        // One broadcast serves all the repeats of a segment.
        Some(repeating) => (count / tile.lengths[repeating] as f64).max(1.0),
        None => count,
    }
}

/// The run is made of equal segments, each contiguous or one element repeated. Returns their length
/// and the axis that steps from one to the next.
fn first_segment(work: &Work, tile: &Tile, operand: usize) -> (usize, Option<usize>) {
    let repeats = !work.moves(tile.run[0], operand);
    let mut length = 1;
    for &axis in &tile.run {
        if work.stride(axis, operand) != if repeats { 0 } else { length as isize } {
            return (length, Some(axis));
        }
        length *= tile.lengths[axis];
    }
    (length, None)
}
