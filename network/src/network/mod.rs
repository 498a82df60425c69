//! Tensors joined by the indices that they share.

mod batch;
mod indices;
mod random;
mod transform;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;

pub use batch::Batch;

use crate::error::refuse;
use crate::tensor::owned;
use crate::{Error, ErrorKind, Result, Tensor};

/// A hypergraph whose vertices are tensors and whose edges are their indices. It stands for the
/// product of the tensors, summed over every index that names more than one axis.
///
/// Tensors stay in the order that they were added, and indices are listed in order of appearance.
/// An index has one size throughout: a change that would break this fails, and changes nothing. A
/// clone copies no elements, and is independent of its original.
///
/// ```
/// use einsumc_network::{Network, Tensor};
///
/// let mut network = Network::new();
/// network.push(Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0], &[2, 2], ["i", "j"])?)?;
/// let vector = network.push(Tensor::from_vec(vec![1.0, 1.0], &[2], ["j"])?)?;
/// assert_eq!(network.contract()?.storage().to_vec::<f64>()?, [3.0, 7.0]);
///
/// assert!(network.replace(vector, Tensor::from_vec(vec![1.0; 3], &[3], ["j"])?).is_err());
/// network.remove(vector)?;
/// assert_eq!(network.open_indices(), ["i", "j"]);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Network {
    tensors: BTreeMap<TensorId, Tensor>,
    /// The one or more axes that each index names.
    legs: FxHashMap<String, BTreeSet<Leg>>,
}

/// A tensor and one of its axes.
type Leg = (TensorId, usize);

/// Names a tensor in a [`Network`] and in its clones, and in no other, until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TensorId(u64);

impl TensorId {
    /// An id greater than all before it.
    fn next() -> TensorId {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        TensorId(COUNT.fetch_add(1, Ordering::Relaxed))
    }

    fn missing(self) -> Error {
        Error::new(ErrorKind::Index, format!("the network has no tensor with {self:?}"))
    }
}

impl Network {
    /// A network with no tensors.
    pub fn new() -> Network {
        Network::default()
    }

    /// The number of tensors.
    pub fn len(&self) -> usize {
        self.tensors.len()
    }

    /// Whether there are no tensors.
    pub fn is_empty(&self) -> bool {
        self.tensors.is_empty()
    }

    /// The tensors, in order.
    pub fn tensors(&self) -> impl ExactSizeIterator<Item = &Tensor> {
        self.tensors.values()
    }

    /// The ids of the tensors, in order.
    pub fn ids(&self) -> Vec<TensorId> {
        self.tensors.keys().copied().collect()
    }

    /// The ids of the tensors that have all of `indices`, in order.
    pub fn ids_with(&self, indices: impl IntoIterator<Item: AsRef<str>>) -> Vec<TensorId> {
        let indices = owned(indices);
        let mut ids = match indices.first() {
            Some(first) => self.holders(first).unwrap_or_default(),
            None => self.ids(),
        };
        ids.retain(|id| indices.iter().all(|index| self.tensors[id].has_index(index)));
        ids
    }

    /// Whether the tensor is in the network.
    pub fn contains(&self, id: TensorId) -> bool {
        self.tensors.contains_key(&id)
    }

    /// One tensor.
    pub fn get(&self, id: TensorId) -> Result<&Tensor> {
        self.tensors.get(&id).ok_or_else(|| id.missing())
    }

    /// Adds a tensor at the end.
    pub fn push(&mut self, tensor: Tensor) -> Result<TensorId> {
        self.edit(|batch| Ok(batch.push(tensor)))
    }

    /// Adds tensors at the end: all of them, or none.
    pub fn append(&mut self, tensors: impl IntoIterator<Item = Tensor>) -> Result<Vec<TensorId>> {
        self.edit(|batch| Ok(tensors.into_iter().map(|tensor| batch.push(tensor)).collect()))
    }

    /// Appends the tensors of `other`, under new ids. Indices of the same name are joined.
    pub fn merge(&mut self, other: &Network) -> Result<Vec<TensorId>> {
        self.append(other.tensors().cloned())
    }

    /// Puts `tensor` in the place of another, under its id, and returns the old one.
    pub fn replace(&mut self, id: TensorId, tensor: Tensor) -> Result<Tensor> {
        self.edit(|batch| batch.replace(id, tensor))
    }

    /// Takes a tensor out.
    pub fn remove(&mut self, id: TensorId) -> Result<Tensor> {
        self.edit(|batch| batch.remove(id))
    }

    /// Takes out the tensors that have all of `indices`, each of which must be in the network.
    pub fn remove_with(
        &mut self,
        indices: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Vec<Tensor>> {
        let indices = owned(indices);
        indices.iter().try_for_each(|index| self.legs(index).map(drop))?;
        let ids = self.ids_with(indices);
        self.edit(|batch| ids.into_iter().map(|id| batch.remove(id)).collect())
    }

    fn legs(&self, index: &str) -> Result<&BTreeSet<Leg>> {
        match self.legs.get(index) {
            Some(legs) => Ok(legs),
            None => refuse!(Index, "the network has no index '{index}'"),
        }
    }

    /// The tensors that have `index`, in order.
    fn holders(&self, index: &str) -> Result<Vec<TensorId>> {
        let mut ids: Vec<TensorId> = self.legs(index)?.iter().map(|&(id, _)| id).collect();
        ids.dedup();
        Ok(ids)
    }

    /// Puts a tensor, or none, under `id`, without a check.
    fn store(&mut self, id: TensorId, tensor: Option<Tensor>) {
        let old = self.tensors.remove(&id);
        for (axis, index) in old.iter().flat_map(Tensor::indices).enumerate() {
            let legs = self.legs.get_mut(index).expect("every axis is listed");
            legs.remove(&(id, axis));
            if legs.is_empty() {
                self.legs.remove(index);
            }
        }
        let Some(tensor) = tensor else { return };
        for (axis, index) in tensor.indices().iter().enumerate() {
            self.legs.entry(index.clone()).or_default().insert((id, axis));
        }
        self.tensors.insert(id, tensor);
    }
}
