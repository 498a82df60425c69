//! The constant offsets of everything in one tile.

use std::ops::Add;

use einsumc_ir::loops::{Deferred, OUTPUT};
use smallvec::SmallVec;

use super::Emitter;
use crate::codegen::lanes::Lanes;

/// A distance from the start of a tile in one operand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Offset {
    pub bytes: isize,
    /// Positions along the kernel's first two axes, where their offsets are listed at run time.
    pub entries: [u8; 2],
}

impl Offset {
    pub fn plus(self, bytes: isize) -> Offset {
        Offset { bytes: self.bytes.wrapping_add(bytes), ..self }
    }
}

impl Add for Offset {
    type Output = Offset;

    fn add(self, other: Offset) -> Offset {
        let entries = [0, 1].map(|axis| self.entries[axis] + other.entries[axis]);
        Offset { bytes: self.bytes.wrapping_add(other.bytes), entries }
    }
}

/// A vector of one operand: an offset, and the pattern of lanes from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Location {
    pub offset: Offset,
    /// An index into [`Table::patterns`].
    pub pattern: usize,
}

/// One vector operation: a location in each operand.
pub(super) type Term = [Location; 3];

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
    fn offsets(&self, axes: impl Iterator<Item = usize>) -> Vec<[Offset; 3]> {
        let sizes = [0, 1, OUTPUT].map(|operand| self.size(operand) as isize);
        let mut offsets = vec![[Offset::default(); 3]];
        for axis in axes {
            let (inner, tiled) = (offsets.len(), &self.kernel.axes[axis]);
            for position in 1..self.lengths[axis] {
                let step = [0, 1, OUTPUT].map(|x| {
                    let mut step =
                        Offset::default().plus(tiled.strides[x].offset(position) * sizes[x]);
                    if matches!(tiled.deferred, Deferred::Offsets(operands) if operands[x]) {
                        step.entries[axis] = position as u8;
                    }
                    step
                });
                for earlier in 0..inner {
                    offsets.push([0, 1, OUTPUT].map(|x| offsets[earlier][x] + step[x]));
                }
            }
        }
        offsets
    }

    /// The unrolled positions along the free, or the summed, axes that are not lanes.
    pub(super) fn rows(&self, summed: bool) -> Vec<[Offset; 3]> {
        let kernel = self.kernel;
        let is_row =
            |axis: &usize| kernel.axes[*axis].summed == summed && !kernel.lanes.contains(axis);
        self.offsets((0..kernel.axes.len()).rev().filter(is_row))
    }

    /// The positions along the lanes, cut into vectors.
    pub(super) fn vectors(&self, table: &mut Table) -> Vec<Term> {
        let positions = self.offsets(self.kernel.lanes.iter().copied());
        let location = |table: &mut Table, vector: &[[Offset; 3]], operand: usize| {
            let offset = vector[0][operand];
            let mut offsets: SmallVec<_> =
                vector.iter().map(|at| at[operand].bytes - offset.bytes).collect();
            // A short broadcast is the same load as a whole one.
            if operand != OUTPUT && offsets.iter().all(|&offset| offset == 0) {
                offsets.resize(self.lane_count(), 0);
            }
            Location { offset, pattern: table.intern(Lanes { size: self.size(operand), offsets }) }
        };
        positions
            .chunks(self.lane_count())
            .map(|vector| [0, 1, OUTPUT].map(|operand| location(table, vector, operand)))
            .collect()
    }

    pub(super) fn lane_count(&self) -> usize {
        self.machine.vector_bytes() / self.algebra.element_bytes()
    }
}

pub(super) fn moved(term: &Term, by: &[Offset; 3]) -> Term {
    std::array::from_fn(|x| Location { offset: term[x].offset + by[x], ..term[x] })
}
