//! A network part of the way through its contraction.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::network::{MOST, times};
use super::tree::Step;
use super::{Candidate, Network};

/// The steps taken so far and the tensors that they leave, with ids as in a [`Tree`](super::Tree).
///
/// Labels of size 1 are absent, and so are those that one operand sums by itself.
#[derive(Clone)]
pub(super) struct Forest<'a> {
    network: &'a Network,
    /// For each label, how many operands have it, and one more if the output has.
    uses: Vec<u32>,
    /// Sorted by label. Empty once the tensor is consumed.
    legs: Vec<Legs>,
    elements: Vec<f64>,
    steps: Vec<Step>,
}

type Legs = SmallVec<[Leg; 4]>;

#[derive(Clone, Copy)]
struct Leg {
    label: u32,
    /// How many of the label's uses the tensor has absorbed. With the last, the label is summed.
    uses: u32,
}

impl<'a> Forest<'a> {
    pub fn new(network: &'a Network) -> Forest<'a> {
        let mut uses = vec![0; network.sizes.len()];
        for &label in network.inputs.iter().flatten().chain(&network.output) {
            uses[label as usize] += 1;
        }
        let operands = network.inputs.len();
        let mut forest = Forest {
            network,
            uses,
            legs: Vec::with_capacity(2 * operands),
            elements: Vec::with_capacity(2 * operands),
            steps: Vec::with_capacity(operands),
        };
        for labels in &network.inputs {
            let counts = |label: usize| forest.uses[label] > 1 && network.sizes[label] != 1;
            let labels = labels.iter().filter(|&&label| counts(label as usize));
            let mut legs: Legs = labels.map(|&label| Leg { label, uses: 1 }).collect();
            legs.sort_unstable_by_key(|leg| leg.label);
            forest.push(legs);
        }
        forest
    }

    /// The labels of a tensor that no step has consumed, in rising order.
    pub fn labels(&self, tensor: usize) -> impl ExactSizeIterator<Item = u32> {
        self.legs[tensor].iter().map(|leg| leg.label)
    }

    pub fn elements(&self, tensor: usize) -> f64 {
        self.elements[tensor]
    }

    /// What [`join`](Self::join) would cost.
    pub fn candidate(&self, a: usize, b: usize) -> Candidate {
        let (left, right) = (self.elements[a], self.elements[b]);
        let (mut result, mut summed) = (1.0, 1.0);
        let is_saturated = |tensor: usize| self.elements[tensor] == MOST;
        if is_saturated(a) || is_saturated(b) {
            return Candidate { left, right, result: MOST, multiply_adds: MOST };
        }
        merge(&self.legs[a], &self.legs[b], |leg| {
            let product = if self.survives(leg) { &mut result } else { &mut summed };
            *product = times(*product, self.network.sizes[leg.label as usize] as f64);
        });
        Candidate { left, right, result, multiply_adds: times(result, summed) }
    }

    /// Contracts two tensors, and returns the id of the result.
    pub fn join(&mut self, a: usize, b: usize) -> usize {
        let mut long = std::mem::take(&mut self.legs[a]);
        let mut short = std::mem::take(&mut self.legs[b]);
        if long.len() < short.len() {
            std::mem::swap(&mut long, &mut short);
        }
        // Editing in place keeps a huge tensor that absorbs many small ones near-linear.
        let legs = if long.len() > 64 * short.len() {
            short.into_iter().for_each(|leg| self.absorb(&mut long, leg));
            long
        } else {
            let mut legs = Legs::new();
            merge(&long, &short, |leg| {
                if self.survives(leg) {
                    legs.push(leg);
                }
            });
            legs
        };
        self.steps.push([a, b]);
        self.push(legs)
    }

    /// The network of some of the tensors, with labels of its own. Its output is what the other
    /// tensors and the whole network's output need.
    pub fn subnetwork(&self, tensors: &[usize]) -> Network {
        let mut local_ids = FxHashMap::default();
        let mut totals: Vec<Leg> = Vec::new();
        let mut localise = |leg: &Leg| {
            let id = *local_ids.entry(leg.label).or_insert_with(|| {
                totals.push(Leg { label: leg.label, uses: 0 });
                totals.len() - 1
            });
            totals[id].uses += leg.uses;
            id as u32
        };
        let inputs =
            tensors.iter().map(|&t| self.legs[t].iter().map(&mut localise).collect()).collect();
        let output = (0..).zip(&totals).filter(|(_, leg)| self.survives(**leg));
        Network {
            inputs,
            output: output.map(|(id, _)| id).collect(),
            sizes: totals.iter().map(|leg| self.network.sizes[leg.label as usize]).collect(),
        }
    }

    /// Takes steps whose operands are `tensors`, and returns the id of the last result.
    pub fn graft(&mut self, tensors: &[usize], steps: &[Step]) -> usize {
        let mut ids = tensors.to_vec();
        for &[a, b] in steps {
            ids.push(self.join(ids[a], ids[b]));
        }
        ids[ids.len() - 1]
    }

    pub fn into_steps(self) -> Vec<Step> {
        self.steps
    }

    fn survives(&self, leg: Leg) -> bool {
        leg.uses < self.uses[leg.label as usize]
    }

    fn absorb(&self, legs: &mut Legs, leg: Leg) {
        match legs.binary_search_by_key(&leg.label, |leg| leg.label) {
            Err(place) => legs.insert(place, leg),
            Ok(place) => {
                legs[place].uses += leg.uses;
                if !self.survives(legs[place]) {
                    legs.remove(place);
                }
            }
        }
    }

    fn push(&mut self, legs: Legs) -> usize {
        // This many labels of size 2 saturate the count.
        const MOST_LABELS: usize = 1000;
        self.elements.push(self.network.elements(legs.iter().take(MOST_LABELS).map(|l| l.label)));
        self.legs.push(legs);
        self.legs.len() - 1
    }
}

/// Visits the union of two sorted lists in order, adding up the uses of shared labels.
fn merge(a: &[Leg], b: &[Leg], mut visit: impl FnMut(Leg)) {
    let (mut i, mut j) = (0, 0);
    while let (Some(&x), Some(&y)) = (a.get(i), b.get(j)) {
        visit(match x.label.cmp(&y.label) {
            Ordering::Less => x,
            Ordering::Greater => y,
            Ordering::Equal => Leg { label: x.label, uses: x.uses + y.uses },
        });
        i += usize::from(x.label <= y.label);
        j += usize::from(y.label <= x.label);
    }
    a[i..].iter().chain(&b[j..]).copied().for_each(visit);
}
