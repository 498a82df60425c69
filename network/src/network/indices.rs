//! Queries of a network's indices.

use std::collections::BTreeMap;

use super::{Network, TensorId};
use crate::storage::number;
use crate::{Result, Tensor};

impl Network {
    /// Whether some tensor has this index.
    pub fn has_index(&self, index: &str) -> bool {
        self.legs.contains_key(index)
    }

    /// The size of an index.
    pub fn size(&self, index: &str) -> Result<usize> {
        let (id, axis) = self.legs(index)?.first().expect("a listed index names an axis");
        Ok(self.tensors[id].storage().size(*axis))
    }

    /// The size of every index.
    pub fn sizes(&self) -> BTreeMap<&str, usize> {
        self.tensors().flat_map(Tensor::sizes).collect()
    }

    /// Every index.
    pub fn indices(&self) -> Vec<&str> {
        self.indices_naming(|_| true)
    }

    /// The indices that name one axis: those of the contracted network.
    pub fn open_indices(&self) -> Vec<&str> {
        self.indices_naming(|axes| axes == 1)
    }

    /// The indices that name two axes or more: those that are summed.
    pub fn inner_indices(&self) -> Vec<&str> {
        self.indices_naming(|axes| axes >= 2)
    }

    /// The indices that name three axes or more.
    pub fn hyper_indices(&self) -> Vec<&str> {
        self.indices_naming(|axes| axes >= 3)
    }

    /// Each group of two or more inner indices that join the same tensors, by one axis of each.
    ///
    /// ```
    /// use einsumc_network::{Network, Tensor};
    ///
    /// let matrix = Tensor::from_vec(vec![1.0; 6], &[2, 3], ["i", "j"])?;
    /// let mut network = Network::new();
    /// network.append([matrix.clone(), matrix])?;
    /// assert_eq!(network.parallel_indices(), [["i", "j"]]);
    /// network.fuse_parallel()?;
    /// assert_eq!((network.indices(), network.size("i")?), (vec!["i"], 6));
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn parallel_indices(&self) -> Vec<Vec<&str>> {
        let ends =
            |index: &str| self.legs[index].iter().map(|leg| leg.0).collect::<Vec<TensorId>>();
        let mut indices = self.inner_indices();
        indices.retain(|index| ends(index).is_sorted_by(|a, b| a < b));
        let (numbers, firsts) = number(indices.iter().map(|index| ends(index)));
        let mut groups = vec![Vec::new(); firsts.len()];
        indices.into_iter().zip(numbers).for_each(|(index, group)| groups[group].push(index));
        groups.retain(|group| group.len() > 1);
        groups
    }

    /// In order of appearance, the indices whose count of axes is wanted.
    fn indices_naming(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<&str> {
        let wanted = self.legs.iter().filter(|(_, legs)| is_wanted(legs.len()));
        let mut indices: Vec<_> = wanted.map(|(index, legs)| (legs.first(), &**index)).collect();
        indices.sort_unstable();
        indices.into_iter().map(|(_, index)| index).collect()
    }
}
