//! Long sums with a small result: parts of the sum go to partial results, which are then reduced.
//!
//! Threads can share the parts, and rounding errors grow with the length of a part. The number of
//! parts depends on the work alone.

use std::cmp::Reverse;

use einsumc_ir::loops::{Advance, Axis, Contraction, OUTPUT, Place};
use einsumc_ir::tensor::{ARENA_ALIGNMENT, Block};

use super::aligned;
use super::blocks::{Order, block_count, extent};
use super::builder::Builder;
use super::thresholds::{CELLS_PER_PARTIAL, MAX_PARTIAL_BYTES, MAX_PARTIALS};
use super::work::Work;
use crate::Result;

impl Builder<'_> {
    /// Adds the steps of a work without windows.
    pub fn contract(&mut self, work: Work) -> Result<()> {
        let wanted = self.partial_count(&work, work.rough_cycles(&self.resources.target));
        if wanted == 1 {
            return self.run_work(work);
        }
        let works = std::slice::from_ref(&work);
        let seams = seams(&work, self.resources.grain.partial_run_bytes);
        self.in_partials(works, &group(works, &seams, wanted), |builder, mut works| {
            builder.run_work(works.remove(0))
        })
    }

    fn run_work(&mut self, work: Work) -> Result<()> {
        let contraction = Contraction { axes: work.plain_axes(), formula: work.formula };
        self.run(contraction, work.places, work.resume)
    }

    /// The most partial results that pay, for a result that takes `cycles` to compute. It is a
    /// power of two, which divides evenly among the usual numbers of threads.
    pub fn partial_count(&self, work: &Work, cycles: f64) -> usize {
        let bytes = work.footprint(OUTPUT);
        if bytes > MAX_PARTIAL_BYTES as f64 || work.windows_of(OUTPUT).next().is_some() {
            return 1;
        }
        let grain = &self.resources.grain;
        let paying = cycles / grain.partial_cycles.max(bytes * grain.partial_cycles_per_byte);
        let fitting = self.temporary_budget() / aligned(bytes as usize);
        // Threads can share the cells of the result too, and that needs no second pass.
        let needed = MAX_PARTIALS as f64 / (work.cells(OUTPUT) / CELLS_PER_PARTIAL).max(1.0);
        1 << (paying.min(needed) as usize).min(fitting).clamp(1, MAX_PARTIALS).ilog2()
    }

    /// Sends the last work's result to a partial result for each block of `groups`, and reduces
    /// those. `body` adds the steps of one block.
    pub fn in_partials(
        &mut self,
        works: &[Work],
        groups: &[Block],
        mut body: impl FnMut(&mut Self, Vec<Work>) -> Result<()>,
    ) -> Result<()> {
        let (Some(last), false) = (works.last(), groups.is_empty()) else {
            return body(self, works.to_vec());
        };
        let count = block_count(works, groups);
        let strides = dense_strides(last);
        // Whole cache lines, so that no two threads write to the same one.
        let pitch = aligned(last.footprint(OUTPUT) as usize);
        self.with_temporary(count * pitch, |builder, partials| {
            builder.for_blocks(works, groups, Order::Any, |builder, mut block, pieces| {
                let mut place = partials.clone();
                let mut bytes = pitch as isize;
                for (piece, group) in pieces.iter().zip(groups).rev() {
                    place.offset += (piece.start / group.length) as isize * bytes;
                    place.advances.extend(piece.counter.map(|counter| Advance { counter, bytes }));
                    bytes *= block_count(works, &[*group]) as isize;
                }
                let last = &mut block[works.len() - 1];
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
            builder.run(Contraction { axes, formula: last.delivery() }, places, last.resume.clone())
        })
    }
}

/// A label that a sum may be cut along.
pub(super) struct Seam {
    /// Every group is a whole number of these.
    pub unit: Block,
    /// No group is shorter than this many positions.
    pub shortest: usize,
}

/// Cuts along some seams, outermost first, into no more than `wanted` groups.
pub(super) fn group(works: &[Work], seams: &[Seam], mut wanted: usize) -> Vec<Block> {
    let mut groups = Vec::new();
    for &Seam { unit, shortest } in seams {
        let extent = extent(works, unit.label);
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
fn seams(work: &Work, run_bytes: usize) -> Vec<Seam> {
    let larger = usize::from(work.cells(1) > work.cells(0));
    let mut summed: Vec<_> = work.axes.iter().filter(|axis| axis.strides[OUTPUT] == 0).collect();
    summed.sort_by_key(|axis| Reverse(axis.strides[larger].unsigned_abs()));
    let seams = summed.into_iter().map(|axis| {
        let stride = work.bytes(larger, axis.strides[larger]).unsigned_abs();
        let positions = |bytes: usize| bytes.checked_div(stride).unwrap_or(1).max(1);
        let unit = Block { label: axis.label, length: positions(run_bytes.min(ARENA_ALIGNMENT)) };
        Seam { unit, shortest: positions(run_bytes) }
    });
    seams.collect()
}

/// For each axis, its stride in a dense array that has the memory order of the result.
fn dense_strides(work: &Work) -> Vec<isize> {
    let mut order: Vec<_> = (0..work.axes.len()).collect();
    order.retain(|&index| work.axes[index].strides[OUTPUT] != 0);
    order.sort_by_key(|&index| work.axes[index].strides[OUTPUT].unsigned_abs());
    let mut strides = vec![0; work.axes.len()];
    let mut stride = 1;
    for index in order {
        strides[index] = stride;
        stride *= work.axes[index].extent as isize;
    }
    strides
}
