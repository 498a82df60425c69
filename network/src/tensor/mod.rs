//! Storage with a name for each axis.

mod einsum;
mod factorise;
mod matrix;
mod reshape;

use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::{FxHashMap, FxHashSet};

pub use einsum::Einsum;
pub use factorise::{Eigen, Qr, Svd, Truncation};
pub use reshape::Fill;

use crate::error::refuse;
use crate::{Result, Scalar, Storage};

/// A [`Storage`] whose axes are named by indices.
///
/// An index may name several axes of equal size. They are then selected, viewed, padded and
/// renamed together, and summed by [`trace`](Self::trace). Cloning is cheap, and a clone is
/// independent of its original.
///
/// ```
/// use einsumc_network::Tensor;
///
/// let mut matrix = Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], &[2, 3], ["i", "j"])?;
/// matrix.set([("j", 2), ("i", 0)], 30.0)?;
///
/// let ones = Tensor::from_vec(vec![1.0; 3], &[3], ["j"])?;
/// let row_sums = matrix.contract(&ones)?;
/// assert_eq!(row_sums.indices(), ["i"]);
/// assert_eq!(row_sums.get::<f64>([("i", 0)])?, 33.0);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Tensor {
    indices: Vec<String>,
    storage: Storage,
}

impl Tensor {
    /// Names each logical axis of `storage`.
    pub fn new(storage: Storage, indices: impl IntoIterator<Item: AsRef<str>>) -> Result<Tensor> {
        let indices = owned(indices);
        if indices.len() != storage.rank() {
            refuse!(Shape, "the indices {indices:?} do not match the dims {:?}", storage.dims());
        }
        let tensor = Tensor { indices, storage };
        check_sizes(tensor.sizes())?;
        Ok(tensor)
    }

