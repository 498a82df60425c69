//! Runs a tuner's trials at once, on operands of zeros.

use std::cell::RefCell;

use einsumc_ir::tensor::Value;

use super::Executable;
use super::tuner::Tuner;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::runtime::arena::Lease;
use crate::runtime::execute::{Arguments, Control};

/// NumPy aligns its arrays to 16 bytes, so the tilings that win here must cope with that.
const MISALIGNMENT: usize = 16;

/// Fails if the operands cannot be allocated, or if `monitor` is cancelled.
pub(crate) fn rehearse(
    tuner: &mut Tuner,
    executable: &Executable,
    monitor: Option<&Monitor>,
) -> Result<()> {
    let program = executable.program();
    let inputs = program.inputs().map(zeros).collect::<Result<Vec<_>>>()?;
    let outputs = program.outputs().map(zeros).collect::<Result<Vec<_>>>()?;
    let arguments = Arguments {
        inputs: &inputs.iter().map(|(_, origin)| origin.cast_const()).collect::<Vec<_>>(),
        outputs: &outputs.iter().map(|&(_, origin)| origin).collect::<Vec<_>>(),
        alpha: [0; 16],
        beta: [0; 16],
    };
    while let Some(trial) = tuner.next_trial(executable).transpose()? {
        for _ in 0..tuner.runs() {
            let (cancelled, exponent) = (monitor.map(Monitor::flag), RefCell::default());
            let control = Control { cancelled, progress: None, exponent: Some(&exponent) };
            // SAFETY: each operand has initialised memory of its own, which spans all its elements.
            unsafe { trial.run(&arguments, control)? };
        }
    }
    Ok(())
}

/// Memory for a value, and its element zero. Every page is written, or all would be the same one.
fn zeros(value: &Value) -> Result<(Lease, *mut u8)> {
    let span = value.byte_span();
    let bytes = span.len().saturating_add(MISALIGNMENT);
    let lease = Lease::new(bytes)?;
    // SAFETY: the lease has that many bytes.
    unsafe { lease.start().write_bytes(0, bytes) };
    let origin = lease.start().wrapping_add(MISALIGNMENT).wrapping_offset(-span.start);
    Ok((lease, origin))
}
