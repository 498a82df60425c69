//! Facts that follow from a program's data.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Access, Home, Label, Op, Program, Region, Value, ValueId};

/// Every arena offset is a multiple of this: a cache line, and the widest vector.
pub const ARENA_ALIGNMENT: usize = 64;

impl Program {
    #[inline]
    pub fn value(&self, id: ValueId) -> &Value {
        &self.values[id.index()]
    }

    #[inline]
    pub fn extent(&self, label: Label) -> usize {
        self.labels[label.index()].extent
    }

    /// The size of the arena that holds the intermediates.
    pub fn arena_bytes(&self) -> usize {
        let end = |value: &Value| match value.home {
            Home::Arena { offset } => offset.saturating_add(value.bytes()),
            _ => 0,
        };
        self.values.iter().map(end).max().unwrap_or(0)
    }

    /// The ops in order: those of each region together, and every other op alone.
    pub fn stages(&self) -> impl Iterator<Item = (Range<usize>, Option<&Region>)> {
        let mut regions = self.regions.iter().peekable();
        let mut next = 0;
        std::iter::from_fn(move || {
            let region = regions.next_if(|region| region.ops.start == next);
            let ops = region.map_or(next..next + 1, |region| region.ops.clone());
            next = ops.end;
            (ops.start < self.ops.len()).then_some((ops, region))
        })
    }
}

impl Value {
    /// The number of elements, or `usize::MAX` if that overflows.
    #[inline]
    pub fn element_count(&self) -> usize {
        self.shape.iter().fold(1, |count, &length| count.saturating_mul(length))
    }

    /// The size of the elements without any gaps, or `usize::MAX` if that overflows.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.element_count().saturating_mul(self.dtype.size())
    }
}

/// The strides of a dense tensor whose last axis is innermost. They saturate.
pub fn row_major_strides(shape: &[usize]) -> Vec<isize> {
    let mut strides = vec![0; shape.len()];
    let mut next = 1isize;
    for (stride, &length) in strides.iter_mut().zip(shape).rev() {
        *stride = next;
        next = next.saturating_mul(length.max(1).try_into().unwrap_or(isize::MAX));
    }
    strides
}

/// What an op is called in the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpKind {
    /// One input, and nothing summed.
    Permute,
    /// One input, and something summed.
    Reduce,
    /// Two inputs.
    Contract,
}

impl OpKind {
    pub const fn name(self) -> &'static str {
        match self {
            OpKind::Permute => "permute",
            OpKind::Reduce => "reduce",
            OpKind::Contract => "contract",
        }
    }
}

impl Op {
    pub fn kind(&self) -> OpKind {
        match self.inputs.len() {
            1 if self.summed_labels().is_empty() => OpKind::Permute,
            1 => OpKind::Reduce,
            _ => OpKind::Contract,
        }
    }

    /// The inputs, then the result.
    #[inline]
    pub fn accesses(&self) -> impl Iterator<Item = &Access> {
        self.inputs.iter().chain([&self.result])
    }

    /// Every label of the op, sorted.
    pub fn distinct_labels(&self) -> SmallVec<[Label; 16]> {
        distinct(self.accesses().flat_map(Access::labels))
    }

    /// The labels that the result lacks, sorted.
    pub fn summed_labels(&self) -> SmallVec<[Label; 16]> {
        let kept = self.result.distinct_labels();
        let labels = self.inputs.iter().flat_map(Access::labels);
        distinct(labels.filter(|label| kept.binary_search(label).is_err()))
    }
}

impl Access {
    /// The label of every term, repeats included.
    #[inline]
    pub fn labels(&self) -> impl Iterator<Item = Label> {
        self.indices.iter().flat_map(|index| &index.terms).map(|term| term.label)
    }

    /// Every label of the access, sorted.
    pub fn distinct_labels(&self) -> SmallVec<[Label; 16]> {
        distinct(self.labels())
    }

    /// Whether any index may fall outside its axis.
    pub fn has_padding(&self) -> bool {
        self.indices.iter().any(|index| index.padded)
    }

    /// Whether every axis has a label of its own and nothing more.
    pub fn is_permutation(&self) -> bool {
        self.indices.iter().all(|index| index.as_plain().is_some())
            && self.distinct_labels().len() == self.indices.len()
    }
}

fn distinct(labels: impl Iterator<Item = Label>) -> SmallVec<[Label; 16]> {
    let mut labels: SmallVec<[Label; 16]> = labels.collect();
    labels.sort_unstable();
    labels.dedup();
    labels
}