    /// A dense tensor from elements in row-major order.
    pub fn from_vec<T: Scalar>(
        elements: Vec<T>,
        dims: &[usize],
        indices: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Tensor> {
        Tensor::new(Storage::row_major(elements, dims)?, indices)
    }

    /// A tensor with no indices.
    pub fn scalar<T: Scalar>(value: T) -> Tensor {
        Tensor::from_vec(vec![value], &[], [""; 0]).expect("one element fills no dims")
    }

    /// The index of each axis.
    pub fn indices(&self) -> &[String] {
        &self.indices
    }

    /// The elements, with axes in the order of [`indices`](Self::indices).
    pub fn storage(&self) -> &Storage {
        &self.storage
    }

    /// Whether some axis has this index.
    pub fn has_index(&self, index: &str) -> bool {
        self.indices.iter().any(|own| own == index)
    }

    /// The indices besides the given ones, in the tensor's order. Given the right indices of a
    /// factorisation, these are its left ones.
    pub fn other_indices(&self, indices: impl IntoIterator<Item: AsRef<str>>) -> Result<Vec<&str>> {
        let others = self.axes_besides(&owned(indices))?.into_iter();
        Ok(others.map(|axis| &*self.indices[axis]).collect())
    }

    /// The size of an index.
    pub fn size(&self, index: &str) -> Result<usize> {
        Ok(self.storage.size(self.axes(index)?[0]))
    }

    /// The element at a position for each index, in any order. An index of several axes is given
    /// once for each.
    pub fn get<T: Scalar>(
        &self,
        position: impl IntoIterator<Item = (impl AsRef<str>, usize)>,
    ) -> Result<T> {
        self.storage.get(&self.by_axis(position)?)
    }

    /// Sets the element that [`get`](Self::get) reads, as [`Storage::set`] does.
    pub fn set<T: Scalar>(
        &mut self,
        position: impl IntoIterator<Item = (impl AsRef<str>, usize)>,
        value: T,
    ) -> Result<()> {
        self.storage.set(&self.by_axis(position)?, value)
    }

    /// The element of a tensor with no indices.
    pub fn to_scalar<T: Scalar>(&self) -> Result<T> {
        if !self.indices.is_empty() {
            refuse!(Shape, "a tensor with the indices {:?} is not a scalar", self.indices);
        }
        self.storage.get(&[])
    }

    /// Renames indices by `(old, new)` pairs, all at once, so that two may swap. Two indices never
    /// become one: that is an error.
    pub fn rename(
        &self,
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<Tensor> {
        Ok(self.renamed(&Renaming::new(pairs, "tensor", |index| self.has_index(index))?))
    }

    /// The complex conjugate.
    pub fn conj(&self) -> Result<Tensor> {
        Ok(self.with_storage(self.storage.conj()?))
    }

    /// Zeros with the same indices, sizes, type and classes.
    pub fn zeros_like(&self) -> Result<Tensor> {
        Ok(self.with_storage(self.storage.zeros_like()?))
    }

    /// Every element times `factor`.
    pub fn scale<T: Scalar>(&self, factor: T) -> Result<Tensor> {
        Ok(self.with_storage(self.storage.scale(factor)?))
    }

    /// `self + other`, as [`axpby`](Self::axpby) gives it.
    pub fn add(&self, other: &Tensor) -> Result<Tensor> {
        self.axpby(1.0, other, 1.0)
    }

    /// `self - other`, as [`axpby`](Self::axpby) gives it.
    pub fn sub(&self, other: &Tensor) -> Result<Tensor> {
        self.axpby(1.0, other, -1.0)
    }

    /// `a * self + b * other`, where `other` has the same indices in any order.
    pub fn axpby<A: Scalar, B: Scalar>(&self, a: A, other: &Tensor, b: B) -> Result<Tensor> {
        let other = other.permute(&self.indices)?;
        check_sizes(self.sizes().chain(other.sizes()))?;
        Ok(self.with_storage(self.storage.axpby(a, &other.storage, b)?))
    }

    /// The index and the size of each axis.
    pub(crate) fn sizes(&self) -> impl Iterator<Item = (&str, usize)> {
        self.indices.iter().enumerate().map(|(axis, index)| (&**index, self.storage.size(axis)))
    }

    pub(crate) fn renamed(&self, renaming: &Renaming) -> Tensor {
        let rename = |index| renaming.0.get(index).unwrap_or(index).clone();
        Tensor { indices: self.indices.iter().map(rename).collect(), storage: self.storage.clone() }
    }

    fn with_storage(&self, storage: Storage) -> Tensor {
        Tensor { indices: self.indices.clone(), storage }
    }

    /// The one or more axes that `index` names.
    fn axes(&self, index: &str) -> Result<Vec<usize>> {
        let axes: Vec<_> = self.axes_where(|axis| self.indices[axis] == index).collect();
        if axes.is_empty() {
            refuse!(Index, "the tensor has no index '{index}'");
        }
        Ok(axes)
    }

    /// The axes that none of `indices` names. Those must be distinct, and the tensor's.
    fn axes_besides(&self, indices: &[String]) -> Result<Vec<usize>> {
        check_distinct(indices)?;
        indices.iter().try_for_each(|index| self.axes(index).map(drop))?;
        Ok(self.axes_where(|axis| !indices.contains(&self.indices[axis])).collect())
    }

    fn axes_where(&self, is_wanted: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
        (0..self.indices.len()).filter(move |&axis| is_wanted(axis))
    }

    /// The axis of each of `indices`, which must be distinct and name one axis each.
    fn sole_axes(&self, indices: &[String]) -> Result<Vec<usize>> {
        check_distinct(indices)?;
        indices.iter().map(|index| self.sole_axis(index)).collect()
    }

    fn sole_axis(&self, index: &str) -> Result<usize> {
        match self.axes(index)?[..] {
            [axis] => Ok(axis),
            _ => refuse!(Index, "the index '{index}' names more than one axis"),
        }
    }

    /// The axis of each of `indices`, which must name every axis once.
    fn permutation(&self, indices: &[impl AsRef<str>]) -> Result<Vec<usize>> {
        let mut left: Vec<usize> = (0..self.indices.len()).collect();
        let mut axes = Vec::with_capacity(left.len());
        for index in indices.iter().map(AsRef::as_ref) {
            let Some(at) = left.iter().position(|&axis| self.indices[axis] == index) else {
                self.axes(index)?;
                refuse!(Index, "the index '{index}' is given too often");
            };
            axes.push(left.remove(at));
        }
        if let Some(&axis) = left.first() {
            refuse!(Index, "the index '{}' is left out", self.indices[axis]);
        }
        Ok(axes)
    }

    fn by_axis(
        &self,
        position: impl IntoIterator<Item = (impl AsRef<str>, usize)>,
    ) -> Result<Vec<usize>> {
        let (indices, given): (Vec<_>, Vec<_>) = position.into_iter().unzip();
        let mut position = vec![0; given.len()];
        for (axis, at) in self.permutation(&indices)?.into_iter().zip(given) {
            self.check_position(axis, at)?;
            position[axis] = at;
        }
        Ok(position)
    }

    fn check_position(&self, axis: usize, position: usize) -> Result<()> {
        let (index, size) = (&self.indices[axis], self.storage.size(axis));
        if position >= size {
            refuse!(Shape, "position {position} is outside the index '{index}', of size {size}");
        }
        Ok(())
    }

    fn check_new(&self, index: &str) -> Result<()> {
        if self.has_index(index) {
            refuse!(Index, "the tensor already has an index '{index}'");
        }
        Ok(())
    }
}

/// A name for a new index, such as a bond, that no other call in this process returns. It starts with
/// `#`, so it clashes with none of your own names unless they do too.
pub fn fresh_index() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    format!("#{}", COUNT.fetch_add(1, Ordering::Relaxed))
}

/// New names for indices that exist, under which distinct indices stay distinct.
pub(crate) struct Renaming(FxHashMap<String, String>);

impl Renaming {
    /// `owner` says in a message what has, or lacks, the indices.
    pub fn new(
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
        owner: &str,
        exists: impl Fn(&str) -> bool,
    ) -> Result<Renaming> {
        let (old, new): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        let (old, new) = (owned(old), owned(new));
        check_distinct(&old)?;
        check_distinct(&new)?;
        if let Some(index) = old.iter().find(|index| !exists(index)) {
            refuse!(Index, "the {owner} has no index '{index}'");
        }
        let names: FxHashMap<_, _> = old.into_iter().zip(new.iter().cloned()).collect();
        if let Some(index) = new.iter().find(|&index| exists(index) && !names.contains_key(index)) {
            refuse!(Index, "the {owner} already has an index '{index}'");
        }
        Ok(Renaming(names))
    }

    pub fn old_names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}

pub(crate) fn owned(indices: impl IntoIterator<Item: AsRef<str>>) -> Vec<String> {
    indices.into_iter().map(|index| index.as_ref().to_owned()).collect()
}

pub(crate) fn check_distinct<'a>(indices: impl IntoIterator<Item = &'a String>) -> Result<()> {
    let mut seen = FxHashSet::default();
    if let Some(index) = indices.into_iter().find(|&index| !seen.insert(index)) {
        refuse!(Index, "the index '{index}' is given twice");
    }
    Ok(())
}

/// Refuses an index that comes with two sizes.
pub(crate) fn check_sizes<'a>(sizes: impl IntoIterator<Item = (&'a str, usize)>) -> Result<()> {
    let mut seen = FxHashMap::default();
    for (index, size) in sizes {
        let first = *seen.entry(index).or_insert(size);
        if first != size {
            refuse!(Shape, "the index '{index}' has both size {first} and size {size}");
        }
    }
    Ok(())
}
