//! Hands a builtin's spans to its function.

use std::cell::RefCell;
use std::{array, slice};

use einsumc_ir::DType;
use einsumc_ir::loops::{Buffer, Builtin, ByteSpan, Function};
use einsumc_ir::tensor::Exponent;

use super::elementary::Float;
use super::log_sum::{self, MatrixProduct, Rows};
use crate::host::stack::{RUN_BYTES, with_room};

/// # Safety
///
/// The builtin is a step of a verified schedule. `origin` gives the start of each of that schedule's
/// buffers, aligned for the builtin's type, and no other thread uses the spans meanwhile.
#[inline]
pub(super) unsafe fn run(
    builtin: &Builtin,
    origin: impl Fn(Buffer) -> *mut u8,
    counters: &[usize],
    exponent: Option<&RefCell<Exponent>>,
) {
    let spans = Spans { builtin, origin };
    let exponent = || exponent.expect("a stripping program is run with an exponent").borrow_mut();
    match (&builtin.function, builtin.dtype) {
        (&Function::Rescale(rescaling), dtype) => {
            let [value] = spans.lend();
            exponent().rescale(rescaling, dtype, value);
        }
        (Function::Align, dtype) => {
            let [share, sum] = spans.lend();
            exponent().align(dtype, share, sum);
        }
        (_, DType::F32) => with_room(RUN_BYTES, || run_on_floats::<f32>(spans, counters)),
        (_, _) => with_room(RUN_BYTES, || run_on_floats::<f64>(spans, counters)),
    }
}

#[inline(never)]
fn run_on_floats<T: Float>(spans: Spans<'_, impl Fn(Buffer) -> *mut u8>, counters: &[usize]) {
    let Builtin { ref function, dtype, workers, .. } = *spans.builtin;
    assert_eq!(size_of::<T>(), dtype.size(), "spans are aligned for their own type");
    match *function {
        Function::Exponentiate { terms } => {
            log_sum::exponentiate::<T>(spans.lend(), terms, workers)
        }
        Function::Logarithm { rows, columns, terms, ref resume } => {
            let [sums, old, shifts_a, logs_a, shifts_b, logs_b] = spans.lend::<T, 6>();
            let inputs = [
                Rows::<T> { shifts: shifts_a, logarithms: logs_a },
                Rows::<T> { shifts: shifts_b, logarithms: logs_b },
            ];
            let old = resume.applies_at(counters).then_some(&*old);
            log_sum::logarithm(sums, old, &MatrixProduct { inputs, rows, columns, terms }, workers);
        }
        Function::Rescale(_) | Function::Align => unreachable!("these take bytes"),
    }
}

/// Only [`run`] makes one, so its caller's promises hold.
struct Spans<'a, Origin> {
    builtin: &'a Builtin,
    origin: Origin,
}

impl<'a, Origin: Fn(Buffer) -> *mut u8> Spans<'a, Origin> {
    /// `T` is `u8`, or the float that the builtin's type is.
    #[inline(always)]
    fn lend<T, const N: usize>(self) -> [&'a mut [T]; N] {
        array::from_fn(|index| {
            let ByteSpan { buffer, bytes } = &self.builtin.spans[index];
            let start = (self.origin)(*buffer).wrapping_add(bytes.start).cast();
            // SAFETY: the verifier has proved that the spans are aligned, apart, and inside buffers
            // that may be written. Any bits are a `T`, and a builtin reads only what has been written.
            unsafe { slice::from_raw_parts_mut(start, bytes.len() / size_of::<T>()) }
        })
    }
}
