//! Runs a program in the reference interpreter, from the pointers that generated code takes.
//!
//! The interpreter borrows whole stretches of memory. The gaps in a strided view may be someone
//! else's, so such a view is copied.

use std::sync::atomic::AtomicBool;
use std::{ptr, slice};

use einsumc_ir::tensor::{
    Block, Call, Destination, Exponent, Home, InterpretError, Op, Program, Source, Update, Value,
    interpret_stripping, row_major_strides,
};

use super::execute::{Arguments, Control, cancellation};
use crate::error::{Error, ErrorKind, Result};
use crate::host::stack::{RUN_BYTES, with_room};

/// The interpreter takes about this long for each step: a term that it adds, or a cell that it clears.
const CYCLES_PER_STEP: u64 = 50;

pub(crate) struct Fallback {
    /// With the strides of the copies.
    program: Program,
    /// By position.
    inputs: Vec<Operand>,
    outputs: Vec<Operand>,
}

struct Operand {
    /// As the interpreter sees it.
    value: Value,
    /// The caller's strides, if the interpreter works on a copy.
    copied_from: Option<Vec<isize>>,
}

impl Fallback {
    pub fn new(program: &Program) -> Fallback {
        let mut program = program.clone();
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for value in &mut program.values {
            match value.home {
                Home::Input { .. } => inputs.push(Operand::new(value)),
                Home::Output { .. } => outputs.push(Operand::new(value)),
                Home::Arena { .. } => {}
            }
        }
        Fallback { program, inputs, outputs }
    }

    /// # Safety
    ///
    /// As for `Executable::run`, with the program that this was made from.
    #[cold]
    pub unsafe fn run(&self, arguments: &Arguments<'_>, control: Control<'_>) -> Result<()> {
        let allocate = |operands: &[Operand]| -> Result<Vec<_>> {
            operands.iter().map(Operand::allocate_copy).collect()
        };
        let (mut input_copies, mut copies) = (allocate(&self.inputs)?, allocate(&self.outputs)?);
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        let never = AtomicBool::new(false);
        // SAFETY: the caller vouches for the elements of every operand. Only those are copied, and
        // a stretch is borrowed only where it has nothing else.
        unsafe {
            for ((input, &origin), copy) in
                self.inputs.iter().zip(arguments.inputs).zip(&mut input_copies)
            {
                input.copy_in(origin, copy);
                let (start, length) = input.stretch(origin.cast_mut(), copy);
                let bytes = slice::from_raw_parts(start, length);
                inputs.push(Source { bytes, origin: input.origin() });
            }
            let given_outputs = || self.outputs.iter().zip(arguments.outputs);
            for ((output, &origin), copy) in given_outputs().zip(&mut copies) {
                if self.program.update == Update::ScaleAdd {
                    output.copy_in(origin, copy);
                }
                let (start, length) = output.stretch(origin, copy);
                if self.program.update != Update::ScaleAdd {
                    // A new result is uninitialised, which no slice may be.
                    start.write_bytes(0, length);
                }
                let bytes = slice::from_raw_parts_mut(start, length);
                outputs.push(Destination { bytes, origin: output.origin() });
            }
            let Arguments { alpha, beta, .. } = *arguments;
            let cancelled = control.cancelled.unwrap_or(&never);
            let call = Call { inputs: &inputs, outputs, alpha, beta, cancelled };
            let mut exponent = control.exponent.map_or_else(Exponent::default, |it| it.take());
            with_room(RUN_BYTES, || interpret_stripping(&self.program, call, &mut exponent))
                .map_err(translate)?;
            control.exponent.inspect(|it| _ = it.replace(exponent));
            for ((output, &origin), copy) in given_outputs().zip(&copies) {
                output.for_each_copied(|theirs, ours, size| {
                    ptr::copy_nonoverlapping(copy.as_ptr().add(ours), origin.offset(theirs), size);
                });
            }
        }
        control.progress.inspect(|report| report(1, 1));
        Ok(())
    }

    pub fn working_bytes(&self) -> usize {
        let copies = self.inputs.iter().chain(&self.outputs).map(Operand::copy_bytes);
        copies.fold(self.program.arena_bytes(), usize::saturating_add)
    }

    pub fn cycles(&self) -> u64 {
        let program = &self.program;
        let steps = program.stages().map(|(ops, region)| {
            steps_in_stage(program, &program.ops[ops], region.map_or(&[], |it| &it.blocks))
        });
        steps.fold(0, u64::saturating_add).saturating_mul(CYCLES_PER_STEP)
    }
}

