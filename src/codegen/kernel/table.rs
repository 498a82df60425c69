//! The constant offsets of everything in one tile.

use einsumc_ir::loops::OUTPUT;
use smallvec::SmallVec;

use super::Emitter;
use crate::codegen::lanes::Lanes;

/// A vector of one operand: an offset in bytes, and the pattern of lanes from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub offset: isize,
    /// An index into [`Table::patterns`].
    pub pattern: usize,
}

/// One vector operation: a place in each operand.
pub(super) type Term = [Place; 3];

/// The part of a tile that lies along some of its axes.
#[derive(Default)]
pub(super) struct Table {
    pub patterns: Vec<Lanes>,
}

impl Table {
    pub fn intern(&mut self, lanes: Lanes) -> usize {
        self.patterns.iter().position(|known| *known == lanes).unwrap_or_else(|| {
            self.patterns.push(lanes);
            self.patterns.len() - 1
        })
    }
}

impl Emitter<'_> {
    /// The offsets of every combination of positions along `axes`, the first fastest.
    fn offsets(&self, axes: impl Iterator<Item = usize>) -> Vec<[isize; 3]> {
        let sizes = [0, 1, OUTPUT].map(|operand| self.size(operand) as isize);
        let mut offsets = vec![[0; 3]];
        for axis in axes {
            let (inner, strides) = (offsets.len(), &self.kernel.axes[axis].strides);
            for position in 1..self.lengths[axis] {
                let step = [0, 1, OUTPUT].map(|x| strides[x].offset(position) * sizes[x]);
                for earlier in 0..inner {
                    offsets.push([0, 1, OUTPUT].map(|x| offsets[earlier][x] + step[x]));
                }
            }
        }
        offsets
    }

    /// The unrolled positions along the free, or the summed, axes that are not lanes.
    pub(super) fn rows(&self, summed: bool) -> Vec<[isize; 3]> {
        let kernel = self.kernel;
        let is_row =
            |axis: &usize| kernel.axes[*axis].summed == summed && !kernel.lanes.contains(axis);
        self.offsets((0..kernel.axes.len()).rev().filter(is_row))
    }

    /// The run along the lanes, cut into vectors.
    pub(super) fn vectors(&self, table: &mut Table) -> Vec<Term> {
        let run = self.offsets(self.kernel.lanes.iter().copied());
        let place = |table: &mut Table, vector: &[[isize; 3]], operand: usize| {
            let offset = vector[0][operand];
            let mut offsets: SmallVec<_> = vector.iter().map(|at| at[operand] - offset).collect();
            // A short broadcast is the same load as a whole one.
            if operand != OUTPUT && offsets.iter().all(|&offset| offset == 0) {
                offsets.resize(self.lane_count(), 0);
            }
            Place { offset, pattern: table.intern(Lanes { size: self.size(operand), offsets }) }
        };
        run.chunks(self.lane_count())
            .map(|vector| [0, 1, OUTPUT].map(|operand| place(table, vector, operand)))
            .collect()
    }

    pub(super) fn lane_count(&self) -> usize {
        self.machine.vector_bytes() / self.algebra.element_bytes()
    }
}

pub(super) fn moved(term: &Term, by: &[isize; 3]) -> Term {
    std::array::from_fn(|x| Place { offset: term[x].offset + by[x], ..term[x] })
}
