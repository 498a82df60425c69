//! Properties that follow from a program's data.

use std::ops::Range;

use smallvec::SmallVec;

use super::{
    Access, Block, Home, Label, Load, Op, Program, Region, Rescaling, Update, Value, ValueId,
};
use crate::{DType, Kind, kind_of};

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

    /// How many such blocks cover their label.
    pub fn block_count(&self, block: &Block) -> usize {
        self.extent(block.label).div_ceil(block.length)
    }

    /// The terms of an op in a region of these blocks. It is repeated for each block of a label
    /// that it lacks.
    pub fn terms(&self, op: &Op, blocks: &[Block]) -> f64 {
        let labels = op.distinct_labels();
        let lacked = blocks.iter().filter(|block| !labels.contains(&block.label));
        let extents = labels.iter().map(|&label| self.extent(label));
        extents.chain(lacked.map(|block| self.block_count(block))).map(|it| it as f64).product()
    }

    /// By position.
    pub fn inputs(&self) -> impl Iterator<Item = &Value> {
        self.values.iter().filter(|value| matches!(value.home, Home::Input { .. }))
    }

    /// By position.
    pub fn outputs(&self) -> impl Iterator<Item = &Value> {
        self.values.iter().filter(|value| value.is_output())
    }

    /// How an op's result is combined with its destination, besides [`Op::accumulates`].
    pub fn update_of(&self, op: &Op) -> Update {
        match self.value(op.result.value).home {
            _ if !op.coefficient.is_one() => Update::Scale,
            Home::Output { .. } if !self.strips_exponent() => self.update,
            _ => Update::Assign,
        }
    }

    pub fn strips_exponent(&self) -> bool {
        self.update == Update::StripExponent
    }

    /// Whether each block of a region has an exponent of its own. That takes blocks of one size, and a
    /// last op that only adds the share which the op before has written. In any other region nothing
    /// is rescaled.
    pub fn aligns(&self, region: &Region) -> bool {
        let [.., before, last] = &self.ops[region.ops.clone()] else { return false };
        self.strips_exponent()
            && last.kind() == OpKind::Permute
            && last.inputs[0].value == before.result.value
            && region.blocks.iter().all(|it| self.extent(it.label).is_multiple_of(it.length))
    }

    pub fn has_unscaled_region(&self) -> bool {
        !self.regions.iter().all(|region| self.aligns(region))
    }

    /// What is done to the result of a stage, given its last op.
    pub fn rescaling_after(&self, op: usize) -> Option<Rescaling> {
        let is_unrounded = |op: &Op| self.value(op.result.value).dtype == self.arithmetic;
        let is_last = !self.ops.get(op + 1).is_some_and(is_unrounded);
        (self.strips_exponent() && is_unrounded(&self.ops[op])).then_some(if is_last {
            Rescaling::Result
        } else {
            Rescaling::Whole
        })
    }

    /// Whether the elements that an op combines are the conjugates of those in memory.
    pub fn conjugates(&self, access: &Access) -> bool {
        let value = self.value(access.value);
        let is_conjugate = matches!(value.home, Home::Input { conjugate: true, .. });
        is_conjugate != (access.load == Load::Conjugate && kind_of(value.dtype) == Kind::Complex)
    }

    /// Whether there is one output, which the last op alone writes and does not scale.
    pub fn has_one_result(&self) -> bool {
        let mut writers = self.ops.iter().filter(|op| self.value(op.result.value).is_output());
        let is_last = |op: &Op| self.ops.last().is_some_and(|last| std::ptr::eq(op, last));
        writers.next().is_some_and(|op| is_last(op) && op.coefficient.is_one())
    }

    pub fn add_value(&mut self, value: Value) -> ValueId {
        self.values.push(value);
        ValueId(self.values.len() as u32 - 1)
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
    /// The bytes from a value's lowest element to its highest, counted from element zero.
    pub fn byte_span(&self) -> Range<isize> {
        if self.shape.contains(&0) {
            return 0..0;
        }
        let size = self.dtype.size() as isize;
        self.shape.iter().zip(&self.strides).fold(0..size, |span, (&extent, &stride)| {
            let reach = stride.saturating_mul(extent as isize - 1).saturating_mul(size);
            span.start.saturating_add(reach.min(0))..span.end.saturating_add(reach.max(0))
        })
    }

    /// A dense value whose last axis is innermost.
    pub fn row_major(dtype: DType, shape: Vec<usize>, home: Home) -> Value {
        Value { dtype, strides: row_major_strides(&shape), shape, home, name: None }
    }

    #[inline]
    pub fn is_output(&self) -> bool {
        matches!(self.home, Home::Output { .. })
    }

    #[inline]
    pub fn is_intermediate(&self) -> bool {
        matches!(self.home, Home::Arena { .. })
    }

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
    /// No input: every term is 1.
    Ones,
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
            OpKind::Ones => "ones",
            OpKind::Permute => "permute",
            OpKind::Reduce => "reduce",
            OpKind::Contract => "contract",
        }
    }
}

impl Op {
    pub fn kind(&self) -> OpKind {
        match self.inputs.len() {
            0 => OpKind::Ones,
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

    pub fn accesses_mut(&mut self) -> impl Iterator<Item = &mut Access> {
        self.inputs.iter_mut().chain([&mut self.result])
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
