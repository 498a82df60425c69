//! How generated code is called.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use einsumc_ir::loops::{MAX_AXES, MAX_READAHEAD_LOOPS, Offsets};

/// Runs one task of a nest, given the address of its first element in each operand.
#[cfg(target_arch = "x86_64")]
pub(crate) type Entry = unsafe extern "sysv64" fn(*const u8, *const u8, *mut u8, *mut Frame);
#[cfg(not(target_arch = "x86_64"))]
pub(crate) type Entry = unsafe extern "C" fn(*const u8, *const u8, *mut u8, *mut Frame);

/// The arguments that do not fit in registers. Generated code overwrites `resume` and `lengths`.
#[repr(C)]
pub(crate) struct Frame {
    /// One element of the arithmetic type each, at the front. Read only where the update scales.
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
    /// Non-zero to reduce into what the output holds, which the formula has to allow.
    pub resume: usize,
    /// `Nest::scratch_bytes` of memory that no other task uses, aligned to 64 bytes.
    pub scratch: *mut u8,
    /// Never null. Polled once a block; when it is set, the nest returns early.
    pub cancelled: *const AtomicBool,
    /// For a nest with a triangle: the task's first row less its first column, or `NO_DIAGONAL`.
    pub diagonal: isize,
    /// Where a kernel's readahead has got to, or null, and the counters of its loops. The nest
    /// sets them.
    pub readahead: *const u8,
    pub readahead_counters: [usize; MAX_READAHEAD_LOOPS],
    /// For a generic kernel, by axis.
    pub lists: [OffsetList; 3],
    /// The current length of each axis. The caller sets those that `Nest::locate_task` does.
    pub lengths: [usize; MAX_AXES],
}

/// Whole tiles of offsets, and at least one.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct OffsetList {
    start: *const Offsets,
    end: *const Offsets,
}

impl From<Range<*const Offsets>> for OffsetList {
    fn from(Range { start, end }: Range<*const Offsets>) -> OffsetList {
        OffsetList { start, end }
    }
}

impl Frame {
    /// Where the start and the end of an axis's list are.
    pub(super) fn list_offsets(axis: usize) -> [usize; 2] {
        let list = std::mem::offset_of!(Frame, lists) + axis * size_of::<OffsetList>();
        [
            list + std::mem::offset_of!(OffsetList, start),
            list + std::mem::offset_of!(OffsetList, end),
        ]
    }

    pub(super) fn readahead_counter_offset(level: usize) -> usize {
        std::mem::offset_of!(Frame, readahead_counters) + level * size_of::<usize>()
    }

    pub(super) fn length_offset(axis: usize) -> usize {
        std::mem::offset_of!(Frame, lengths) + axis * size_of::<usize>()
    }
}
