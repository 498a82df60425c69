//! Changes that are checked together. Every change to a network is made through here.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{Network, TensorId};
use crate::tensor::check_sizes;
use crate::{Result, Tensor};

/// The changes of one [`Network::edit`], whose sizes need not agree until it ends.
///
/// They are held apart from the network until then, so no [`Network`] is ever inconsistent.
#[derive(Debug)]
pub struct Batch<'a> {
    network: &'a Network,
    /// None for a tensor that is removed.
    changes: BTreeMap<TensorId, Option<Tensor>>,
}

impl Network {
    /// Makes several changes as one. If `changes` fails or panics, or sizes disagree when it ends,
    /// the network stays as it was.
    ///
    /// ```
    /// use einsumc_network::{Network, Tensor};
    ///
    /// let vector = Tensor::from_vec(vec![1.0, 2.0], &[2], ["i"])?;
    /// let mut network = Network::new();
    /// let ids = network.append([vector.clone(), vector])?;
    /// network.edit(|batch| {
    ///     for id in ids {
    ///         batch.replace(id, batch.get(id)?.pad("i", 5)?)?;
    ///     }
    ///     Ok(())
    /// })?;
    /// assert_eq!(network.size("i")?, 5);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn edit<R>(&mut self, changes: impl FnOnce(&mut Batch<'_>) -> Result<R>) -> Result<R> {
        let mut batch = Batch { network: self, changes: BTreeMap::new() };
        let result = changes(&mut batch)?;
        batch.check()?;
        for (id, tensor) in batch.changes {
            self.store(id, tensor);
        }
        Ok(result)
    }
}

impl Batch<'_> {
    /// One tensor, as the changes so far leave it.
    pub fn get(&self, id: TensorId) -> Result<&Tensor> {
        match self.changes.get(&id) {
            Some(changed) => changed.as_ref().ok_or_else(|| id.missing()),
            None => self.network.get(id),
        }
    }

    /// Adds a tensor at the end.
    pub fn push(&mut self, tensor: Tensor) -> TensorId {
        let id = TensorId::next();
        self.changes.insert(id, Some(tensor));
        id
    }

    /// Puts `tensor` in the place of another, under its id, and returns the old one.
    pub fn replace(&mut self, id: TensorId, tensor: Tensor) -> Result<Tensor> {
        let old = self.remove(id)?;
        self.changes.insert(id, Some(tensor));
        Ok(old)
    }

    /// Takes a tensor out.
    pub fn remove(&mut self, id: TensorId) -> Result<Tensor> {
        let old = self.get(id)?.clone();
        self.changes.insert(id, None);
        Ok(old)
    }

    /// A copy of the network with the changes so far. It is checked like any other, so this fails
    /// while sizes disagree.
    pub fn to_network(&self) -> Result<Network> {
        self.check()?;
        let mut copy = self.network.clone();
        self.changes.iter().for_each(|(&id, tensor)| copy.store(id, tensor.clone()));
        Ok(copy)
    }

    /// Compares the new tensors with each other, and with one untouched axis of each index.
    fn check(&self) -> Result<()> {
        let new = || self.changes.values().flatten().flat_map(Tensor::sizes);
        let mut seen = FxHashSet::default();
        let untouched = new().filter(|&(index, _)| seen.insert(index)).filter_map(|(index, _)| {
            let mut legs = self.network.legs.get(index)?.iter();
            let (id, axis) = legs.find(|(id, _)| !self.changes.contains_key(id))?;
            Some((index, self.network.tensors[id].storage().size(*axis)))
        });
        check_sizes(untouched.chain(new()))
    }
}
