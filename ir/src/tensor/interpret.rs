//! The meaning of the tensor IR, as plain loops.
//!
//! This is the oracle that generated code is tested against, and what runs a plan where executable
//! memory is refused.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::scalar::{Scalar, combine, identity, loader, reduce, with_scalar};
use super::{Access, Block, Exponent, Home, Label, Op, Program, Region, Rescaling, Update, Value};
use crate::Semiring;

/// Runs a verified program. Only the bytes of the outputs' elements are written.
pub fn interpret(program: &Program, call: Call<'_>) -> Result<(), InterpretError> {
    interpret_stripping(program, call, &mut Exponent::default())
}

/// The same, and if the program strips exponents, counts them.
pub fn interpret_stripping(
    program: &Program,
    call: Call<'_>,
    exponent: &mut Exponent,
) -> Result<(), InterpretError> {
    check_buffers(program, &call)?;
    *exponent =
        with_scalar!(program.arithmetic, T => Interpreter::<T>::run(program, call, *exponent))?;
    Ok(())
}

/// The data of one run. Elements are in native byte order, and need no alignment.
pub struct Call<'a> {
    /// By position.
    pub inputs: &'a [Source<'a>],
    pub outputs: Vec<Destination<'a>>,
    /// One element of the program's arithmetic type, at the start. Read only if the update has it.
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
    /// Polled every few thousand terms.
    pub cancelled: &'a AtomicBool,
}

/// An input's memory.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub bytes: &'a [u8],
    /// Where in `bytes` the element whose indices are all zero starts.
    pub origin: usize,
}

/// An output's memory.
#[derive(Debug)]
pub struct Destination<'a> {
    pub bytes: &'a mut [u8],
    /// Where in `bytes` the element whose indices are all zero starts.
    pub origin: usize,
}

/// Why a run did not finish.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InterpretError {
    /// The buffer of this input, or else of an output, is missing or too short.
    Buffer { input: Option<usize> },
    /// The arena could not be allocated.
    Memory { bytes: usize },
    /// The caller asked to stop. The output may be partly written.
    Cancelled,
}

impl fmt::Display for InterpretError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Buffer { input: Some(input) } => write!(f, "input {input} leaves its buffer"),
            Self::Buffer { input: None } => write!(f, "an output leaves its buffer"),
            Self::Memory { bytes } => write!(f, "cannot allocate {bytes} bytes for intermediates"),
            Self::Cancelled => write!(f, "cancelled"),
        }
    }
}

impl std::error::Error for InterpretError {}

fn check_buffers(program: &Program, call: &Call<'_>) -> Result<(), InterpretError> {
    for value in &program.values {
        let (input, buffer) = match value.home {
            Home::Input { position, .. } => (Some(position), call.inputs.get(position).copied()),
            Home::Output { position } => {
                let output = call.outputs.get(position);
                (None, output.map(|output| Source { bytes: output.bytes, origin: output.origin }))
            }
            Home::Arena { .. } => continue,
        };
        if !buffer.is_some_and(|buffer| fits(value, buffer)) {
            return Err(InterpretError::Buffer { input });
        }
    }
    Ok(())
}

fn fits(value: &Value, buffer: Source<'_>) -> bool {
    if value.shape.contains(&0) {
        return true;
    }
    let size = value.dtype.size() as i128;
    let (mut start, mut end) = (buffer.origin as i128, buffer.origin as i128 + size);
    for (&length, &stride) in value.shape.iter().zip(&value.strides) {
        let reach = (length - 1) as i128 * stride as i128 * size;
        start += reach.min(0);
        end += reach.max(0);
    }
    start >= 0 && end <= buffer.bytes.len() as i128
}

/// Terms are reduced in order in runs of this length, and the runs pairwise.
const RUN_LENGTH: usize = 32;

/// How many terms pass between two looks at the cancellation flag.
const POLL_INTERVAL: usize = 1 << 14;

struct Interpreter<'a, T> {
    program: &'a Program,
    call: Call<'a>,
    arena: Vec<u8>,
    alpha: T,
    beta: T,
    exponent: Exponent,
    /// By label: the positions that ops now visit, which in a region are one block.
    ranges: Vec<Range<usize>>,
    /// By label: the position of the term at hand. Between ops, the start of its range.
    positions: Vec<usize>,
    /// By value: whether it holds only the current block.
    holds_block: Vec<bool>,
    terms_since_poll: usize,
}

/// What an op does with the cell that a sum belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Write {
    /// No other sum reaches the cell.
    Replace,
    /// The cell was cleared, and gathers any number of sums.
    Accumulate,
}

