//! Writes the chosen candidate down as a nest of the loop IR.

use einsumc_ir::Semiring;
use einsumc_ir::loops::*;
use einsumc_ir::tensor::Update;

use super::candidate::{Candidate, Packing, kernel_formula};
use super::prefetch;
use super::tuning::CACHE_LINE;
use super::work::Work;

pub(super) fn build(work: &Work, candidate: &Candidate, shares: &[usize], cycles: f64) -> Nest {
    let Candidate { tiling, blocks, .. } = candidate;
    let cuts = |lengths: &[usize], within: &[usize]| -> Vec<Cut> {
        let axes = candidate.loops.iter().rev().filter(|&&axis| lengths[axis] < within[axis]);
        axes.map(|&axis| Cut { axis, length: lengths[axis] }).collect()
    };
    let loops = cuts(blocks, shares);
    let builder = Builder { work, candidate, shares };

    let mut strides: Vec<[Stride; 3]> =
        work.axes.iter().map(|axis| axis.strides.map(Stride::linear)).collect();
    let (mut packs, mut scratch_bytes) = (Vec::new(), 0);
    for input in work.inputs() {
        let Some(packing) = tiling.packing(input) else { continue };
        let elements = builder.lay_out(input, packing, &mut strides);
        let depth =
            loops.iter().rposition(|cut| work.moves(cut.axis, input)).map_or(0, |last| last + 1);
        let kernel = builder.pack_kernel(input, packing, &strides);
        packs.push(Pack { input, depth, scratch_offset: scratch_bytes, kernel });
        scratch_bytes += (elements * work.packed_size).next_multiple_of(CACHE_LINE as usize);
    }

    let mut formula = kernel_formula(work, tiling.packs.each_ref().map(Option::is_some));
    formula.resumable |= loops.iter().any(|cut| work.is_summed(cut.axis));
    let order = tiling.sums.iter().chain(&candidate.sweep).rev();
    let axes =
        order.map(|&axis| builder.tiled_axis(axis, tiling.tile.lengths[axis], strides[axis]));
    let mut kernel = kernel(formula, axes.collect(), &tiling.tile.run, tiling.chains);
    kernel.prefetches = prefetch::for_kernel(work, candidate);

    Nest {
        contraction: Contraction { axes: work.axes.clone(), formula: work.formula.clone() },
        shares: cuts(shares, &work.extents),
        loops,
        packs,
        kernel,
        scratch_bytes,
        cycles: cycles as u64,
    }
}

struct Builder<'a> {
    work: &'a Work<'a>,
    candidate: &'a Candidate<'a>,
    shares: &'a [usize],
}

impl Builder<'_> {
    /// Gives an input the strides of its packed block, and returns that block's size in elements.
    fn lay_out(&self, input: usize, packing: &Packing, strides: &mut [[Stride; 3]]) -> usize {
        let Candidate { tiling, sweep, blocks, .. } = self.candidate;
        let lengths = &tiling.tile.lengths;
        let mut next = 1;
        for &axis in &packing.inside {
            strides[axis][input] = Stride { period: lengths[axis], inner: next as isize, outer: 0 };
            next = if tiling.tile.run.last() == Some(&axis) {
                packing.padded_run
            } else {
                next * lengths[axis]
            };
        }
        for &axis in tiling.sums.iter().chain(sweep).filter(|&&axis| self.work.moves(axis, input)) {
            strides[axis][input].outer = next as isize;
            next *= blocks[axis].div_ceil(lengths[axis]);
        }
        next
    }

    /// The copy follows the memory order of its source.
    fn pack_kernel(&self, input: usize, packing: &Packing, strides: &[[Stride; 3]]) -> Kernel {
        let work = self.work;
        let formula = Formula {
            inputs: [Input { conjugate: false, absorbing: false, ..work.formula.inputs[input] }]
                .into_iter()
                .collect(),
            output: work.formula.register_dtype(),
            arithmetic: work.formula.register_dtype(),
            semiring: Semiring::SumProduct,
            update: Update::Assign,
            resumable: false,
        };
        let repeated = packing.inside.iter().filter(|&&axis| !work.moves(axis, input));
        let axes = work.orders[input].iter().rev().chain(repeated).map(|&axis| {
            let strides =
                [Stride::linear(work.stride(axis, input)), Stride::linear(0), strides[axis][input]];
            let tiled = TiledAxis {
                summed: false,
                ..self.tiled_axis(axis, packing.tile.lengths[axis], strides)
            };
            match work.moves(axis, input) {
                true => tiled,
                false => TiledAxis { length: tiled.tile, varies: false, edge: 0, ..tiled },
            }
        });
        let mut kernel = kernel(formula, axes.collect(), &packing.tile.run, 1);
        kernel.prefetches = prefetch::for_pack(work, self.candidate, input, packing);
        kernel
    }

    fn tiled_axis(&self, axis: usize, tile: usize, strides: [Stride; 3]) -> TiledAxis {
        let (extent, length) = (self.work.extents[axis], self.candidate.blocks[axis]);
        let varies = !extent.is_multiple_of(length) || !self.shares[axis].is_multiple_of(length);
        TiledAxis {
            axis,
            summed: self.work.is_summed(axis),
            length,
            varies,
            tile,
            edge: extent % tile,
            strides,
        }
    }
}

fn kernel(formula: Formula, axes: Vec<TiledAxis>, run: &[usize], chains: usize) -> Kernel {
    let lanes =
        run.iter().filter_map(|&axis| axes.iter().position(|tiled| tiled.axis == axis)).collect();
    Kernel { formula, axes, lanes, chains, prefetches: Vec::new() }
}
