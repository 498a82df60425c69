//! Writes the chosen blocking down as a nest of the loop IR.

use einsumc_ir::loops::*;

use super::blocking::Blocking;
use super::micro_kernel::Packing;
use super::space::IterationSpace;
use super::tuning::CACHE_LINE;
use super::{prefetch, readahead, symmetry};

pub(super) fn build(
    space: &IterationSpace,
    blocking: &Blocking,
    shares: &[usize],
    cycles: f64,
    setting: Setting,
) -> Nest {
    let Blocking { micro_kernel, blocks, .. } = blocking;
    let contraction = Contraction { axes: space.axes.clone(), formula: space.formula.clone() };
    let triangle = symmetry::triangle(space, &contraction, blocking, cycles);
    let builder = Builder { space, blocking, shares, triangle };
    let loops =
        builder.cuts(blocks, |axis| blocks[axis] < shares[axis] || builder.is_in_triangle(axis));

    let mut strides: Vec<[Stride; 3]> =
        space.axes.iter().map(|axis| axis.strides.map(Stride::linear)).collect();
    let (mut packs, mut scratch_bytes) = (Vec::new(), 0);
    for input in space.inputs() {
        let Some(packing) = micro_kernel.packing(input) else { continue };
        let elements = builder.lay_out(input, packing, &mut strides);
        let depth =
            loops.iter().rposition(|cut| space.moves(cut.axis, input)).map_or(0, |last| last + 1);
        let kernel = builder.pack_kernel(input, packing, &strides);
        packs.push(Pack { input, depth, scratch_offset: scratch_bytes, kernel });
        scratch_bytes += (elements * space.packed_size).next_multiple_of(CACHE_LINE as usize);
    }

    let mut formula =
        space.formula.reading_packed(micro_kernel.packs.each_ref().map(Option::is_some));
    formula.resumable |= loops.iter().any(|cut| space.is_summed(cut.axis));
    let order = space.sums.iter().chain(&blocking.sweep).rev();
    let axes =
        order.map(|&axis| builder.tiled_axis(axis, micro_kernel.tile.lengths[axis], strides[axis]));
    let mut kernel = kernel(
        formula,
        axes.collect(),
        &micro_kernel.tile.vectorised,
        micro_kernel.tile.chains(space),
    );
    if space.target.has_prefetch() {
        kernel.prefetches = prefetch::for_kernel(space, blocking);
        kernel.readahead = readahead::for_kernel(space, blocking, &loops, &packs);
    }

    Nest {
        contraction,
        summation: space.summation.clone(),
        shares: builder.cuts(shares, |axis| shares[axis] < space.extents[axis]),
        loops,
        packs,
        kernel,
        triangle,
        registers: space.target.registers(),
        scratch_bytes,
        cycles: cycles as u64,
        setting,
    }
}

struct Builder<'a> {
    space: &'a IterationSpace<'a>,
    blocking: &'a Blocking<'a>,
    shares: &'a [usize],
    triangle: Option<Triangle>,
}

impl Builder<'_> {
    /// In the order of the loops, outermost first.
    fn cuts(&self, lengths: &[usize], is_cut: impl Fn(usize) -> bool) -> Vec<Cut> {
        let axes = self.blocking.loops.iter().rev().filter(|&&axis| is_cut(axis));
        axes.map(|&axis| Cut { axis, length: lengths[axis] }).collect()
    }

    fn is_in_triangle(&self, axis: usize) -> bool {
        self.triangle.is_some_and(|triangle| triangle.has(axis))
    }

    /// Gives an input the strides of its packed block, and returns that block's size in elements.
    fn lay_out(&self, input: usize, packing: &Packing, strides: &mut [[Stride; 3]]) -> usize {
        let Blocking { micro_kernel, sweep, blocks, .. } = self.blocking;
        let lengths = &micro_kernel.tile.lengths;
        let mut next = 1;
        for &axis in &packing.inside {
            strides[axis][input] = Stride { period: lengths[axis], inner: next as isize, outer: 0 };
            next = if micro_kernel.tile.vectorised.last() == Some(&axis) {
                packing.padded_length
            } else {
                next * lengths[axis]
            };
        }
        for &axis in
            self.space.sums.iter().chain(sweep).filter(|&&axis| self.space.moves(axis, input))
        {
            strides[axis][input].outer = next as isize;
            next *= blocks[axis].div_ceil(lengths[axis]);
        }
        next
    }

    /// The copy follows the memory order of its source.
    fn pack_kernel(&self, input: usize, packing: &Packing, strides: &[[Stride; 3]]) -> Kernel {
        let space = self.space;
        let formula = space.formula.packing(input);
        let repeated = packing.inside.iter().filter(|&&axis| !space.moves(axis, input));
        let axes = space.orders[input].iter().rev().chain(repeated).map(|&axis| {
            let strides = [
                Stride::linear(space.stride(axis, input)),
                Stride::linear(0),
                strides[axis][input],
            ];
            let tiled = TiledAxis {
                summed: false,
                round: 1,
                ..self.tiled_axis(axis, packing.tile.lengths[axis], strides)
            };
            match space.moves(axis, input) {
                true => tiled,
                false => TiledAxis { length: tiled.tile, varies: false, edge: 0, ..tiled },
            }
        });
        let mut kernel = kernel(formula, axes.collect(), &packing.tile.vectorised, 1);
        if space.target.has_prefetch() {
            kernel.prefetches = prefetch::for_pack(space, self.blocking, input, packing);
        }
        kernel
    }

    fn tiled_axis(&self, axis: usize, tile: usize, strides: [Stride; 3]) -> TiledAxis {
        let (extent, length) = (self.space.extents[axis], self.blocking.blocks[axis]);
        let varies = !extent.is_multiple_of(length)
            || !self.shares[axis].is_multiple_of(length)
            || self.is_in_triangle(axis);
        TiledAxis {
            axis,
            summed: self.space.is_summed(axis),
            length,
            varies,
            tile,
            edge: extent % tile,
            round: if self.space.is_summed(axis) { self.space.summed(axis).round } else { 1 },
            deferred: Deferred::Nothing,
            strides,
        }
    }
}

fn kernel(formula: Formula, axes: Vec<TiledAxis>, vectorised: &[usize], chains: usize) -> Kernel {
    let lanes = vectorised
        .iter()
        .filter_map(|&axis| axes.iter().position(|tiled| tiled.axis == axis))
        .collect();
    Kernel { formula, axes, lanes, chains, prefetches: Vec::new(), readahead: None }
}