impl<'a, T: Scalar> Interpreter<'a, T> {
    fn run(
        program: &'a Program,
        call: Call<'a>,
        exponent: Exponent,
    ) -> Result<Exponent, InterpretError> {
        let bytes = program.arena_bytes();
        let mut arena = Vec::new();
        arena.try_reserve_exact(bytes).map_err(|_| InterpretError::Memory { bytes })?;
        arena.resize(bytes, 0);
        let load = loader::<T>(program.arithmetic);
        let mut interpreter = Interpreter {
            program,
            arena,
            alpha: load(&call.alpha),
            beta: load(&call.beta),
            exponent,
            call,
            ranges: program.labels.iter().map(|label| 0..label.extent).collect(),
            positions: vec![0; program.labels.len()],
            holds_block: vec![false; program.values.len()],
            terms_since_poll: POLL_INTERVAL,
        };
        for (ops, region) in program.stages() {
            interpreter.run_stage(ops, region)?;
        }
        Ok(interpreter.exponent)
    }

    fn run_stage(
        &mut self,
        ops: Range<usize>,
        region: Option<&Region>,
    ) -> Result<(), InterpretError> {
        let program = self.program;
        let Some((last, others)) = program.ops[ops.clone()].split_last() else { return Ok(()) };
        let blocks = region.map_or(&[][..], |region| &region.blocks);
        let aligns = region.is_some_and(|region| program.aligns(region));
        for op in others {
            self.holds_block[op.result.value.index()] = true;
        }
        let kept = last.result.distinct_labels();
        let is_kept = |block: &Block| kept.binary_search(&block.label).is_ok();
        let write = match !aligns && blocks.iter().all(is_kept) {
            true => self.prepare(last)?,
            false => self.clear(last)?,
        };
        // If the last op has no terms, nothing reads the slices, however many there are.
        let mut has_slice = !self.is_empty(last);
        for block in blocks {
            self.enter_block(block, 0);
        }
        while has_slice {
            self.poll(1)?;
            for op in others {
                let write = self.prepare(op)?;
                self.run_op(op, write)?;
                self.rescale(op, aligns.then_some(Rescaling::Slice));
            }
            if aligns {
                self.align(last);
            }
            self.run_op(last, write)?;
            has_slice = self.next_block(blocks);
        }
        for block in blocks {
            self.ranges[block.label.index()] = 0..self.program.extent(block.label);
        }
        self.rescale(last, program.rescaling_after(ops.end - 1));
        Ok(())
    }

    fn rescale(&mut self, op: &Op, rescaling: Option<Rescaling>) {
        let Some(rescaling) = rescaling else { return };
        let value = self.program.value(op.result.value);
        let mut exponent = self.exponent;
        exponent.rescale(rescaling, value.dtype, self.elements(value));
        self.exponent = exponent;
    }

    /// Before the op that adds a slice's share to the sum.
    fn align(&mut self, op: &Op) {
        let [share, sum] = [&op.inputs[0], &op.result].map(|it| self.program.value(it.value));
        let (mut exponent, mut copy) = (self.exponent, self.elements(share).to_vec());
        exponent.align(sum.dtype, &mut copy, self.elements(sum));
        self.elements(share).copy_from_slice(&copy);
        self.exponent = exponent;
    }

    /// Of a dense value that is no input.
    fn elements(&mut self, value: &Value) -> &mut [u8] {
        let (bytes, origin) = self.memory(value);
        bytes.get_mut(origin..origin + value.bytes()).unwrap_or_default()
    }

    fn enter_block(&mut self, block: &Block, start: usize) {
        let end = start.saturating_add(block.length).min(self.program.extent(block.label));
        self.ranges[block.label.index()] = start..end;
        self.positions[block.label.index()] = start;
    }

    fn next_block(&mut self, blocks: &[Block]) -> bool {
        blocks.iter().rev().any(|block| {
            let end = self.ranges[block.label.index()].end;
            let more = end < self.program.extent(block.label);
            self.enter_block(block, if more { end } else { 0 });
            more
        })
    }

    /// Steps the labels like an odometer. After the last position they are back at the first.
    fn next_position(&mut self, labels: &[Label]) -> bool {
        labels.iter().rev().any(|label| {
            let (range, position) = (&self.ranges[label.index()], self.positions[label.index()]);
            let more = position + 1 < range.end;
            self.positions[label.index()] = if more { position + 1 } else { range.start };
            more
        })
    }

    /// Clears the op's result, unless the op reaches each of its cells exactly once.
    fn prepare(&mut self, op: &Op) -> Result<Write, InterpretError> {
        let shape = &self.program.value(op.result.value).shape;
        let spans_axes = (op.result.labels().zip(shape))
            .all(|(label, &length)| self.ranges[label.index()].len() == length);
        if op.result.is_permutation() && spans_axes && !self.is_empty(op) && !op.accumulates {
            return Ok(Write::Replace);
        }
        self.clear(op)
    }

