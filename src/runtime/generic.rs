//! Calls the kernels of a generic nest.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::Arc;

use einsumc_ir::loops::{COLUMNS, GenericNest, LANES, OUTPUT, ROWS, Sweep, TERMS};
use smallvec::SmallVec;

use super::team;
use crate::codegen::{Code, Entry, Failure, Frame, generic_kernel};
use crate::host::new_code::discard_fetched_instructions;
use crate::target::Target;

/// Several tasks a thread even out a slow core, and a helper that comes late.
const TASKS_PER_WORKER: usize = 4;

/// The kernels of a generic nest: one for each of its sweeps.
pub(crate) struct GenericCode {
    kernels: SmallVec<[Arc<Code>; 3]>,
}

/// The data of one run of a nest.
#[derive(Clone, Copy)]
pub(crate) struct NestArguments {
    /// The first element of each operand.
    pub origins: [*mut u8; 3],
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
    pub resume: bool,
}

// SAFETY: these are only addresses. The tasks that share them write different cells.
unsafe impl Sync for NestArguments {}

impl GenericCode {
    pub fn new(nest: &GenericNest, target: &Target) -> Result<GenericCode, Failure> {
        let mut kernels = SmallVec::new();
        for sweep in nest.sweeps() {
            kernels.push(generic_kernel(&sweep.kernel, target)?);
        }
        Ok(GenericCode { kernels })
    }

    /// # Safety
    ///
    /// The code was made from `nest`, for this processor, and the nest is verified. From each origin,
    /// all that its contraction reaches can be read, or for the output written, and `scratch` has its
    /// `scratch_bytes`. Nobody else writes any of these meanwhile.
    #[inline]
    pub unsafe fn run(
        &self,
        nest: &GenericNest,
        mut arguments: NestArguments,
        scratch: *mut u8,
        workers: usize,
    ) {
        for (pack, kernel) in nest.packs.iter().zip(&self.kernels) {
            let packed = scratch.wrapping_add(pack.scratch_offset);
            let source = std::mem::replace(&mut arguments.origins[pack.input], packed);
            let copy =
                NestArguments { origins: [source, source, packed], resume: false, ..arguments };
            // SAFETY: a pack reads its input, and writes its own part of the scratch memory.
            unsafe { run_sweep(&pack.sweep, kernel.entry(0), &copy, 1) };
        }
        let entry = self.kernels[nest.packs.len()].entry(0);
        // SAFETY: the caller's promise, with packed inputs where the sweep's offsets expect them.
        unsafe { run_sweep(&nest.sweep, entry, &arguments, workers) }
    }
}

/// # Safety
///
/// `entry` is the sweep's kernel, and every cell and term that the sweep lists is in the operands.
#[inline]
unsafe fn run_sweep(sweep: &Sweep, entry: Entry, arguments: &NestArguments, workers: usize) {
    let outer = sweep.outer_count();
    if workers <= 1 {
        // SAFETY: the caller's promise.
        (0..outer).for_each(|at| unsafe { call(sweep, entry, arguments, at, sweep.rows.clone()) });
        return;
    }
    let (tile, rows) = (sweep.kernel.rows.tile, sweep.rows.len());
    let length = rows.div_ceil((workers * TASKS_PER_WORKER).div_ceil(outer)).next_multiple_of(tile);
    let shares = rows.div_ceil(length);
    team::share(workers.min(outer * shares), outer * shares, &|task, _| {
        let start = sweep.rows.start + task % shares * length;
        let rows = start..sweep.rows.end.min(start + length);
        // SAFETY: as above. A repeated row is in the tile of its original, so tasks share no cell.
        unsafe { call(sweep, entry, arguments, task / shares, rows) };
        true
    });
}

/// Runs every block of the sum on some whole tiles of rows.
///
/// # Safety
///
/// As for [`run_sweep`].
#[inline]
unsafe fn call(
    sweep: &Sweep,
    entry: Entry,
    arguments: &NestArguments,
    position: usize,
    rows: Range<usize>,
) {
    let offsets = sweep.locate(position);
    let [a, b, output] = [0, 1, OUTPUT].map(|x| arguments.origins[x].wrapping_offset(offsets[x]));
    let list = |entries: Range<usize>| sweep.offsets[entries].as_ptr_range();
    discard_fetched_instructions();
    let mut frame = MaybeUninit::<Frame>::uninit();
    let frame = frame.as_mut_ptr();
    // SAFETY: these are all the fields that a generic kernel reads, written in place because
    // clearing the others would take longer than a tiny nest. The rest is the caller's promise.
    unsafe {
        (&raw mut (*frame).alpha).write(arguments.alpha);
        (&raw mut (*frame).beta).write(arguments.beta);
        (&raw mut (*frame).lists[ROWS]).write(list(rows).into());
        (&raw mut (*frame).lists[COLUMNS]).write(list(sweep.columns.clone()).into());
        for (number, block) in sweep.blocks.iter().enumerate() {
            (&raw mut (*frame).resume).write((arguments.resume || number > 0).into());
            (&raw mut (*frame).lists[TERMS]).write(list(block.terms.clone()).into());
            (&raw mut (*frame).lengths[LANES]).write(block.length);
            entry(a, b, output, frame);
        }
    }
}
