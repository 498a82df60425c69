//! Writes down the offsets of a tile's rows, columns and terms.

use std::ops::Range;

use einsumc_ir::loops::{Axis, OUTPUT, Offsets, SumBlock, Summation, Sweep};
use smallvec::SmallVec;

use super::tile::Tile;

pub(super) fn sweep(tile: &Tile, summation: &Summation) -> Sweep {
    let kernel = &tile.kernel;
    let sizes = [0, 1, OUTPUT].map(|x| kernel.formula.dtype(x).map_or(0, |it| it.size() as isize));
    let spare = kernel.rows.tile + kernel.columns.tile;
    let mut lists = Lists { offsets: Vec::with_capacity(tile.offsets() + spare), sizes };

    let rows = lists.add([[0; 3]], tile.rows().iter().copied(), kernel.rows.tile);
    let last_piece = tile.lanes.extent - kernel.lanes.tile;
    let pieces = (0..tile.pieces())
        .map(|piece| moved([0; 3], &tile.lanes, last_piece.min(piece * kernel.lanes.tile), sizes));
    let columns = lists.add(pieces, tile.columns().iter().copied(), kernel.columns.tile);
    let blocks = lists.add_blocks(tile, summation);
    let outer =
        tile.outer().iter().map(|axis| (axis.extent, moved([0; 3], axis, 1, sizes))).collect();
    Sweep { kernel: kernel.clone(), outer, offsets: lists.offsets, rows, columns, blocks }
}

struct Lists {
    offsets: Vec<Offsets>,
    /// Of an element of each operand.
    sizes: [isize; 3],
}

impl Lists {
    /// Adds a list of `first`, repeated along `axes`, and filled up to whole tiles.
    fn add(
        &mut self,
        first: impl IntoIterator<Item = Offsets>,
        axes: impl Iterator<Item = Axis>,
        tile: usize,
    ) -> Range<usize> {
        let start = self.offsets.len();
        self.offsets.extend(first);
        for axis in axes {
            let end = self.offsets.len();
            for position in 1..axis.extent {
                for earlier in start..end {
                    self.offsets.push(moved(self.offsets[earlier], &axis, position, self.sizes));
                }
            }
        }
        let length = (self.offsets.len() - start).next_multiple_of(tile);
        self.offsets.resize(start + length, self.offsets[self.offsets.len() - 1]);
        start..start + length
    }

    /// Adds a list of terms for each block of the sum, in row-major order.
    fn add_blocks(&mut self, tile: &Tile, summation: &Summation) -> SmallVec<[SumBlock; 1]> {
        let (listed, vectorised) = summation.axes.split_at(tile.summed().len());
        // Innermost first, each with the length of its blocks. The lanes count as one axis.
        let lanes =
            if tile.sums_lanes() { tile.lanes } else { Axis { extent: 1, strides: [0; 3] } };
        let mut cuts = SmallVec::<[(Axis, usize); 8]>::new();
        cuts.push((lanes, vectorised.iter().map(|axis| axis.block).product()));
        cuts.extend(tile.summed().iter().copied().zip(listed.iter().rev().map(|axis| axis.block)));

        let mut starts = SmallVec::<[usize; 8]>::from_elem(0, cuts.len());
        let mut blocks = SmallVec::new();
        loop {
            let here = cuts.iter().zip(&starts);
            let first =
                here.clone().fold([0; 3], |sum, (cut, &at)| moved(sum, &cut.0, at, self.sizes));
            let mut axes = here.map(|(&(axis, block), &start)| Axis {
                extent: block.min(axis.extent - start),
                ..axis
            });
            let length = axes.next().map_or(1, |lanes| lanes.extent);
            blocks.push(SumBlock { terms: self.add([first], axes, 1), length });
            let has_next = starts.iter_mut().zip(&cuts).any(|(start, (axis, block))| {
                *start = if *start + block < axis.extent { *start + block } else { 0 };
                *start != 0
            });
            if !has_next {
                return blocks;
            }
        }
    }
}

fn moved(offsets: Offsets, axis: &Axis, position: usize, sizes: [isize; 3]) -> Offsets {
    [0, 1, OUTPUT].map(|x| offsets[x] + position as isize * axis.strides[x] * sizes[x])
}