    fn is_empty(&self, op: &Op) -> bool {
        let mut labels = op.accesses().flat_map(Access::labels);
        labels.any(|label| self.ranges[label.index()].is_empty())
    }

    /// Gives every cell of an op's result what it holds if no term reaches it.
    fn clear(&mut self, op: &Op) -> Result<Write, InterpretError> {
        if op.accumulates {
            return Ok(Write::Accumulate);
        }
        let value = self.program.value(op.result.value);
        for cell in 0..value.element_count() {
            self.poll(1)?;
            let (mut rest, mut offset) = (cell, 0);
            for (&length, &stride) in value.shape.iter().zip(&value.strides).rev() {
                offset += (rest % length) as isize * stride;
                rest /= length;
            }
            let cleared = match self.program.update_of(op) {
                Update::ScaleAdd => self.beta.times(self.load(value, offset)),
                _ => identity(self.program.semiring),
            };
            self.store(value, offset, cleared);
        }
        Ok(Write::Accumulate)
    }

    fn run_op(&mut self, op: &Op, write: Write) -> Result<(), InterpretError> {
        if self.is_empty(op) {
            return Ok(());
        }
        let value = self.program.value(op.result.value);
        let (update, arithmetic) = (self.program.update_of(op), self.program.arithmetic);
        let alpha = match op.coefficient.is_one() {
            true => self.alpha,
            false => loader::<T>(arithmetic)(&op.coefficient.to_bytes(arithmetic)),
        };
        let kept = op.result.distinct_labels();
        let mut summed = op.summed_labels();
        summed.sort_by_key(|label| self.ranges[label.index()].len());
        let inner = summed.pop();
        let readers: Vec<_> = op.inputs.iter().map(|input| self.reader(input, inner)).collect();
        let mut sum = PairwiseSum::new(self.program.semiring);
        loop {
            self.poll(1)?;
            if let Some(offset) = self.locate(&op.result) {
                self.add_terms(&readers, &summed, inner, &mut sum)?;
                let mut result = sum.finish();
                if update != Update::Assign {
                    result = alpha.times(result);
                }
                if write == Write::Accumulate {
                    result = reduce(self.program.semiring, self.load(value, offset), result);
                } else if update == Update::ScaleAdd {
                    result = result.plus(self.beta.times(self.load(value, offset)));
                }
                self.store(value, offset, result);
            }
            if !self.next_position(&kept) {
                return Ok(());
            }
        }
    }

