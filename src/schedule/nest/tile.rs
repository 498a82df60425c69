//! The register tiles worth considering.
//!
//! A tile lays a run of axes along its vectors, and unrolls other free axes as rows that share
//! loads. That covers the outer-product, lane-wise, dot and transposing tiles alike.

use einsumc_ir::loops::{Formula, OUTPUT};
use smallvec::{SmallVec, smallvec};

use super::tuning::*;
use super::work::{Lengths, Order, Work};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Tile {
    pub lengths: Lengths,
    /// The axes along the lanes. All but the last are whole.
    pub run: Order,
}

impl Tile {
    pub fn run_length(&self) -> usize {
        self.run.iter().map(|&axis| self.lengths[axis]).product()
    }

    pub fn sums_lanes(&self, work: &Work) -> bool {
        self.run.first().is_some_and(|&axis| work.is_summed(axis))
    }

    pub fn varies_along_lanes(&self, work: &Work, operand: usize) -> bool {
        self.run.iter().any(|&axis| work.moves(axis, operand))
    }

    /// The free axes that are unrolled and are not lanes.
    pub fn rows(&self, work: &Work) -> impl Iterator<Item = usize> {
        (0..work.free).filter(|axis| self.lengths[*axis] > 1 && !self.run.contains(axis))
    }

    /// Vectors of the output, or elements where the lanes are summed.
    pub fn cells(&self, work: &Work) -> usize {
        self.rows(work).map(|axis| self.lengths[axis]).product::<usize>() * self.width(work)
    }

    fn width(&self, work: &Work) -> usize {
        if self.sums_lanes(work) { 1 } else { self.run_length().div_ceil(work.lanes) }
    }
}

/// Registers for accumulators and loads.
pub(super) fn usable_registers(work: &Work, formula: &Formula) -> usize {
    work.target.vector_registers - if formula.is_plain() { 0 } else { TEMPORARIES }
}

/// The orders of axes that a run may follow, most promising first.
pub(super) fn directions(work: &Work) -> SmallVec<[Order; 8]> {
    let select = |operand: usize, keep: &dyn Fn(usize) -> bool| -> Order {
        work.orders[operand].iter().copied().filter(|&axis| keep(axis)).collect()
    };
    let mut directions: SmallVec<[Order; 8]> = smallvec![work.orders[OUTPUT].clone()];
    let mut add = |mut order: Order| {
        // Only as many axes as the widest tile can reach tell two directions apart.
        let mut length = 1;
        order.retain(|axis| {
            let reached = length < 2 * work.lanes;
            length *= work.extents[*axis];
            reached || length <= TILE_WIDTHS[TILE_WIDTHS.len() - 1] * work.lanes
        });
        if !order.is_empty() && !directions.iter().any(|known| known.starts_with(&order)) {
            directions.push(order);
        }
    };
    for input in work.inputs() {
        add(select(OUTPUT, &|axis| !work.moves(axis, 1 - input)));
        add(select(input, &|axis| work.is_summed(axis)));
        add(select(input, &|axis| !work.is_summed(axis)));
    }
    add((0..work.free).max_by_key(|&axis| work.extents[axis]).into_iter().collect());
    add((work.free..work.axes.len()).max_by_key(|&axis| work.extents[axis]).into_iter().collect());
    directions
}

/// The tiles without rows whose run follows `direction`, narrowest first.
pub(super) fn runs(work: &Work, direction: &[usize]) -> impl Iterator<Item = Tile> {
    let mut last_length = 0;
    TILE_WIDTHS.into_iter().filter_map(move |width| {
        let mut tile = Tile { lengths: smallvec![1; work.axes.len()], run: Order::new() };
        let mut room = width * work.lanes;
        for &axis in direction {
            tile.lengths[axis] = room.min(work.extents[axis]);
            room /= tile.lengths[axis];
            tile.run.push(axis);
            if room < 2 {
                break;
            }
        }
        (std::mem::replace(&mut last_length, tile.run_length()) != last_length).then_some(tile)
    })
}

/// Visits the lengths of the tiles that add rows to `bare` and fit in `registers`.
pub(super) fn for_each_tile(
    work: &Work,
    bare: &Tile,
    registers: usize,
    visit: &mut dyn FnMut(&[usize]),
) {
    if work.sums() {
        summing_rows(work, bare, registers, visit);
    } else {
        mapping_rows(work, bare, visit);
    }
}

