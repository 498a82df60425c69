//! The axes that lie along the lanes, and the inputs that must be packed to be adjacent there.

use std::ops::Range;

use einsumc_ir::loops::{Axis, Formula, OUTPUT, Summation};

use crate::summation::{Axes, volume};

/// Fewer terms take less time one by one than a kernel for their width would take to generate.
const FEW_TERMS: usize = 2048;
/// Further axes along the lanes would make no tile wider.
const AMPLE_LANES: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Vectorisation {
    /// Neighbours in the arranged order. With none, each vector holds one cell.
    pub axes: Range<usize>,
    pub packed: [bool; 2],
}

impl Vectorisation {
    /// One or two. A round of several terms has to lie along the lanes.
    pub fn options(
        axes: &[Axis],
        summation: &Summation,
        formula: &Formula,
    ) -> (Vectorisation, Option<Vectorisation>) {
        let in_round = summation.axes.iter().filter(|axis| axis.round > 1).count();
        match in_round {
            0 => (Vectorisation::in_place(axes), Vectorisation::along_output(axes, formula)),
            _ => (Vectorisation::along(axes, axes.len() - in_round..axes.len()), None),
        }
    }

    /// The output's innermost axis, if no input has to be packed for it.
    pub fn in_place(axes: &[Axis]) -> Vectorisation {
        let innermost = innermost(axes).map(|last| Vectorisation::along(axes, last..last + 1));
        let scalar = Vectorisation { axes: 0..0, packed: [false; 2] };
        innermost.filter(|it| it.packed == [false; 2]).unwrap_or(scalar)
    }

    /// The output's innermost axes that the same inputs have, if that takes packing.
    fn along_output(axes: &[Axis], formula: &Formula) -> Option<Vectorisation> {
        let last = innermost(axes)?;
        // Packing the only input moves as many elements as the contraction does.
        if formula.inputs.len() < 2 {
            return None;
        }
        let (mut first, mut length) = (last, axes[last].extent);
        while first > 0
            && length < AMPLE_LANES
            && moves(&axes[first - 1]) == moves(&axes[last])
            && axes[first - 1].strides[OUTPUT] == length as isize
        {
            first -= 1;
            length *= axes[first].extent;
        }
        Some(Vectorisation::along(axes, first..last + 1)).filter(|it| it.packed != [false; 2])
    }

    fn along(all: &[Axis], axes: Range<usize>) -> Vectorisation {
        let packed = [0, 1].map(|input| {
            let mut next = isize::from(all[axes.end - 1].strides[input] != 0);
            !all[axes.clone()].iter().rev().all(|axis| {
                let follows = axis.strides[input] == next;
                next *= axis.extent as isize;
                follows
            })
        });
        Vectorisation { axes, packed }
    }

    /// Gives an input the strides of a dense copy with the lanes innermost, and returns the axes of
    /// the contraction that makes the copy.
    pub fn pack(&self, axes: &mut [Axis], input: usize) -> Axes {
        let others = (0..axes.len()).rev().filter(|position| !self.axes.contains(position));
        let (mut copied, mut next) = (Axes::new(), 1);
        for position in self.axes.clone().rev().chain(others) {
            let axis = &mut axes[position];
            if axis.strides[input] != 0 || self.axes.contains(&position) {
                copied.push(Axis { extent: axis.extent, strides: [axis.strides[input], 0, next] });
                axis.strides[input] = next;
                next *= axis.extent as isize;
            }
        }
        copied
    }
}

/// Whether each input moves along an axis.
pub(super) fn moves(axis: &Axis) -> [bool; 2] {
    [0, 1].map(|input| axis.strides[input] != 0)
}

/// The axis along which cells are adjacent, in a contraction that is worth vectorising.
fn innermost(axes: &[Axis]) -> Option<usize> {
    axes.iter().position(|axis| axis.strides[OUTPUT] == 1).filter(|_| volume(axes) > FEW_TERMS)
}