    /// Adds to `sum` the terms at every position of `outer` and `inner`.
    fn add_terms(
        &mut self,
        readers: &[Reader<'_, T>],
        outer: &[Label],
        inner: Option<Label>,
        sum: &mut PairwiseSum<T>,
    ) -> Result<(), InterpretError> {
        let Some(inner) = inner else {
            sum.add(self.term(readers, [None; 2]));
            return Ok(());
        };
        let range = self.ranges[inner.index()].clone();
        loop {
            for start in range.clone().step_by(RUN_LENGTH) {
                self.poll(RUN_LENGTH)?;
                sum.add(self.reduce_run(readers, inner, start..range.end.min(start + RUN_LENGTH)));
            }
            self.positions[inner.index()] = range.start;
            if !self.next_position(outer) {
                return Ok(());
            }
        }
    }

    fn reduce_run(&mut self, readers: &[Reader<'_, T>], inner: Label, run: Range<usize>) -> T {
        let semiring = self.program.semiring;
        let mut total = identity(semiring);
        let mut offsets = [None; 2];
        for position in run {
            self.positions[inner.index()] = position;
            for (offset, reader) in offsets.iter_mut().zip(readers) {
                *offset = match (*offset, reader.step) {
                    (Some(previous), Some(step)) => Some(previous + step),
                    _ => self.locate(reader.access),
                };
            }
            total = reduce(semiring, total, self.term(readers, offsets));
        }
        total
    }

    /// The term at the current position, given the offsets that the caller already knows.
    fn term(&self, readers: &[Reader<'_, T>], offsets: [Option<isize>; 2]) -> T {
        let semiring = self.program.semiring;
        let mut term = None;
        for (reader, offset) in readers.iter().zip(offsets) {
            let element = match offset.or_else(|| self.locate(reader.access)) {
                Some(offset) => (reader.load)(self.bytes_at(reader.value, offset)),
                None => identity(semiring),
            };
            if reader.absorbs && element == identity(semiring) {
                return element;
            }
            let element = if reader.conjugates { element.conjugate() } else { element };
            term = Some(term.map_or(element, |left| combine(semiring, left, element)));
        }
        term.unwrap_or_else(|| T::from_integer(1))
    }

    fn reader<'b>(&self, access: &'b Access, inner: Option<Label>) -> Reader<'b, T>
    where
        'a: 'b,
    {
        let value = self.program.value(access.value);

        let axes = access.indices.iter().zip(&value.strides);
        let step = axes
            .flat_map(|(index, &stride)| index.terms.iter().map(move |term| (term, stride)))
            .filter(|(term, _)| Some(term.label) == inner)
            .map(|(term, stride)| stride.wrapping_mul(term.coefficient as isize))
            .fold(0, isize::wrapping_add);
        Reader {
            access,
            value,
            load: loader(value.dtype),
            step: (!access.has_padding()).then_some(step),
            conjugates: self.program.conjugates(access),
            absorbs: crate::identity_wraps(self.program.semiring, self.program.arithmetic)
                && access.has_padding(),
        }
    }

    /// The offset in elements that an access has at the current position, or none in the padding.
    fn locate(&self, access: &Access) -> Option<isize> {
        let value = self.program.value(access.value);
        let holds_block = self.holds_block[access.value.index()];
        let mut offset = 0isize;
        for (axis, index) in access.indices.iter().enumerate() {
            let mut position = index.offset;
            for term in &index.terms {
                let first = if holds_block { self.ranges[term.label.index()].start } else { 0 };
                position +=
                    (term.coefficient * (self.positions[term.label.index()] - first)) as isize;
            }
            if index.padded && !(0..value.shape[axis] as isize).contains(&position) {
                return None;
            }
            // An empty value may have any strides, and its empty axis may come later.
            offset = offset.wrapping_add(position.wrapping_mul(value.strides[axis]));
        }
        Some(offset)
    }

    fn bytes_at(&self, value: &Value, offset: isize) -> &[u8] {
        let (bytes, origin) = match value.home {
            Home::Input { position, .. } => {
                (self.call.inputs[position].bytes, self.call.inputs[position].origin)
            }
            Home::Arena { offset } => (&self.arena[..], offset),
            Home::Output { position } => {
                (&*self.call.outputs[position].bytes, self.call.outputs[position].origin)
            }
        };
        &bytes[origin.wrapping_add_signed(offset * value.dtype.size() as isize)..]
    }

    fn load(&self, value: &Value, offset: isize) -> T {
        loader(value.dtype)(self.bytes_at(value, offset))
    }

    fn store(&mut self, value: &Value, offset: isize, element: T) {
        let (bytes, origin) = self.memory(value);
        let start = origin.wrapping_add_signed(offset * value.dtype.size() as isize);
        element.store(value.dtype, &mut bytes[start..]);
    }

    /// The buffer of a value that is written, and where its element zero is.
    fn memory(&mut self, value: &Value) -> (&mut [u8], usize) {
        match value.home {
            Home::Arena { offset } => (&mut self.arena[..], offset),
            Home::Output { position } => {
                let Destination { bytes, origin } = &mut self.call.outputs[position];
                (&mut **bytes, *origin)
            }
            Home::Input { .. } => unreachable!("a verified program writes no input"),
        }
    }

    fn poll(&mut self, terms: usize) -> Result<(), InterpretError> {
        self.terms_since_poll += terms;
        if self.terms_since_poll >= POLL_INTERVAL {
            self.terms_since_poll = 0;
            if self.call.cancelled.load(Ordering::Relaxed) {
                return Err(InterpretError::Cancelled);
            }
        }
        Ok(())
    }
}

/// How one input of an op is read.
struct Reader<'a, T> {
    access: &'a Access,
    value: &'a Value,
    load: fn(&[u8]) -> T,
    /// How far one step of the innermost summed label moves, unless padding may intervene.
    step: Option<isize>,
    conjugates: bool,
    /// Whether the identity here makes the whole term the identity.
    absorbs: bool,
}

/// A reduction as a balanced tree, whose error grows with the logarithm of its length.
struct PairwiseSum<T> {
    semiring: Semiring,
    /// One subtotal for each set bit of `count`, the largest first.
    subtotals: Vec<T>,
    count: usize,
}

impl<T: Scalar> PairwiseSum<T> {
    fn new(semiring: Semiring) -> Self {
        PairwiseSum { semiring, subtotals: Vec::new(), count: 0 }
    }

    fn add(&mut self, term: T) {
        let carried = self.subtotals.len() - self.count.trailing_ones() as usize;
        let join = |right, left| reduce(self.semiring, left, right);
        let subtotal = self.subtotals.drain(carried..).rev().fold(term, join);
        self.subtotals.push(subtotal);
        self.count += 1;
    }

    /// The total, after which the sum starts again.
    fn finish(&mut self) -> T {
        self.count = 0;
        let join = |right, left| reduce(self.semiring, left, right);
        self.subtotals.drain(..).rev().reduce(join).unwrap_or(identity(self.semiring))
    }
}
