//! The register tiles worth considering.
//!
//! A tile lays some axes along its vectors, and unrolls other free axes as rows that share
//! loads. That covers the outer-product, lane-wise, dot and transposing tiles alike.

use einsumc_ir::loops::{Formula, OUTPUT};
use smallvec::{SmallVec, smallvec};

use super::space::{IterationSpace, Lengths, Order};
use super::tuning::*;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Tile {
    pub lengths: Lengths,
    /// The axes along the lanes. All but the last are whole.
    pub vectorised: Order,
}

impl Tile {
    pub fn vectorised_length(&self) -> usize {
        self.vectorised.iter().map(|&axis| self.lengths[axis]).product()
    }

    pub fn sums_lanes(&self, space: &IterationSpace) -> bool {
        self.vectorised.first().is_some_and(|&axis| space.is_summed(axis))
    }

    pub fn varies_along_lanes(&self, space: &IterationSpace, operand: usize) -> bool {
        self.vectorised.iter().any(|&axis| space.moves(axis, operand))
    }

    /// The free axes that are unrolled and are not lanes.
    pub fn rows(&self, space: &IterationSpace) -> impl Iterator<Item = usize> {
        (0..space.free).filter(|axis| self.lengths[*axis] > 1 && !self.vectorised.contains(axis))
    }

    /// Vectors of the output, or elements where the lanes are summed.
    pub fn cells(&self, space: &IterationSpace) -> usize {
        self.rows(space).map(|axis| self.lengths[axis]).product::<usize>() * self.width(space)
    }

    /// The accumulators that hold the partial sums of one cell.
    pub fn chains(&self, space: &IterationSpace) -> usize {
        match self.sums_lanes(space) {
            true => space.summation.vectors(&space.target.registers(), space.formula),
            false => space.summation.partial_sums(),
        }
    }

    fn width(&self, space: &IterationSpace) -> usize {
        if self.sums_lanes(space) { 1 } else { self.vectorised_length().div_ceil(space.lanes) }
    }
}

/// The orders of axes that the lanes may follow, most promising first.
pub(super) fn directions(space: &IterationSpace) -> SmallVec<[Order; 8]> {
    let select = |operand: usize, keep: &dyn Fn(usize) -> bool| -> Order {
        space.orders[operand].iter().copied().filter(|&axis| keep(axis)).collect()
    };
    let mut directions: SmallVec<[Order; 8]> = smallvec![space.orders[OUTPUT].clone()];
    let mut add = |mut order: Order| {
        // Only as many axes as the widest tile can reach tell two directions apart.
        let mut length = 1;
        order.retain(|axis| {
            let reached = length < 2 * space.lanes;
            length *= space.extents[*axis];
            reached || length <= TILE_WIDTHS[TILE_WIDTHS.len() - 1] * space.lanes
        });
        if !order.is_empty() && !directions.iter().any(|known| known.starts_with(&order)) {
            directions.push(order);
        }
    };
    for input in space.inputs() {
        add(select(OUTPUT, &|axis| !space.moves(axis, 1 - input)));
        add(select(input, &|axis| !space.is_summed(axis)));
    }
    add((0..space.free).max_by_key(|&axis| space.extents[axis]).into_iter().collect());
    let round = space.sums.iter().copied().filter(|&axis| space.summed(axis).round > 1);
    directions.extend(Some(round.collect()).filter(|round: &Order| !round.is_empty()));
    directions
}

/// The tiles without rows whose lanes follow `direction`, narrowest first.
pub(super) fn bare_tiles(
    space: &IterationSpace,
    direction: &[usize],
) -> impl Iterator<Item = Tile> {
    let mut last_length = 0;
    TILE_WIDTHS.into_iter().filter_map(move |width| {
        let mut tile = Tile { lengths: smallvec![1; space.axes.len()], vectorised: Order::new() };
        let sums_lanes = direction.first().is_some_and(|&axis| space.is_summed(axis));
        let mut room =
            if sums_lanes { rounds_in(space, direction, width)? } else { width * space.lanes };
        for &axis in direction {
            tile.lengths[axis] = room.min(space.extents[axis]);
            room /= tile.lengths[axis];
            tile.vectorised.push(axis);
            if room < 2 {
                break;
            }
        }
        (std::mem::replace(&mut last_length, tile.vectorised_length()) != last_length)
            .then_some(tile)
    })
}

/// The terms in a tile of `count` rounds, if the summation allows one.
fn rounds_in(space: &IterationSpace, direction: &[usize], count: usize) -> Option<usize> {
    let (round, last) = (space.summation.round(), direction[direction.len() - 1]);
    let is_whole_vectors = round.is_power_of_two() && round >= space.lanes;
    let repeats = is_whole_vectors
        && count * round <= MOST_UNROLLED_ROUNDS * space.lanes
        && space.fits_sum_blocks(last, count * space.summed(last).round);
    (count == 1 || repeats).then_some(count * round)
}

/// Visits the lengths of the tiles that add rows to `bare` and fit in the registers of a kernel
/// of `formula`.
pub(super) fn for_each_tile(
    space: &IterationSpace,
    bare: &Tile,
    formula: &Formula,
    visit: &mut dyn FnMut(&[usize]),
) {
    if space.has_sum() {
        summing_rows(space, bare, formula, visit);
    } else {
        mapping_rows(space, bare, visit);
    }
}