/// Fills the registers with rows that only one input moves along, so that the other's loads are
/// shared. Rows of any kind then add accumulators, if there are too few to hide latency.
fn summing_rows(work: &Work, bare: &Tile, registers: usize, visit: &mut dyn FnMut(&[usize])) {
    let (width, parts) = (bare.width(work), work.parts);
    let most_rows = ((registers - LEAST_LOAD_REGISTERS) / (width * parts)).min(MOST_ROWS);
    if most_rows == 0 {
        return;
    }
    let own = [0, 1].map(|input| row_axes(work, bare, input, |axis| !work.moves(axis, 1 - input)));
    let widths = [0, 1].map(|input| if bare.varies_along_lanes(work, input) { width } else { 1 });
    // An input that lies along the lanes takes further rows only when its run has run out.
    let narrow = usize::from(widths[1] > widths[0] || bare.varies_along_lanes(work, 1));
    let wants_both = bare.varies_along_lanes(work, 1 - narrow)
        || bare.run.last().is_none_or(|&axis| bare.lengths[axis] == work.extents[axis]);
    let mut last_rows = 0;
    for wanted in 1..=if wants_both { most_rows } else { 1 } {
        let mut lengths = Lengths::from_slice(&bare.lengths);
        let rows = unroll(work, &mut lengths, &own[narrow], wanted);
        if std::mem::replace(&mut last_rows, rows) == rows {
            continue;
        }
        let fits = |&others: &usize| {
            let held = (rows * widths[narrow]).min(others * widths[1 - narrow]);
            others == 1 || rows * others * width * parts + held < registers
        };
        let others = (1..=most_rows / rows).rfind(fits).unwrap_or(1);
        let mut shorter = Lengths::from_slice(&lengths);
        let rows = rows * unroll(work, &mut lengths, &own[1 - narrow], others);
        if others > CHAINS_TO_HIDE_LATENCY {
            // Just enough rows are better than more where those would crowd the cache.
            unroll(work, &mut shorter, &own[1 - narrow], CHAINS_TO_HIDE_LATENCY);
            if shorter != lengths {
                visit(&shorter);
            }
        }
        visit(&lengths);

        let more = most_rows.min(CHAINS_TO_HIDE_LATENCY / (width * parts)) / rows;
        if more > 1 {
            let shared = row_axes(work, bare, OUTPUT, |axis| lengths[axis] == 1);
            if unroll(work, &mut lengths, &shared, more) > 1 {
                visit(&lengths);
            }
        }
    }
}

/// With nothing to sum, rows share the cost of a loop or a gather, or make squares to transpose.
fn mapping_rows(work: &Work, bare: &Tile, visit: &mut dyn FnMut(&[usize])) {
    let most_rows = MOST_MAPPED_VECTORS / bare.width(work);
    let mut visit_rows = |order: &[usize], wanted: usize| {
        let mut lengths = Lengths::from_slice(&bare.lengths);
        if unroll_exactly(work, &mut lengths, order, wanted.min(most_rows)) > 1 {
            visit(&lengths);
        }
    };
    visit_rows(&row_axes(work, bare, OUTPUT, |_| true), 4 / bare.width(work));
    for input in work.inputs() {
        visit_rows(&row_axes(work, bare, OUTPUT, |axis| !work.moves(axis, input)), 4);
        if bare.varies_along_lanes(work, input) {
            let across = work.contiguous_axes(input, |axis| !bare.run.contains(&axis));
            visit_rows(&across, 16 / work.packed_size);
            visit_rows(&across, CACHE_LINE as usize / work.sizes[input]);
        }
    }
    visit(&bare.lengths);
}

/// The free axes beside the run that `operand` moves along and `keep` accepts. They follow the
/// memory order of that operand or of the output, whichever is larger.
fn row_axes(work: &Work, tile: &Tile, operand: usize, keep: impl Fn(usize) -> bool) -> Order {
    let guide = if work.bytes[operand] > work.bytes[OUTPUT] { operand } else { OUTPUT };
    let is_row = |&axis: &usize| {
        !work.is_summed(axis)
            && work.moves(axis, operand)
            && keep(axis)
            && !tile.run.contains(&axis)
    };
    work.orders[guide].iter().copied().filter(is_row).collect()
}

/// The tiles that cover a length. Most axes are not unrolled, and a division is slow.
pub(super) fn tiles_in(length: usize, tile: usize) -> usize {
    if tile <= 1 { length } else { length.div_ceil(tile) }
}

/// Unrolls up to `wanted` positions along `order`, in tiles of about equal length.
fn unroll(work: &Work, lengths: &mut [usize], order: &[usize], wanted: usize) -> usize {
    unroll_by(work, lengths, order, wanted, |extent, room| extent.div_ceil(extent.div_ceil(room)))
}

/// Unrolls up to `wanted` positions along `order`, leaving whatever edge that does.
pub(super) fn unroll_exactly(
    work: &Work,
    lengths: &mut [usize],
    order: &[usize],
    wanted: usize,
) -> usize {
    unroll_by(work, lengths, order, wanted, usize::min)
}

fn unroll_by(
    work: &Work,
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
        lengths[axis] = cut(work.extents[axis], wanted / count);
        count *= lengths[axis];
        // Each further edge would double the code.
        if !work.extents[axis].is_multiple_of(lengths[axis]) {
            break;
        }
    }
    count
}
