//! A contraction with its axes merged and sorted, and the figures that every decision uses.

use std::cell::Cell;

use einsumc_ir::loops::{Axis, Contraction, Formula, OUTPUT, Summation, SummedAxis};
use smallvec::SmallVec;

use super::footprint::{Footprint, Pitch};
use super::tuning::*;
use crate::machine_model::{MachineModel, Transfer};
use crate::summation::arrange;
use crate::target::Target;

/// A length for each axis: a tile, a block or the whole.
pub(super) type Lengths = SmallVec<[usize; 16]>;
/// Some axes in an order, innermost first.
pub(super) type Order = SmallVec<[usize; 16]>;

pub(super) struct IterationSpace<'a> {
    /// As [`arrange`] leaves them.
    pub axes: Vec<Axis>,
    pub summation: Summation,
    /// The summed axes.
    pub sums: Order,
    /// How many blocks each sum is cut into.
    pub sum_blocks: f64,
    pub formula: &'a Formula,
    pub target: &'a Target,
    pub machine: &'a MachineModel,
    pub extents: Lengths,
    /// The number of free axes.
    pub free: usize,
    /// Elements in a vector.
    pub lanes: usize,
    /// The size of an element in a register, and in a packed block.
    pub packed_size: usize,
    /// As [`Formula::parts`].
    pub parts: usize,
    /// Bytes in an element of each operand, or zero.
    pub sizes: [usize; 3],
    /// The axes that each operand moves along, by stride.
    pub orders: [Order; 3],
    /// The same axes with their distances in bytes, as footprints want them.
    pub pitches: [Vec<Pitch>; 3],
    /// The memory that each operand covers.
    pub bytes: [f64; 3],
    /// The memory that passes through the caches before each operand is met again.
    pub whole_bytes: [f64; 3],
    /// Where each operand comes from, unless it stays in the L2 cache.
    pub sources: [Option<Transfer>; 3],
    /// The terms in each sum.
    pub depth: f64,
    /// How much costing the search has done. It counts axes, not time, so that every run agrees.
    pub effort: Cell<usize>,
}

impl<'a> IterationSpace<'a> {
    pub fn new(
        contraction: &'a Contraction,
        target: &'a Target,
        pieces: [usize; 3],
    ) -> IterationSpace<'a> {
        let formula = &contraction.formula;
        let (axes, summation) = arrange(&contraction.axes, formula);
        let order = |operand: usize| {
            let mut order: Order =
                (0..axes.len()).rev().filter(|&a| axes[a].strides[operand] != 0).collect();
            order.sort_by_key(|&axis| axes[axis].strides[operand].unsigned_abs());
            order
        };
        let free = axes.iter().take_while(|axis| !axis.is_summed()).count();
        let extents: Lengths = axes.iter().map(|axis| axis.extent).collect();
        let sizes = [0, 1, OUTPUT].map(|x| formula.dtype(x).map_or(0, |dtype| dtype.size()));
        let orders = [0, 1, OUTPUT].map(order);
        let pitches = [0, 1, OUTPUT].map(|operand| {
            let bytes = |axis: usize| axes[axis].strides[operand].unsigned_abs() * sizes[operand];
            orders[operand]
                .iter()
                .map(|&axis| Pitch { axis, bytes: bytes(axis) })
                .collect::<Vec<_>>()
        });
        let bytes =
            [0, 1, OUTPUT].map(|x| Footprint::along(&pitches[x], sizes[x], &extents).bytes());
        let whole_bytes = [0, 1, OUTPUT].map(|operand| bytes[operand] * pieces[operand] as f64);
        let packed_size = formula.register_dtype().size();
        let summed = extents[free..].iter().zip(&summation.axes);
        IterationSpace {
            sums: (free..axes.len()).rev().collect(),
            sum_blocks: real(summed.map(|(extent, axis)| extent.div_ceil(axis.block)).product()),
            summation,
            formula,
            target,
            machine: &target.machine,
            free,
            lanes: target.registers().lanes(formula),
            packed_size,
            parts: formula.parts(),
            sizes,
            orders,
            pitches,
            bytes,
            whole_bytes,
            sources: whole_bytes.map(|own| source(own, whole_bytes.iter().sum(), &target.machine)),
            effort: Cell::new(0),
            depth: volume(&extents[free..]),
            extents,
            axes: axes.into_vec(),
        }
    }

    pub fn inputs(&self) -> std::ops::Range<usize> {
        0..self.formula.inputs.len()
    }

    pub fn operands(&self) -> impl Iterator<Item = usize> + use<> {
        let by_inputs: [&[usize]; 3] = [&[OUTPUT], &[0, OUTPUT], &[0, 1, OUTPUT]];
        by_inputs[self.inputs().len()].iter().copied()
    }

    pub fn stride(&self, axis: usize, operand: usize) -> isize {
        self.axes[axis].strides[operand]
    }

    pub fn moves(&self, axis: usize, operand: usize) -> bool {
        self.stride(axis, operand) != 0
    }

    pub fn is_summed(&self, axis: usize) -> bool {
        axis >= self.free
    }

    /// The round and the block of a summed axis.
    pub fn summed(&self, axis: usize) -> SummedAxis {
        self.summation.axes[axis - self.free]
    }

    /// Whether tiles of this length leave an edge only at the end of an axis, as far as the blocks
    /// of the sum go.
    pub fn fits_sum_blocks(&self, axis: usize, length: usize) -> bool {
        let block = if self.is_summed(axis) { self.summed(axis).block } else { self.extents[axis] };
        block == self.extents[axis] || block.is_multiple_of(length)
    }

    pub fn has_sum(&self) -> bool {
        self.free < self.axes.len()
    }

    /// The input that covers more memory.
    pub fn larger_input(&self) -> usize {
        usize::from(self.bytes[1] > self.bytes[0])
    }

    /// The axes that are contiguous in `operand`, up to the first that is not `usable`.
    pub fn contiguous_axes(&self, operand: usize, usable: impl Fn(usize) -> bool) -> Order {
        let mut next_stride = 1;
        let follows = |&axis: &usize| {
            let follows = self.stride(axis, operand) == next_stride && usable(axis);
            next_stride = next_stride.wrapping_mul(self.extents[axis] as isize);
            follows
        };
        self.orders[operand].iter().copied().take_while(follows).collect()
    }
}

pub(super) fn volume(lengths: &[usize]) -> f64 {
    real(lengths.iter().product())
}

/// The positions of a box along some of its axes.
pub(super) fn volume_along(axes: &[usize], lengths: &[usize]) -> f64 {
    real(axes.iter().map(|&axis| lengths[axis]).product())
}

/// A count within a contraction's volume, which fits an `isize`: x86-64 converts those in one step.
pub(super) fn real(count: usize) -> f64 {
    count as isize as f64
}

/// No cost is NaN, and `f64::max` spends several instructions on that case.
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// For an operand of `own` bytes among `all`.
fn source(own: f64, all: f64, machine: &MachineModel) -> Option<Transfer> {
    let (l2, l3) = (machine.caches.l2 as f64, machine.caches.l3 as f64);
    if all <= L2_SHARE * l2 || own <= l2 / 8.0 {
        None
    } else if all <= l3 || own <= l3 / 8.0 {
        Some(machine.from_l3)
    } else {
        Some(machine.from_memory)
    }
}
