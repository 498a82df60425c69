//! Takes the steps that need no search, so that the search sees a smaller network.
//!
//! A [`Forest`] has already dropped the labels of size 1 and those that one operand sums alone.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::forest::{Candidate, Forest};
use super::greedy::greedy_while_finite;
use super::network::Network;
use super::tree::Pair;

/// A network after some steps, which a tree for the rest completes.
pub(super) struct Simplified<'a> {
    /// The network of the tensors that are left.
    pub rest: Network,
    /// For each label of `rest`, the whole network's.
    pub labels: Vec<u32>,
    forest: Forest<'a>,
    tensors: Vec<usize>,
    scalar: Option<usize>,
}

impl<'a> Simplified<'a> {
    /// Multiplies tensors with equal labels, which never costs anything, and sets scalars aside.
    pub fn new(network: &'a Network) -> Simplified<'a> {
        let mut forest = Forest::new(network);
        let mut places: FxHashMap<SmallVec<[u32; 4]>, usize> = FxHashMap::default();
        let mut tensors = Vec::new();
        for mut tensor in 0..network.inputs.len() {
            // A product may lose labels, and so come to equal yet another tensor.
            while let Some(place) = places.remove(&forest.labels(tensor).collect::<SmallVec<_>>()) {
                let twin = Option::take(&mut tensors[place]).expect("each place is listed once");
                tensor = forest.join(twin, tensor);
            }
            places.insert(forest.labels(tensor).collect(), tensors.len());
            tensors.push(Some(tensor));
        }
        let scalar =
            places.get(&[][..]).filter(|_| places.len() > 1).and_then(|&p| tensors[p].take());
        Simplified::of(forest, tensors.into_iter().flatten().collect(), scalar)
    }

    /// Lets tensors absorb the neighbours that do not make them larger, in steps of at most
    /// `negligible` multiply-adds. No intermediate of any tree grows by that.
    pub fn absorbed(network: &'a Network, negligible: f64) -> Simplified<'a> {
        let (forest, tensors) = greedy_while_finite(network, |step: &Candidate| {
            let is_free = step.result <= step.left.max(step.right);
            if is_free && step.multiply_adds <= negligible { step.result } else { f64::INFINITY }
        });
        Simplified::of(forest, tensors, None)
    }

    /// Those of the whole network's `labels` that [`rest`](Self::rest) has, as it numbers them.
    pub fn labels_in_rest(&self, labels: &[u32]) -> Vec<u32> {
        (0..)
            .zip(&self.labels)
            .filter(|(_, label)| labels.contains(label))
            .map(|(id, _)| id)
            .collect()
    }

    /// A tree for [`rest`](Self::rest) that follows one for the whole network.
    pub fn restrict(&self, steps: &[Pair]) -> Vec<Pair> {
        let mut ids = vec![None; steps.len() + 1];
        for (id, &tensor) in self.tensors.iter().enumerate() {
            ids[self.forest.main_operand(tensor)] = Some(id);
        }
        let mut restricted = Vec::new();
        for &[a, b] in steps {
            ids.push(match (ids[a], ids[b]) {
                (Some(a), Some(b)) => {
                    restricted.push([a, b]);
                    Some(self.tensors.len() + restricted.len() - 1)
                }
                (a, b) => a.or(b),
            });
        }
        restricted
    }

    /// The steps for the whole network, given those for [`rest`](Self::rest).
    pub fn complete(mut self, steps: &[Pair]) -> Vec<Pair> {
        let Some(scalar) = self.scalar else {
            self.forest.graft(&self.tensors, steps);
            return self.forest.into_steps();
        };
        // The scalar is cheapest to apply to the smallest tensor that the tree has.
        let mut trial = self.forest.clone();
        let last = trial.graft(&self.tensors, steps);
        let all = self.tensors.iter().copied().chain(last + 1 - steps.len()..=last);
        let by_size = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
        let smallest = all.map(|t| trial.elements(t)).enumerate().min_by(by_size).map(|t| t.0);
        let mut ids = Vec::new();
        for id in 0..self.tensors.len() + steps.len() {
            let tensor = match id.checked_sub(self.tensors.len()).map(|step| steps[step]) {
                Some([a, b]) => self.forest.join(ids[a], ids[b]),
                None => self.tensors[id],
            };
            ids.push(if smallest == Some(id) { self.forest.join(scalar, tensor) } else { tensor });
        }
        self.forest.into_steps()
    }

    fn of(forest: Forest<'a>, tensors: Vec<usize>, scalar: Option<usize>) -> Simplified<'a> {
        let (rest, labels) = forest.subnetwork_and_labels(&tensors);
        Simplified { rest, labels, forest, tensors, scalar }
    }
}
