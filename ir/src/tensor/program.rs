//! The data types of the tensor IR.

use std::ops::Range;

use smallvec::SmallVec;

use super::Coefficient;
use crate::{DType, Semiring};

/// Ops in the order that they run, from any number of inputs to one output or more.
///
/// A value is the reduction of all the ops that write it, and those come before any that reads it.
/// So the ops form a directed acyclic graph, and one that is moved later still reads the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Program {
    /// The type that every op computes in. Never `f16` or `bf16`, which compute in `f32`.
    pub arithmetic: DType,
    pub semiring: Semiring,
    /// How the result is combined with the output. Only a program with one result may scale it.
    pub update: Update,
    /// Indexed by [`Label`].
    pub labels: Vec<LabelInfo>,
    /// Indexed by [`ValueId`].
    pub values: Vec<Value>,
    pub ops: Vec<Op>,
    /// Disjoint runs of ops, in order.
    pub regions: Vec<Region>,
}

/// A loop variable: a dense index into a table of [`LabelInfo`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label(pub u32);

impl Label {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LabelInfo {
    /// Unique within its table.
    pub name: String,
    pub extent: usize,
}

/// An index into [`Program::values`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueId(pub u32);

impl ValueId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A tensor in memory.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    pub dtype: DType,
    pub shape: Vec<usize>,
    /// In elements, from the element whose indices are all zero.
    pub strides: Vec<isize>,
    pub home: Home,
    /// What the text calls it, if not by its home and number.
    pub name: Option<String>,
}

/// Where a value lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Home {
    Input {
        position: usize,
        conjugate: bool,
    },
    /// An intermediate, this many bytes into the arena.
    Arena {
        offset: usize,
    },
    Output {
        position: usize,
    },
}

/// Reduces, over every label that the result lacks, the combination of its inputs.
///
/// Cells of the result that several terms reach accumulate them, and cells that none reaches hold
/// the reduction's identity.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Op {
    /// At most two in a verified program. With none, each term is the empty product, 1.
    pub inputs: SmallVec<[Access; 2]>,
    pub result: Access,
    /// Multiplies each sum.
    pub coefficient: Coefficient,
    /// Whether the sums are reduced into what earlier ops wrote, and do not replace it.
    pub accumulates: bool,
}

impl Op {
    /// An op that assigns its result, unscaled.
    pub fn new(inputs: impl IntoIterator<Item = Access>, result: Access) -> Op {
        let inputs = inputs.into_iter().collect();
        Op { inputs, result, coefficient: Coefficient::ONE, accumulates: false }
    }
}

/// A value, and the position along each of its axes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Access {
    pub value: ValueId,
    pub indices: Vec<Index>,
    pub load: Load,
}

impl Access {
    pub fn new(value: ValueId, indices: Vec<Index>) -> Access {
        Access { value, indices, load: Load::Plain }
    }

    /// Reads the conjugate of what it read.
    pub fn conjugate(&mut self) {
        self.load = match self.load {
            Load::Plain => Load::Conjugate,
            Load::Conjugate => Load::Plain,
            Load::RealPart => Load::RealPart,
        };
    }

    /// Replaces each label by the one that `rename` gives for it.
    pub fn relabel(&mut self, mut rename: impl FnMut(Label) -> Label) {
        for term in self.indices.iter_mut().flat_map(|index| &mut index.terms) {
            term.label = rename(term.label);
        }
    }
}

/// What an op takes from each element that it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Load {
    Plain,
    Conjugate,
    /// Only for a `permute` from a complex value into a real one.
    RealPart,
}

/// A position along one axis: `offset + sum(coefficient * label)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Index {
    /// None for a fixed position, one for a label or a stride, two for a window (position first).
    pub terms: SmallVec<[Term; 2]>,
    pub offset: isize,
    /// Whether the position may fall outside the axis. There, a read gives the reduction's
    /// identity and a write is dropped.
    pub padded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term {
    /// Positive.
    pub coefficient: usize,
    pub label: Label,
}

impl Index {
    #[inline]
    pub fn plain(label: Label) -> Index {
        let terms = [Term { coefficient: 1, label }].into_iter().collect();
        Index { terms, offset: 0, padded: false }
    }

    pub fn fixed(position: isize) -> Index {
        Index { terms: SmallVec::new(), offset: position, padded: false }
    }

    /// The label, if this index is nothing more than one.
    #[inline]
    pub fn as_plain(&self) -> Option<Label> {
        match self.terms[..] {
            [Term { coefficient: 1, label }] if self.offset == 0 && !self.padded => Some(label),
            _ => None,
        }
    }
}

/// How a result is combined with what its destination holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Update {
    /// `out = result`
    #[default]
    Assign,
    /// `out = alpha * result`; the old output is never read.
    Scale,
    /// `out = alpha * result + beta * out`
    ScaleAdd,
    /// `out * 2^exponent = result`, with an [`Exponent`](super::Exponent) that the run counts. No
    /// op and no nest has this update: values are rescaled between ops.
    StripExponent,
}

/// A run of ops that executes a block of some labels at a time.
///
/// With large blocks this fuses a chain, whose intermediates then stay in cache; with blocks of
/// one it slices a network to fit in memory. Only the result of the last op outlives the region,
/// and it accumulates over the blocks of any label that it lacks. Every other value that the region
/// defines holds one block: its axes of a blocked label are as long as the block.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    pub ops: Range<usize>,
    /// Outermost first. A blocked label is never part of a window or a stride in the region.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    pub label: Label,
    /// The last block is shorter where this does not divide the label's extent.
    pub length: usize,
}
