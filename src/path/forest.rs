//! A network part of the way through its contraction.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::network::{MOST, Network, times};
use super::tree::Pair;

/// The steps taken so far and the tensors that they leave, with ids as in a [`Tree`](super::Tree).
///
/// Labels that one operand sums by itself are absent.
#[derive(Clone)]
pub(crate) struct Forest<'a> {
    network: &'a Network,
    /// For each label, how many operands have it, and one more if the output has.
    uses: Vec<u32>,
    /// Sorted by label. Empty once the tensor is consumed.
    legs: Vec<Legs>,
    elements: Vec<f64>,
    steps: Vec<Pair>,
}

/// A step that a greedy search could take, as its cost function sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The elements in one operand.
    pub left: f64,
    /// The elements in the other operand.
    pub right: f64,
    /// The elements in the result.
    pub result: f64,
    /// The multiply-adds that the step takes.
    pub multiply_adds: f64,
}

/// The labels of a [`Candidate`]'s tensors, each list in no particular order.
///
/// The search has dropped those that cannot change its choice: labels of size 1, and those that one
/// operand sums alone. The axes of `...` are named `batch_0`, `batch_1` and so on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CandidateLabels<'a> {
    /// Those of the operand that has [`Candidate::left`] elements.
    pub left: Vec<&'a str>,
    /// Those of the other operand.
    pub right: Vec<&'a str>,
    /// Those that the step keeps.
    pub result: Vec<&'a str>,
}

type Legs = SmallVec<[Leg; 4]>;

#[derive(Clone, Copy)]
struct Leg {
    label: u32,
    /// How many of the label's uses the tensor has absorbed. With the last, the label is summed.
    uses: u32,
}

impl<'a> Forest<'a> {
    /// Leaves out the labels of size 1, which cost nothing.
    pub fn new(network: &'a Network) -> Forest<'a> {
        Forest::with_labels(network, |size| size != 1)
    }

    /// Has only the labels whose size `is_wanted`.
    pub fn with_labels(network: &'a Network, is_wanted: impl Fn(usize) -> bool) -> Forest<'a> {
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
            let counts = |label: usize| forest.uses[label] > 1 && is_wanted(network.sizes[label]);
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

    /// The labels of a [`candidate`](Self::candidate), given a name for each of the network's.
    pub fn candidate_labels<'n>(&self, [a, b]: Pair, names: &[&'n str]) -> CandidateLabels<'n> {
        let named = |legs: &[Leg]| legs.iter().map(|leg| names[leg.label as usize]).collect();
        let (left, right) = (&self.legs[a], &self.legs[b]);
        let result = named(&self.joined(left, right));
        CandidateLabels { left: named(left), right: named(right), result }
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
            self.joined(&long, &short)
        };
        self.steps.push([a, b]);
        self.push(legs)
    }

    /// [`join`](Self::join) without consuming the two tensors, so that other steps can be tried.
    pub fn join_copies(&mut self, a: usize, b: usize) -> usize {
        self.steps.push([a, b]);
        self.push(self.joined(&self.legs[a], &self.legs[b]))
    }

    /// The network of some of the tensors, with labels of its own. Its output is what the other
    /// tensors and the whole network's output need.
    pub fn subnetwork(&self, tensors: &[usize]) -> Network {
        self.subnetwork_and_labels(tensors).0
    }

    /// [`subnetwork`](Self::subnetwork), and for each of its labels the whole network's.
    pub fn subnetwork_and_labels(&self, tensors: &[usize]) -> (Network, Vec<u32>) {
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
        let network = Network {
            inputs,
            output: output.map(|(id, _)| id).collect(),
            sizes: totals.iter().map(|leg| self.network.sizes[leg.label as usize]).collect(),
        };
        (network, totals.iter().map(|leg| leg.label).collect())
    }

    /// Takes steps whose operands are `tensors`, and returns the id of the last result.
    pub fn graft(&mut self, tensors: &[usize], steps: &[Pair]) -> usize {
        let mut ids = tensors.to_vec();
        for &[a, b] in steps {
            ids.push(self.join(ids[a], ids[b]));
        }
        ids[ids.len() - 1]
    }

    /// The operand that a tensor has grown from: the larger input of each step, all the way down.
    pub fn main_operand(&self, mut tensor: usize) -> usize {
        while let Some(step) = tensor.checked_sub(self.network.inputs.len()) {
            let [a, b] = self.steps[step];
            tensor = if self.elements[a] < self.elements[b] { b } else { a };
        }
        tensor
    }

    pub fn into_steps(self) -> Vec<Pair> {
        self.steps
    }

    fn survives(&self, leg: Leg) -> bool {
        leg.uses < self.uses[leg.label as usize]
    }

    fn joined(&self, a: &[Leg], b: &[Leg]) -> Legs {
        let mut legs = Legs::new();
        merge(a, b, |leg| {
            if self.survives(leg) {
                legs.push(leg);
            }
        });
        legs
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
