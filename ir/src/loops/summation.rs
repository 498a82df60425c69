//! Which terms of a cell are added in which order. Nothing else about a nest can change a bit.

use smallvec::SmallVec;

use super::{Formula, RegisterFile};

/// The order of a sum, given summed axes that are listed outermost first.
///
/// The terms are cut into *blocks*, and each block into *rounds*. Both are boxes, and both are
/// visited in row-major order. Term `n` of every round goes to partial sum `n`, which starts from
/// the identity. After a block's last round the upper half of the partial sums is added to the lower
/// half until one is left, and that is added to the sum of the earlier blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Summation {
    /// One for each summed axis.
    pub axes: SmallVec<[SummedAxis; 4]>,
}

/// The lengths of a round and of a block along one axis. The last of each may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SummedAxis {
    /// Above 1 only if the round takes all of every axis further in.
    pub round: usize,
    /// A multiple of `round`, or the whole axis.
    pub block: usize,
}

impl Summation {
    /// The terms in a whole round.
    pub fn round(&self) -> usize {
        self.axes.iter().map(|axis| axis.round).product()
    }

    /// A power of two, so that vectors of any width add them up alike. Some may get no term.
    pub fn partial_sums(&self) -> usize {
        self.round().next_power_of_two()
    }

    /// The accumulators that hold a cell's partial sums, if its terms lie along the lanes.
    pub fn vectors(&self, registers: &RegisterFile, formula: &Formula) -> usize {
        self.partial_sums().div_ceil(registers.lanes(formula))
    }
}
