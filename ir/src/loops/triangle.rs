//! Half of a symmetric result.

use super::{Axis, Contraction, Cut, MAX_AXES, Nest, OUTPUT};
use crate::tensor::Update;

/// What lets a nest skip the tiles above the diagonal, in a run whose inputs turn out to be the same
/// array. A cell's mirror image has the same terms in the same order, and so the same bits.
///
/// The nest has a loop over each of the two axes, and that over the rows is the innermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Triangle {
    /// A block on the diagonal is computed in strips of so many rows.
    pub rows: Cut,
    /// A strip ends after the diagonal, at a multiple of so many columns.
    pub columns: Cut,
}

/// A diagonal so far to the right that no tile is above it.
pub const NO_DIAGONAL: isize = isize::MAX / 2;

impl Triangle {
    pub fn has(&self, axis: usize) -> bool {
        axis == self.rows.axis || axis == self.columns.axis
    }
}

impl Contraction {
    /// By input, the one axis that it has to itself, if exchanging the inputs only exchanges those
    /// two axes and no old value of the output is read.
    pub fn symmetric_axes(&self) -> Option<[usize; 2]> {
        let formula = &self.formula;
        let assigns = !formula.resumable && formula.update != Update::ScaleAdd;
        if !assigns || !matches!(formula.inputs[..], [a, b] if a == b) {
            return None;
        }
        let mut unlike = (0..self.axes.len()).filter(|&axis| {
            let [a, b, _] = self.axes[axis].strides;
            a != b
        });
        let (Some(first), Some(second), None) = (unlike.next(), unlike.next(), unlike.next())
        else {
            return None;
        };
        let own = if self.axes[first].strides[1] == 0 { [first, second] } else { [second, first] };
        let [a, b]: [Axis; 2] = own.map(|axis| self.axes[axis]);
        let mirrors = a.extent == b.extent
            && a.strides[0] == b.strides[1]
            && (a.strides[1], b.strides[0]) == (0, 0);
        (mirrors && !a.is_summed() && !b.is_summed()).then_some(own)
    }
}

impl Nest {
    /// As [`Nest::locate_task`], for the lower half alone, and with the number of the first row.
    /// Tasks then take bands of rows with equal areas. `None` if this one's band is empty.
    pub fn locate_band(
        &self,
        triangle: &Triangle,
        task: usize,
        lengths: &mut [usize; MAX_AXES],
    ) -> Option<([isize; 3], isize)> {
        let Triangle { rows, columns } = *triangle;
        let (inside, outside) =
            (|cut: &&Cut| triangle.has(cut.axis), |cut: &&Cut| !triangle.has(cut.axis));
        let bands: usize = self.shares.iter().filter(inside).map(|cut| self.pieces(cut)).product();
        let offsets = self.locate_in(self.shares.iter().filter(outside), task / bands, lengths);

        let extent = self.contraction.axes[rows.axis].extent;
        let boundary = |band: usize| {
            let strips = (band as f64 / bands as f64).sqrt() * extent as f64 / rows.length as f64;
            if band == bands { extent } else { extent.min(strips.round() as usize * rows.length) }
        };
        let (start, end) = (boundary(task % bands), boundary(task % bands + 1));
        lengths[rows.axis] = end - start;
        lengths[columns.axis] = end.next_multiple_of(columns.length).min(extent);
        let offset = |x: usize| offsets[x] + start as isize * self.byte_stride(rows.axis, x);
        (start < end).then(|| ([0, 1, OUTPUT].map(offset), start as isize))
    }
}
