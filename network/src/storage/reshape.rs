//! Operations that move, cut and join axes. Each splits no more classes than it must.

use std::ops::Range;

use super::{Geometry, Storage, number};
use crate::Result;
use crate::error::refuse;
use crate::scalar::promote;

impl Storage {
    /// The storage whose axis `k` is this one's axis `axes[k]`. No element is copied.
    pub fn permute(&self, axes: &[usize]) -> Result<Storage> {
        let mut sorted = axes.to_vec();
        sorted.sort_unstable();
        if !sorted.into_iter().eq(0..self.rank()) {
            refuse!(Shape, "{axes:?} is not a permutation of the axes 0..{}", self.rank());
        }
        Ok(self.arrange(axes))
    }

    /// A permutation that may leave out axes of size 1.
    pub(crate) fn arrange(&self, axes: &[usize]) -> Storage {
        let classes: Vec<usize> = axes.iter().map(|&axis| self.axis_classes()[axis]).collect();
        self.with_geometry(self.geometry.with_classes(&classes))
    }

    /// Keeps `range` of each of `axes`, without a copy unless that splits a class.
    pub(crate) fn narrow(&self, axes: &[usize], range: &Range<usize>) -> Result<Storage> {
        let block = self.with_geometry(self.geometry.narrowed(|axis| axes.contains(&axis), range));
        let is_dragged_along = |axis| !axes.contains(&axis) && block.size(axis) != self.size(axis);
        if !(0..self.rank()).any(is_dragged_along) {
            return Ok(block);
        }
        let mut narrowed = self.resized_zeros(axes, range.len())?;
        narrowed.write(&narrowed.geometry.narrowed(is_dragged_along, range), &block, None)?;
        Ok(narrowed)
    }

    /// Extends each of `axes`, which are equally long, with zeros to `size`.
    pub(crate) fn pad(&self, axes: &[usize], size: usize) -> Result<Storage> {
        let old = 0..self.size(axes[0]);
        if old.len() == size {
            return Ok(self.clone());
        }
        let mut padded = self.resized_zeros(axes, size)?;
        padded.write(&padded.geometry.narrowed(|axis| axes.contains(&axis), &old), self, None)?;
        Ok(padded)
    }

    /// Adds a last axis along which the elements repeat, without a copy.
    pub(crate) fn repeat(&self, size: usize) -> Result<Storage> {
        let mut geometry = self.geometry.clone();
        geometry.classes.push(geometry.extents.len());
        geometry.extents.push(size);
        geometry.strides.push(0);
        let repeated = self.with_geometry(geometry);
        // Refuses a count of elements that overflows.
        repeated.payload_view()?;
        Ok(repeated)
    }

    /// Makes one axis of a run of neighbours, the last of which varies fastest.
    pub(crate) fn fuse(&self, run: Range<usize>) -> Result<Storage> {
        let key = |axis| (self.axis_classes()[axis], run.contains(&axis).then_some(axis));
        let apart = self.converted(self.dtype(), (0..self.rank()).map(key))?;
        let (mut dims, mut classes) = (apart.dims(), apart.axis_classes().to_vec());
        dims[run.start] = dims[run.clone()].iter().product();
        dims.drain(run.start + 1..run.end);
        classes.drain(run.start + 1..run.end);
        Ok(apart.with_geometry(Geometry::row_major(&dims, classes)?))
    }

    /// Joins one or more parts along `axis`. Their other dims are equal.
    pub(crate) fn concatenate(parts: &[Storage], axis: usize) -> Result<Storage> {
        let mut dims = parts[0].dims();
        dims[axis] = parts.iter().map(|part| part.size(axis)).fold(0, usize::saturating_add);
        let mut classes: Vec<usize> = (0..dims.len()).map(|at| usize::from(at == axis)).collect();
        for part in parts {
            classes = number(classes.iter().zip(part.axis_classes())).0;
        }
        let dtype = promote(parts.iter().map(Storage::dtype));
        let mut whole = Storage::zeroed(dtype, Geometry::row_major(&dims, classes)?)?;
        let mut range = 0..0;
        for part in parts {
            range = range.end..range.end + part.size(axis);
            whole.write(&whole.geometry.narrowed(|at| at == axis, &range), part, None)?;
        }
        Ok(whole)
    }

    /// Zeros like this storage, but `axes` have `size` and are parted from the other axes.
    fn resized_zeros(&self, axes: &[usize], size: usize) -> Result<Storage> {
        let mut dims = self.dims();
        axes.iter().for_each(|&axis| dims[axis] = size);
        let keys = (0..self.rank()).map(|axis| (self.axis_classes()[axis], axes.contains(&axis)));
        Storage::zeroed(self.dtype(), Geometry::row_major(&dims, keys)?)
    }
}
