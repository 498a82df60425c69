//! Long sums with a small result: parts of the sum go to partial results, which are then reduced.
//!
//! Threads can share the parts, and rounding errors grow with the length of a part. The number of
//! parts depends on the op alone.

use std::cmp::Reverse;

use einsumc_ir::loops::{Advance, Axis, Contraction, OUTPUT, Place, aligned};
use einsumc_ir::tensor::{ARENA_ALIGNMENT, Block};
use einsumc_ir::{DType, Semiring};

use super::builder::Builder;
use super::placed_op::{PlacedOp, rough_cycles};
use super::strip_mining::{Order, block_count, extent};
use super::thresholds::{CELLS_PER_PARTIAL, GRAIN, Grain, MAX_PARTIAL_BYTES, MAX_PARTIALS};
use crate::error::Result;

/// Whether a contraction without windows is sure to be left whole.
pub(crate) fn is_one_nest(axes: &[Axis], arithmetic: DType) -> bool {
    let (mut terms, mut cells) = (1.0, [1.0; 3]);
    for axis in axes {
        terms *= axis.extent as f64;
        for (cells, _) in cells.iter_mut().zip(axis.strides).filter(|(_, stride)| *stride != 0) {
            *cells *= axis.extent as f64;
        }
    }
    let bytes = cells[OUTPUT] * arithmetic.size() as f64;
    let cycles = rough_cycles(terms, cells, arithmetic);
    terms == cells[OUTPUT] || paying_partials(&GRAIN, cells[OUTPUT], bytes, cycles) < 2
}

/// For a result of so many cells and bytes that takes `cycles` to compute.
fn paying_partials(grain: &Grain, cells: f64, bytes: f64, cycles: f64) -> usize {
    if bytes > MAX_PARTIAL_BYTES as f64 {
        return 1;
    }
    let paying = cycles / grain.partial_cycles.max(bytes * grain.partial_cycles_per_byte);
    // Threads can share the cells of the result too, and that needs no second pass.
    let needed = MAX_PARTIALS as f64 / (cells / CELLS_PER_PARTIAL).max(1.0);
    paying.min(needed) as usize
}

impl Builder<'_> {
    /// Adds the steps of an op without windows.
    pub fn contract(&mut self, placed: PlacedOp) -> Result<()> {
        if placed.formula.semiring == Semiring::LogSumExp {
            let blocks = self.log_sum_blocks(&placed);
            return self.for_blocks_of(placed, blocks, Self::run_placed);
        }
        let wanted = self.partial_count(&placed, placed.rough_cycles());
        if wanted == 1 {
            return self.run_placed(placed);
        }
        let placed_ops = std::slice::from_ref(&placed);
        let split_axes = split_axes(&placed, self.resources.grain.partial_run_bytes);
        self.in_partials(
            placed_ops,
            &group(placed_ops, &split_axes, wanted),
            |builder, mut placed_ops| builder.run_placed(placed_ops.remove(0)),
        )
    }

    fn run_placed(&mut self, placed: PlacedOp) -> Result<()> {
        match self.grouping(&placed) {
            Some(grouping) => self.run_in_groups(placed, grouping),
            None => self.run_as_one_nest(placed),
        }
    }

    pub fn run_as_one_nest(&mut self, placed: PlacedOp) -> Result<()> {
        let contraction = Contraction { axes: placed.plain_axes(), formula: placed.formula };
        self.run(contraction, placed.places, placed.resume, placed.coefficient)
    }

    /// The most partial results that pay, for a result that takes `cycles` to compute. It is a
    /// power of two, which divides evenly among the usual numbers of threads.
    pub fn partial_count(&self, placed: &PlacedOp, cycles: f64) -> usize {
        if placed.windows_of(OUTPUT).next().is_some() {
            return 1;
        }
        let (cells, bytes) = (placed.cells(OUTPUT), placed.footprint(OUTPUT));
        let fitting = self.temporary_budget() / aligned(bytes as usize);
        1 << paying_partials(&self.resources.grain, cells, bytes, cycles)
            .min(fitting)
            .max(1)
            .ilog2()
    }

    /// Sends the last op's result to a partial result for each block of `groups`, and reduces
    /// those. `body` adds the steps of one block.
    pub fn in_partials(
        &mut self,
        placed_ops: &[PlacedOp],
        groups: &[Block],
        mut body: impl FnMut(&mut Self, Vec<PlacedOp>) -> Result<()>,
    ) -> Result<()> {
        let (Some(last), false) = (placed_ops.last(), groups.is_empty()) else {
            return body(self, placed_ops.to_vec());
        };
        let count = block_count(placed_ops, groups);
        let strides = dense_strides(last);
        // Whole cache lines, so that no two threads write to the same one.
        let pitch = aligned(last.footprint(OUTPUT) as usize);
        self.with_temporary(count * pitch, |builder, partials| {
            builder.for_blocks(placed_ops, groups, Order::Any, |builder, mut block, pieces| {
                let mut place = partials.clone();
                let mut bytes = pitch as isize;
                for (piece, group) in pieces.iter().zip(groups).rev() {
                    place.offset += (piece.start / group.length) as isize * bytes;
                    place.advances.extend(piece.counter.map(|counter| Advance { counter, bytes }));
                    bytes *= block_count(placed_ops, &[*group]) as isize;
                }
                let last = &mut block[placed_ops.len() - 1];
                last.redirect(place);
                for (axis, &stride) in last.axes.iter_mut().zip(&strides) {
                    axis.strides[OUTPUT] = stride;
                }
                body(builder, block)
            })?;
            let across = (pitch / last.formula.arithmetic.size()) as isize;
            let mut axes = vec![Axis { extent: count, strides: [across, 0, 0] }];
            for (axis, &stride) in last.axes.iter().zip(&strides).filter(|(_, it)| **it != 0) {
                axes.push(Axis { extent: axis.extent, strides: [stride, 0, axis.strides[OUTPUT]] });
            }
            let places = [partials.clone(), Place::default(), last.places[OUTPUT].clone()];
            let delivery = Contraction { axes, formula: last.delivery() };
            builder.run(delivery, places, last.resume.clone(), last.coefficient)
        })
    }
}