/// Each slice clears the inner values anew, and repeats the ops that lack one of its labels.
fn steps_in_stage(program: &Program, ops: &[Op], blocks: &[Block]) -> u64 {
    let Some((last, others)) = ops.split_last() else { return 0 };
    let cells = |op: &Op| program.value(op.result.value).element_count() as u64;
    let terms = |op: &Op| program.terms(op, blocks) as u64;
    if terms(last) == 0 {
        return cells(last);
    }
    let counts = blocks.iter().map(|block| program.block_count(block) as u64);
    let slices = counts.fold(1, u64::saturating_mul);
    let inner = others.iter().map(|op| terms(op).max(cells(op).saturating_mul(slices)));
    inner.fold(terms(last).max(cells(last)), u64::saturating_add)
}

impl Operand {
    /// Gives a value with gaps the strides of a dense copy. Broadcast axes stay so.
    fn new(value: &mut Value) -> Operand {
        let copied_from = has_gaps(value).then(|| {
            let dense = row_major_strides(&stored_shape(&value.shape, &value.strides));
            let strides =
                dense.iter().zip(&value.strides).map(|(new, old)| new * old.signum().abs());
            let strides = strides.collect();
            std::mem::replace(&mut value.strides, strides)
        });
        Operand { value: value.clone(), copied_from }
    }

    fn copy_bytes(&self) -> usize {
        self.copied_from.as_ref().map_or(0, |_| self.value.byte_span().len())
    }

    fn allocate_copy(&self) -> Result<Vec<u8>> {
        let (mut copy, bytes) = (Vec::new(), self.copy_bytes());
        copy.try_reserve_exact(bytes).map_err(|_| translate(InterpretError::Memory { bytes }))?;
        copy.resize(bytes, 0);
        Ok(copy)
    }

    /// # Safety
    ///
    /// The caller's elements can be read from `origin`, and `copy` is from `allocate_copy`.
    unsafe fn copy_in(&self, origin: *const u8, copy: &mut [u8]) {
        self.for_each_copied(|theirs, ours, size| {
            // SAFETY: the caller's promise.
            unsafe {
                ptr::copy_nonoverlapping(origin.offset(theirs), copy[ours..].as_mut_ptr(), size)
            }
        });
    }

    /// Visits each element of a copy: its offsets in the caller's memory and in ours, and its size.
    fn for_each_copied(&self, mut visit: impl FnMut(isize, usize, usize)) {
        let Some(strides) = &self.copied_from else { return };
        let (shape, size) = (stored_shape(&self.value.shape, strides), self.value.dtype.size());
        for element in 0..self.copy_bytes() / size {
            let (mut rest, mut offset) = (element, 0);
            for (&length, &stride) in shape.iter().zip(strides).rev() {
                offset += (rest % length) as isize * stride;
                rest /= length;
            }
            visit(offset * size as isize, element * size, size);
        }
    }

    /// The start and the length of the memory that the interpreter borrows.
    fn stretch(&self, origin: *mut u8, copy: &mut [u8]) -> (*mut u8, usize) {
        let span = self.value.byte_span();
        if self.copied_from.is_some() || span.is_empty() {
            return (copy.as_mut_ptr(), copy.len());
        }
        (origin.wrapping_offset(span.start), span.len())
    }

    fn origin(&self) -> usize {
        self.value.byte_span().start.unsigned_abs()
    }
}

fn has_gaps(value: &Value) -> bool {
    let mut axes: Vec<_> =
        value.strides.iter().map(|it| it.unsigned_abs()).zip(&value.shape).collect();
    axes.retain(|&(_, &length)| length > 1);
    axes.sort_unstable();
    let mut covered = 1;
    value.element_count() > 0
        && axes.into_iter().any(|(stride, length)| {
            let leaves_gap = stride > covered;
            covered += stride * (length - 1);
            leaves_gap
        })
}

/// A shape with one position along each broadcast axis.
fn stored_shape(shape: &[usize], strides: &[isize]) -> Vec<usize> {
    shape
        .iter()
        .zip(strides)
        .map(|(&length, &stride)| if stride == 0 { 1 } else { length })
        .collect()
}

fn translate(error: InterpretError) -> Error {
    match error {
        InterpretError::Cancelled => cancellation(),
        InterpretError::Memory { .. } => Error::new(ErrorKind::Memory, error.to_string()),
        InterpretError::Buffer { .. } => Error::new(ErrorKind::Internal, error.to_string()),
    }
}
