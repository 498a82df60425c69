//! Changes to a network by index, and its contraction.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use einsumc::Stripped;
use einsumc::{Options, Path};
use rustc_hash::FxHashSet;

use super::{Network, TensorId};
use crate::error::refuse;
use crate::tensor::{Renaming, owned};
use crate::{Einsum, Result, Tensor};

impl Network {
    /// Renames indices by `(old, new)` pairs, as [`Tensor::rename`] does.
    pub fn rename(
        &mut self,
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<()> {
        let renaming = Renaming::new(pairs, "network", |index| self.has_index(index))?;
        let legs = renaming.old_names().flat_map(|index| &self.legs[index]);
        let ids: BTreeSet<TensorId> = legs.map(|&(id, _)| id).collect();
        self.update(ids, |tensor| Ok(tensor.renamed(&renaming)))
    }

    /// Renames every index to `{prefix}0`, `{prefix}1` and so on, in order of appearance. Returns the
    /// new name of each old one.
    pub fn reset_indices(&mut self, prefix: &str) -> Result<BTreeMap<String, String>> {
        let pair = |(number, index): (usize, &str)| (index.to_owned(), format!("{prefix}{number}"));
        let names: BTreeMap<_, _> = self.indices().into_iter().enumerate().map(pair).collect();
        self.rename(&names)?;
        Ok(names)
    }

    /// Fixes `index` at one position in every tensor, and drops it.
    pub fn select(&mut self, index: &str, position: usize) -> Result<()> {
        self.update(self.holders(index)?, |tensor| tensor.select(index, position))
    }

    /// Keeps a range of the positions of `index` in every tensor.
    pub fn slice(&mut self, index: &str, range: Range<usize>) -> Result<()> {
        self.update(self.holders(index)?, |tensor| tensor.view(index, range.clone()))
    }

    /// Makes one index of each group of [`parallel_indices`](Self::parallel_indices), under the
    /// name of its first. The network's value stays the same.
    pub fn fuse_parallel(&mut self) -> Result<()> {
        let named = |group: Vec<&str>| (group[0].to_owned(), owned(group));
        self.fuse_groups(self.parallel_indices().into_iter().map(named).collect())
    }

    /// Makes one index of `index` and those that are parallel to it, if any are, under its name.
    pub fn fuse_parallel_to(&mut self, index: &str) -> Result<()> {
        self.legs(index)?;
        let group = self.parallel_indices().into_iter().filter(|group| group.contains(&index));
        self.fuse_groups(group.map(|group| (index.to_owned(), owned(group))).collect())
    }

    /// The complex conjugate, with the same ids and indices.
    pub fn conj(&self) -> Result<Network> {
        let mut conjugate = self.clone();
        conjugate.update(self.ids(), Tensor::conj)?;
        Ok(conjugate)
    }

    /// Searches for an order of contraction, in which operands are numbered as
    /// [`tensors`](Self::tensors) lists them.
    ///
    /// ```
    /// use einsumc_network::Network;
    /// use einsumc_network::einsumc::{Optimize, Options};
    ///
    /// let network = Network::random(6, 3.0, 2, 2..=3, 7)?;
    /// let path = network.find_path(&Options::new().optimize(Optimize::Greedy))?;
    /// assert_eq!(path.pairs().len(), 5);
    /// let result = network.contract_with(&Options::new().optimize(path))?;
    /// assert_eq!(result.indices(), network.open_indices());
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn find_path(&self, options: &Options) -> Result<Path> {
        Einsum::new(self.tensors()).options(options).find_path()
    }

    /// Contracts everything into a tensor with the open indices. To keep others, pass the
    /// [`tensors`](Self::tensors) to an [`Einsum`].
    pub fn contract(&self) -> Result<Tensor> {
        self.contract_with(&Options::new())
    }

    /// [`contract`](Self::contract) with the compiler's options, such as a path or a memory limit.
    pub fn contract_with(&self, options: &Options) -> Result<Tensor> {
        Einsum::new(self.tensors()).options(options).run()
    }

    /// [`contract_with`](Self::contract_with), as a mantissa and an exponent, for a value beyond the
    /// range of `f64`.
    pub fn contract_strip_exponent(&self, options: &Options) -> Result<Stripped<Tensor>> {
        Einsum::new(self.tensors()).options(options).run_strip_exponent()
    }

    /// Contracts the tensors that have an inner `index` into one, which takes the place and the id
    /// of the first. Every inner index that only they have is summed too, so the network's value
    /// stays the same.
    pub fn contract_index(&mut self, index: &str) -> Result<TensorId> {
        if self.legs(index)?.len() == 1 {
            refuse!(Index, "the index '{index}' is open, so it joins nothing to contract");
        }
        let ids = self.holders(index)?;
        let tensors = || ids.iter().map(|id| &self.tensors[id]);
        let is_enclosed = |index: &&String| {
            let legs = &self.legs[*index];
            legs.len() > 1 && legs.iter().all(|(id, _)| ids.binary_search(id).is_ok())
        };
        let indices: FxHashSet<&String> = tensors().flat_map(Tensor::indices).collect();
        let product = Einsum::new(tensors()).sum(indices.into_iter().filter(is_enclosed)).run()?;
        self.edit(|batch| {
            batch.replace(ids[0], product)?;
            ids[1..].iter().try_for_each(|&id| batch.remove(id).map(drop))?;
            Ok(ids[0])
        })
    }

    /// Each group of parallel indices comes after the name that it gets.
    fn fuse_groups(&mut self, groups: Vec<(String, Vec<String>)>) -> Result<()> {
        let holders: Vec<_> = groups.iter().map(|(_, group)| self.ids_with(group)).collect();
        self.edit(|batch| {
            for ((fused, group), ids) in groups.iter().zip(holders) {
                for id in ids {
                    batch.replace(id, batch.get(id)?.fuse(group, fused)?)?;
                }
            }
            Ok(())
        })
    }

    fn update(
        &mut self,
        ids: impl IntoIterator<Item = TensorId>,
        change: impl Fn(&Tensor) -> Result<Tensor>,
    ) -> Result<()> {
        self.edit(|batch| {
            ids.into_iter().try_for_each(|id| batch.replace(id, change(batch.get(id)?)?).map(drop))
        })
    }
}
