//! Runs a program in the reference interpreter, from the pointers that generated code takes.
//!
//! The interpreter borrows whole stretches of memory. The gaps in a strided view may be someone
//! else's, so such a view is copied.

use std::sync::atomic::AtomicBool;
use std::{ptr, slice};

use einsumc_ir::tensor::{
    Call, Destination, Home, InterpretError, Program, Source, Update, Value, interpret,
    row_major_strides,
};

use super::execute::{Arguments, Control, cancellation};
use crate::schedule::{byte_span, over_limit};
use crate::{Error, ErrorKind, Result};

/// The interpreter takes about this long for each term.
const CYCLES_PER_TERM: u64 = 50;

pub(crate) struct Fallback {
    /// With the strides of the copies.
    program: Program,
    /// By position.
    inputs: Vec<Operand>,
    output: Operand,
}

struct Operand {
    /// As the interpreter sees it.
    value: Value,
    /// The caller's strides, if the interpreter works on a copy.
    copied_from: Option<Vec<isize>>,
}

impl Fallback {
    pub fn new(program: &Program, memory_limit: Option<usize>) -> Result<Fallback> {
        let mut program = program.clone();
        let (mut inputs, mut output) = (Vec::new(), None);
        for value in &mut program.values {
            match value.home {
                Home::Input { .. } => inputs.push(Operand::new(value)),
                Home::Output => output = Some(Operand::new(value)),
                Home::Arena { .. } => {}
            }
        }
        let output = output.ok_or_else(|| Error::new(ErrorKind::Ir, "there is no output"))?;
        let fallback = Fallback { program, inputs, output };
        match memory_limit {
            Some(limit) if fallback.working_bytes() > limit => {
                Err(over_limit(fallback.working_bytes(), limit))
            }
            _ => Ok(fallback),
        }
    }

    /// # Safety
    ///
    /// As for `Executable::run`, with the program that this was made from.
    #[cold]
    pub unsafe fn run(&self, arguments: &Arguments<'_>, control: Control<'_>) -> Result<()> {
        let operands = self.inputs.iter().chain([&self.output]);
        let mut copies = operands.map(Operand::allocate_copy).collect::<Result<Vec<_>>>()?;
        let mut output_copy = copies.pop().unwrap_or_default();
        let (output, never) = (&self.output, AtomicBool::new(false));
        // SAFETY: the caller vouches for the elements of every operand. Only those are copied, and
        // a stretch is borrowed only where it has nothing else.
        unsafe {
            let pointers = self.inputs.iter().zip(arguments.inputs);
            let sources = pointers.zip(&mut copies).map(|((input, &origin), copy)| {
                input.for_each_copied(|theirs, ours, size| {
                    ptr::copy_nonoverlapping(
                        origin.offset(theirs),
                        copy.as_mut_ptr().add(ours),
                        size,
                    );
                });
                let (start, length) = input.stretch(origin.cast_mut(), copy);
                Source { bytes: slice::from_raw_parts(start, length), origin: input.origin() }
            });
            let inputs: Vec<_> = sources.collect();
            let origin = arguments.output;
            let copy = output_copy.as_mut_ptr();
            if self.program.update == Update::ScaleAdd {
                output.for_each_copied(|theirs, ours, size| {
                    ptr::copy_nonoverlapping(origin.offset(theirs), copy.add(ours), size);
                });
            }
            let (start, length) = output.stretch(origin, &mut output_copy);
            let bytes = slice::from_raw_parts_mut(start, length);
            let call = Call {
                inputs: &inputs,
                output: Destination { bytes, origin: output.origin() },
                alpha: arguments.alpha,
                beta: arguments.beta,
                cancelled: control.cancelled.unwrap_or(&never),
            };
            interpret(&self.program, call).map_err(translate)?;
            output.for_each_copied(|theirs, ours, size| {
                ptr::copy_nonoverlapping(
                    output_copy.as_ptr().add(ours),
                    origin.offset(theirs),
                    size,
                );
            });
        }
        control.progress.inspect(|report| report(1, 1));
        Ok(())
    }

    pub fn working_bytes(&self) -> usize {
        let copies = self.inputs.iter().chain([&self.output]).map(Operand::copy_bytes);
        copies.fold(self.program.arena_bytes(), usize::saturating_add)
    }

    pub fn cycles(&self) -> u64 {
        let cycles = self.program.ops.iter().map(|op| {
            let extents = op.distinct_labels().into_iter().map(|it| self.program.extent(it) as u64);
            extents.fold(CYCLES_PER_TERM, u64::saturating_mul)
        });
        cycles.fold(0, u64::saturating_add)
    }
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
        self.copied_from.as_ref().map_or(0, |_| byte_span(&self.value).len())
    }

    fn allocate_copy(&self) -> Result<Vec<u8>> {
        let (mut copy, bytes) = (Vec::new(), self.copy_bytes());
        copy.try_reserve_exact(bytes).map_err(|_| translate(InterpretError::Memory { bytes }))?;
        copy.resize(bytes, 0);
        Ok(copy)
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
        let span = byte_span(&self.value);
        if self.copied_from.is_some() || span.is_empty() {
            return (copy.as_mut_ptr(), copy.len());
        }
        (origin.wrapping_offset(span.start), span.len())
    }

    fn origin(&self) -> usize {
        byte_span(&self.value).start.unsigned_abs()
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