/// Fills the registers with rows that only one input moves along, so that the other's loads are
/// shared. Rows of any kind then add accumulators, if there are too few to hide latency.
fn summing_rows(
    space: &IterationSpace,
    bare: &Tile,
    formula: &Formula,
    visit: &mut dyn FnMut(&[usize]),
) {
    let (width, each) = (bare.width(space), space.parts * bare.chains(space));
    let registers = space.target.registers();
    let most_rows = (registers.for_accumulators(formula) / (width * each)).min(MOST_ROWS);
    if most_rows == 0 {
        return;
    }
    let own =
        [0, 1].map(|input| row_axes(space, bare, input, |axis| !space.moves(axis, 1 - input)));
    let widths = [0, 1].map(|input| if bare.varies_along_lanes(space, input) { width } else { 1 });
    // An input that lies along the lanes takes further rows only when its vectorised axes are whole.
    let narrow = usize::from(widths[1] > widths[0] || bare.varies_along_lanes(space, 1));
    let wants_both = bare.varies_along_lanes(space, 1 - narrow)
        || bare.vectorised.last().is_none_or(|&axis| bare.lengths[axis] == space.extents[axis]);
    let mut last_rows = 0;
    for wanted in 1..=if wants_both { most_rows } else { 1 } {
        let mut lengths = Lengths::from_slice(&bare.lengths);
        let rows = unroll(space, &mut lengths, &own[narrow], wanted);
        if std::mem::replace(&mut last_rows, rows) == rows {
            continue;
        }
        let fits = |&others: &usize| {
            let held = (rows * widths[narrow]).min(others * widths[1 - narrow]);
            others == 1 || rows * others * width * each + held < registers.for_tile(formula)
        };
        let others = (1..=most_rows / rows).rfind(fits).unwrap_or(1);
        let mut shorter = Lengths::from_slice(&lengths);
        let rows = rows * unroll(space, &mut lengths, &own[1 - narrow], others);
        if others > CHAINS_TO_HIDE_LATENCY {
            // Just enough rows are better than more where those would crowd the cache.
            unroll(space, &mut shorter, &own[1 - narrow], CHAINS_TO_HIDE_LATENCY);
            if shorter != lengths {
                visit(&shorter);
            }
        }
        visit(&lengths);

        let more = most_rows.min(CHAINS_TO_HIDE_LATENCY / (width * each)) / rows;
        if more > 1 {
            let shared = row_axes(space, bare, OUTPUT, |axis| lengths[axis] == 1);
            if unroll(space, &mut lengths, &shared, more) > 1 {
                visit(&lengths);
            }
        }
    }
}

/// With nothing to sum, rows share the cost of a loop or a gather, or make squares to transpose.
fn mapping_rows(space: &IterationSpace, bare: &Tile, visit: &mut dyn FnMut(&[usize])) {
    let most_rows = MOST_MAPPED_VECTORS / bare.width(space);
    let mut visit_rows = |order: &[usize], wanted: usize| {
        let mut lengths = Lengths::from_slice(&bare.lengths);
        if unroll_exactly(space, &mut lengths, order, wanted.min(most_rows)) > 1 {
            visit(&lengths);
        }
    };
    visit_rows(&row_axes(space, bare, OUTPUT, |_| true), 4 / bare.width(space));
    for input in space.inputs() {
        visit_rows(&row_axes(space, bare, OUTPUT, |axis| !space.moves(axis, input)), 4);
        if bare.varies_along_lanes(space, input) {
            let across = space.contiguous_axes(input, |axis| !bare.vectorised.contains(&axis));
            visit_rows(&across, 16 / space.packed_size);
            visit_rows(&across, CACHE_LINE as usize / space.sizes[input]);
        }
    }
    visit(&bare.lengths);
}

/// The free axes beside the lanes that `operand` moves along and `keep` accepts. They follow the
/// memory order of that operand or of the output, whichever is larger.
fn row_axes(
    space: &IterationSpace,
    tile: &Tile,
    operand: usize,
    keep: impl Fn(usize) -> bool,
) -> Order {
    let guide = if space.bytes[operand] > space.bytes[OUTPUT] { operand } else { OUTPUT };
    let is_row = |&axis: &usize| {
        !space.is_summed(axis)
            && space.moves(axis, operand)
            && keep(axis)
            && !tile.vectorised.contains(&axis)
    };
    space.orders[guide].iter().copied().filter(is_row).collect()
}

/// The tiles that cover a length. Most axes are not unrolled, and a division is slow.
pub(super) fn tiles_in(length: usize, tile: usize) -> usize {
    if tile <= 1 { length } else { length.div_ceil(tile) }
}

/// Unrolls up to `wanted` positions along `order`, in tiles of about equal length.
fn unroll(space: &IterationSpace, lengths: &mut [usize], order: &[usize], wanted: usize) -> usize {
    unroll_by(space, lengths, order, wanted, |extent, room| extent.div_ceil(extent.div_ceil(room)))
}

/// Unrolls up to `wanted` positions along `order`, leaving whatever edge that does.
fn unroll_exactly(
    space: &IterationSpace,
    lengths: &mut [usize],
    order: &[usize],
    wanted: usize,
) -> usize {
    unroll_by(space, lengths, order, wanted, usize::min)
}

fn unroll_by(
    space: &IterationSpace,
    lengths: &mut [usize],
    order: &[usize],
    wanted: usize,
    cut: impl Fn(usize, usize) -> usize,
) -> usize {
    let mut count = 1;
    for &axis in order {
        if wanted < 2 * count {
            break;
        }
        lengths[axis] = cut(space.extents[axis], wanted / count);
        count *= lengths[axis];
        // Each further edge would double the code.
        if !space.extents[axis].is_multiple_of(lengths[axis]) {
            break;
        }
    }
    count
}