/// A label that a sum may be cut along.
pub(super) struct SplitAxis {
    /// Every group is a whole number of these.
    pub unit: Block,
    /// No group is shorter than this many positions.
    pub shortest: usize,
}

/// Cuts along some axes, outermost first, into no more than `wanted` groups.
pub(super) fn group(
    placed_ops: &[PlacedOp],
    split_axes: &[SplitAxis],
    mut wanted: usize,
) -> Vec<Block> {
    let mut groups = Vec::new();
    for &SplitAxis { unit, shortest } in split_axes {
        let extent = extent(placed_ops, unit.label);
        let units = extent.div_ceil(unit.length);
        let most = wanted.min(extent.div_ceil(shortest)).min(units);
        // Equal groups share their nests, which is worth having fewer, if they are still many.
        let equal = (most.div_ceil(2).max(8)..=most).rfind(|&count| units.is_multiple_of(count));
        let length = units.div_ceil(equal.unwrap_or(most)).saturating_mul(unit.length);
        if length < extent {
            groups.push(Block { label: unit.label, length });
            wanted /= extent.div_ceil(length);
        }
    }
    groups
}

/// The summed labels, outermost in the larger input first. Groups start on its cache lines.
fn split_axes(placed: &PlacedOp, run_bytes: usize) -> Vec<SplitAxis> {
    let larger = usize::from(placed.cells(1) > placed.cells(0));
    let mut summed: Vec<_> = placed.axes.iter().filter(|axis| axis.strides[OUTPUT] == 0).collect();
    summed.sort_by_key(|axis| Reverse(axis.strides[larger].unsigned_abs()));
    let split_axes = summed.into_iter().map(|axis| {
        let stride = placed.bytes(larger, axis.strides[larger]).unsigned_abs();
        let positions = |bytes: usize| bytes.checked_div(stride).unwrap_or(1).max(1);
        let unit = Block { label: axis.label, length: positions(run_bytes.min(ARENA_ALIGNMENT)) };
        SplitAxis { unit, shortest: positions(run_bytes) }
    });
    split_axes.collect()
}

/// For each axis, its stride in a dense array that has the memory order of the result.
fn dense_strides(placed: &PlacedOp) -> Vec<isize> {
    let mut order: Vec<_> = (0..placed.axes.len()).collect();
    order.retain(|&index| placed.axes[index].strides[OUTPUT] != 0);
    order.sort_by_key(|&index| placed.axes[index].strides[OUTPUT].unsigned_abs());
    let mut strides = vec![0; placed.axes.len()];
    let mut stride = 1;
    for index in order {
        strides[index] = stride;
        stride *= placed.axes[index].extent as isize;
    }
    strides
}
