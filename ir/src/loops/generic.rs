//! A contraction on kernels that know no extent and no stride, and so serve every shape.
//!
//! As in a block-scatter matrix product, the position of each row, column and term in each operand
//! is read from a list of offsets. Only the lanes of a vector have to be adjacent.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Deferred, Formula, Kernel, OUTPUT, RegisterFile, Stride, TiledAxis};

/// A distance in bytes in each operand.
pub type Offsets = [isize; 3];

/// The axes of a generic kernel. Each of the first three has a list of offsets.
pub const ROWS: usize = 0;
pub const COLUMNS: usize = 1;
pub const TERMS: usize = 2;
pub const LANES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GenericNest {
    /// Copies of whole inputs into scratch memory, where `sweep` then reads them.
    pub packs: Vec<GenericPack>,
    pub sweep: Sweep,
    pub scratch_bytes: usize,
    /// The estimate for one thread.
    pub cycles: u64,
    /// How many of those a nest of its own would save.
    pub avoidable_cycles: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GenericPack {
    pub input: usize,
    /// In bytes.
    pub scratch_offset: usize,
    pub sweep: Sweep,
}

/// The calls of one kernel: for each position along `outer`, one for each block of the sum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sweep {
    pub kernel: GenericKernel,
    /// The extent and the strides of the free axes that no list covers.
    pub outer: SmallVec<[(usize, Offsets); 2]>,
    /// All the lists, one after another.
    pub offsets: Vec<Offsets>,
    /// Both are whole tiles. The last entry is repeated to make them so, and the last vector of an
    /// axis overlaps the one before it: a cell that is computed twice gets the same bits twice.
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// At least one.
    pub blocks: SmallVec<[SumBlock; 1]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SumBlock {
    pub terms: Range<usize>,
    /// Where the lanes are summed, each entry of `terms` starts this many adjacent ones.
    pub length: usize,
}

/// All that the code of a generic kernel depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct GenericKernel {
    pub formula: Formula,
    pub rows: GenericAxis,
    pub columns: GenericAxis,
    pub lanes: GenericAxis,
    pub sum: GenericSum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GenericAxis {
    /// Positions in one tile.
    pub tile: usize,
    /// Whether each input may move along it.
    pub moves: [bool; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GenericSum {
    Nothing,
    /// A round is one term, and the lanes are cells.
    Sequential,
    /// The lanes are a round.
    Interleaved {
        has_short_rounds: bool,
    },
}

impl GenericKernel {
    /// In the terms of every other kernel.
    pub fn describe(&self, registers: &RegisterFile) -> Kernel {
        let has = |operand: usize| self.formula.dtype(operand).is_some();
        let listed = |axis: usize, GenericAxis { tile, moves }| TiledAxis {
            axis,
            summed: axis == TERMS,
            length: tile,
            varies: true,
            tile,
            edge: 0,
            round: 1,
            strides: [Stride::linear(0); 3],
            deferred: Deferred::Offsets([moves[0] && has(0), moves[1] && has(1), axis != TERMS]),
        };
        let [a, b] = self.lanes.moves.map(|moves| Stride::linear(moves.into()));
        let mut lanes = TiledAxis {
            varies: false,
            strides: [a, b, Stride::linear(1)],
            deferred: Deferred::Nothing,
            ..listed(LANES, self.lanes)
        };
        let terms = listed(TERMS, GenericAxis { tile: 1, moves: [true; 2] });
        let mut axes = vec![listed(ROWS, self.rows), listed(COLUMNS, self.columns)];
        let mut chains = 1;
        match self.sum {
            GenericSum::Nothing => axes.push(lanes),
            GenericSum::Sequential => axes.extend([lanes, terms]),
            GenericSum::Interleaved { has_short_rounds } => {
                (lanes.summed, lanes.varies, lanes.round) = (true, true, lanes.tile);
                lanes.strides[OUTPUT] = Stride::linear(0);
                if has_short_rounds {
                    lanes.deferred = Deferred::Edge;
                }
                chains = lanes.tile.next_power_of_two().div_ceil(registers.lanes(&self.formula));
                axes.extend([terms, lanes]);
            }
        }
        let lanes = axes.iter().position(|tiled| tiled.axis == LANES).into_iter().collect();
        Kernel {
            formula: self.formula.clone(),
            axes,
            lanes,
            chains,
            prefetches: Vec::new(),
            readahead: None,
        }
    }
}

impl GenericNest {
    /// The packs' sweeps, and then the nest's own.
    pub fn sweeps(&self) -> impl Iterator<Item = &Sweep> {
        self.packs.iter().map(|pack| &pack.sweep).chain([&self.sweep])
    }

    pub fn list_bytes(&self) -> usize {
        self.sweeps().map(|sweep| sweep.offsets.capacity() * size_of::<Offsets>()).sum()
    }
}

impl Sweep {
    pub fn outer_count(&self) -> usize {
        self.outer.iter().map(|(extent, _)| extent).product()
    }

    /// The offsets of one of the positions along `outer`, whose first axis is the fastest.
    #[inline]
    pub fn locate(&self, mut position: usize) -> Offsets {
        let mut offsets = [0; 3];
        for (extent, strides) in &self.outer {
            let index = (position % extent) as isize;
            position /= extent;
            offsets = [0, 1, OUTPUT].map(|operand| offsets[operand] + index * strides[operand]);
        }
        offsets
    }
}
