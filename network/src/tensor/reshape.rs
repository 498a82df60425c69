//! Moving, cutting and joining indices.

use std::ops::Range;

use super::{Tensor, check_sizes, owned};
use crate::error::refuse;
use crate::{Result, Storage};

/// What [`Tensor::add_index`] puts at each position of the new index after the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fill {
    /// Zeros.
    Zeros,
    /// The same elements again, which takes no memory.
    Repeats,
}

impl Tensor {
    /// Puts the indices in the given order. No element is copied.
    pub fn permute(&self, indices: impl IntoIterator<Item: AsRef<str>>) -> Result<Tensor> {
        Ok(self.arrange(&self.permutation(&owned(indices))?))
    }

    /// Fixes `index` at one position, and drops it.
    pub fn select(&self, index: &str, position: usize) -> Result<Tensor> {
        self.check_position(self.axes(index)?[0], position)?;
        let others: Vec<_> = self.axes_where(|axis| self.indices[axis] != index).collect();
        Ok(self.view(index, position..position + 1)?.arrange(&others))
    }

    /// Keeps a range of the positions of `index`. Like [`select`](Self::select), it copies nothing
    /// unless the index shares a class with another.
    ///
    /// ```
    /// use einsumc_network::Tensor;
    ///
    /// let matrix = Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], &[2, 3], ["i", "j"])?;
    /// let corner = matrix.view("j", 1..3)?.select("i", 1)?;
    /// assert_eq!(corner.pad("j", 3)?.storage().to_vec::<f64>()?, [5.0, 6.0, 0.0]);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn view(&self, index: &str, range: Range<usize>) -> Result<Tensor> {
        let size = self.size(index)?;
        if range.start > range.end || range.end > size {
            refuse!(Shape, "{range:?} is not a range of the index '{index}', of size {size}");
        }
        Ok(self.with_storage(self.storage.narrow(&self.axes(index)?, &range)?))
    }

    /// Drops every index of size 1.
    #[must_use]
    pub fn squeeze(&self) -> Tensor {
        self.arrange(&self.axes_where(|axis| self.storage.size(axis) != 1).collect::<Vec<_>>())
    }

    /// Drops the given indices, which must have size 1.
    pub fn squeeze_indices(&self, indices: impl IntoIterator<Item: AsRef<str>>) -> Result<Tensor> {
        let indices = owned(indices);
        let kept = self.axes_besides(&indices)?;
        for index in &indices {
            let size = self.size(index)?;
            if size != 1 {
                refuse!(Shape, "the index '{index}' has size {size}, so it cannot be dropped");
            }
        }
        Ok(self.arrange(&kept))
    }

    /// Adds a last index, with this tensor at its first position and `fill` at the others.
    pub fn add_index(&self, index: &str, size: usize, fill: Fill) -> Result<Tensor> {
        self.check_new(index)?;
        let storage = match fill {
            Fill::Zeros => self.storage.repeat(size.min(1))?.pad(&[self.indices.len()], size)?,
            Fill::Repeats => self.storage.repeat(size)?,
        };
        Tensor::new(storage, self.indices.iter().map(String::as_str).chain([index]))
    }

    /// Extends `index` with zeros until it has `size`.
    pub fn pad(&self, index: &str, size: usize) -> Result<Tensor> {
        let old = self.size(index)?;
        if size < old {
            refuse!(Shape, "the index '{index}', of size {old}, cannot be padded to {size}");
        }
        Ok(self.with_storage(self.storage.pad(&self.axes(index)?, size)?))
    }

    /// Makes one index of several, the last of which varies fastest. It stands where the earliest
    /// of them stood, and may take the name of any.
    ///
    /// ```
    /// use einsumc_network::Tensor;
    ///
    /// let matrix = Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0], &[2, 2], ["i", "j"])?;
    /// assert_eq!(matrix.fuse(["j", "i"], "k")?.storage().to_vec::<f64>()?, [1.0, 3.0, 2.0, 4.0]);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn fuse(
        &self,
        indices: impl IntoIterator<Item: AsRef<str>>,
        fused: &str,
    ) -> Result<Tensor> {
        let group = self.sole_axes(&owned(indices))?;
        let Some(&start) = group.iter().min() else {
            refuse!(Index, "there are no indices to fuse into '{fused}'");
        };
        if group.iter().all(|&axis| self.indices[axis] != fused) {
            self.check_new(fused)?;
        }
        let run = start..start + group.len();
        let mut order: Vec<_> = self.axes_where(|axis| !group.contains(&axis)).collect();
        order.splice(start..start, group);
        let Tensor { mut indices, storage } = self.arrange(&order);
        indices.splice(run.clone(), [fused.to_owned()]);
        Ok(Tensor { indices, storage: storage.fuse(run)? })
    }

    /// Joins tensors along `index`. They have the same indices, in any order, and agree on the
    /// sizes of the others. The result has the order of the first.
    pub fn concatenate<'a>(
        tensors: impl IntoIterator<Item = &'a Tensor>,
        index: &str,
    ) -> Result<Tensor> {
        let tensors: Vec<&Tensor> = tensors.into_iter().collect();
        let Some(first) = tensors.first() else {
            refuse!(Shape, "there are no tensors to concatenate");
        };
        let axis = first.sole_axis(index)?;
        let align = |tensor: &&Tensor| Ok(tensor.permute(&first.indices)?.storage);
        let parts = tensors.iter().map(align).collect::<Result<Vec<_>>>()?;
        let sizes = tensors.iter().flat_map(|tensor| tensor.sizes());
        check_sizes(sizes.filter(|&(other, _)| other != index))?;
        Ok(first.with_storage(Storage::concatenate(&parts, axis)?))
    }

    /// A permutation that may leave out axes of size 1.
    pub(super) fn arrange(&self, axes: &[usize]) -> Tensor {
        let indices = axes.iter().map(|&axis| self.indices[axis].clone()).collect();
        Tensor { indices, storage: self.storage.arrange(axes) }
    }
}
