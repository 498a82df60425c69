//! Completes a symmetric result, of which a nest has computed the lower half.

use einsumc_ir::loops::{Nest, OUTPUT, Triangle};

use super::team;
use crate::machine_model::CACHE_LINE;

/// The rows of one task: enough that their images are runs of several cache lines.
const BAND: usize = 64;

/// # Safety
///
/// The nest is verified and has this triangle, `output` is its first cell, and nobody else uses any
/// of its cells.
pub(super) unsafe fn mirror(nest: &Nest, triangle: &Triangle, output: *mut u8, workers: usize) {
    let axes = &nest.contraction.axes;
    let batch = || (0..axes.len()).filter(|&axis| !axes[axis].is_summed() && !triangle.has(axis));
    let extent = axes[triangle.rows.axis].extent;
    let bands = extent.div_ceil(BAND);
    let strides = [triangle.rows, triangle.columns].map(|cut| nest.byte_stride(cut.axis, OUTPUT));
    let whole = Matrix { first: output, strides };
    let copy = match nest.contraction.formula.output.size() {
        1 => Matrix::mirror_rows::<1>,
        2 => Matrix::mirror_rows::<2>,
        4 => Matrix::mirror_rows::<4>,
        8 => Matrix::mirror_rows::<8>,
        _ => Matrix::mirror_rows::<16>,
    };
    let tasks = bands * batch().map(|axis| axes[axis].extent).product::<usize>();
    team::share(workers, tasks, &|task, _| {
        let (mut matrix, mut rest) = (whole.clone(), task / bands);
        for axis in batch() {
            let offset = (rest % axes[axis].extent) as isize * nest.byte_stride(axis, OUTPUT);
            matrix.first = matrix.first.wrapping_offset(offset);
            rest /= axes[axis].extent;
        }
        // The longest rows go first.
        let start = (bands - 1 - task % bands) * BAND;
        // SAFETY: the matrix is part of the output, and no other task writes these rows' images.
        unsafe { copy(&matrix, start, extent.min(start + BAND)) };
        true
    });
}

#[derive(Clone)]
struct Matrix {
    first: *mut u8,
    /// Of rows and of columns, in bytes.
    strides: [isize; 2],
}

// SAFETY: tasks write different cells above the diagonal, and read only those below it.
unsafe impl Sync for Matrix {}

impl Matrix {
    /// Goes square by square, so that each line that is read or written is used whole.
    ///
    /// # Safety
    ///
    /// The matrix has at least `end` rows and columns of `SIZE` bytes, written below the diagonal.
    unsafe fn mirror_rows<const SIZE: usize>(&self, start: usize, end: usize) {
        let side = (CACHE_LINE / SIZE).max(8);
        let [down, across] = self.strides;
        let cell = |row: usize, column: usize| {
            let offset = row as isize * down + column as isize * across;
            self.first.wrapping_offset(offset).cast::<[u8; SIZE]>()
        };
        // SAFETY: the caller's promise, for a row below `end` and a column before it.
        let copy = |row, column| unsafe { cell(column, row).write(cell(row, column).read()) };
        for left in (0..end).step_by(side) {
            for top in (start.max(left)..end).step_by(side) {
                if left < top && top + side <= end {
                    for column in left..left + side {
                        (top..top + side).for_each(|row| copy(row, column));
                    }
                } else {
                    for row in top..end.min(top + side) {
                        (left..row.min(left + side)).for_each(|column| copy(row, column));
                    }
                }
            }
        }
    }
}
