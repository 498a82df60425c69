//! Starting trees from elimination orders: sum one label at a time, the least harmful first.
//! They suit networks with few labels that many tensors share.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use crate::path::budget::{Random, Ticks};
use crate::path::forest::Forest;
use crate::path::greedy::{SortKey, join_smallest_first};
use crate::path::network::Network;
use crate::path::tree::Pair;

/// The graph is a bit matrix, so it is for networks with at most this many labels.
pub(super) const MOST_LABELS: usize = 4096;
/// Of more neighbours than this, none are taken to be linked yet, since counting is slow.
const MOST_COUNTED: u32 = 48;

pub(super) fn eliminate(network: &Network, random: &mut Random, work: &mut Ticks) -> Vec<Pair> {
    let order = order(network, random, work);
    let mut turns = vec![order.len(); network.sizes.len()];
    for (turn, &label) in order.iter().enumerate() {
        turns[label] = turn;
    }
    // A tensor waits in the bucket of the first of its labels to go. The last bucket has no label.
    let mut forest = Forest::new(network);
    let bucket_of = |forest: &Forest, tensor| {
        forest.labels(tensor).map(|label| turns[label as usize]).min().unwrap_or(order.len())
    };
    let mut buckets = vec![Vec::new(); order.len() + 1];
    for operand in 0..network.inputs.len() {
        buckets[bucket_of(&forest, operand)].push(operand);
    }
    for turn in 0..buckets.len() {
        let tensors = std::mem::take(&mut buckets[turn]);
        if !tensors.is_empty() {
            let result = join_smallest_first(&mut forest, &tensors);
            buckets[bucket_of(&forest, result)].push(result);
        }
    }
    *work += 300.0 * network.inputs.len() as f64;
    forest.into_steps()
}

/// The summed labels, each time taking the one that links the fewest pairs of its neighbours anew.
fn order(network: &Network, random: &mut Random, work: &mut Ticks) -> Vec<usize> {
    let mut graph = Graph::new(network);
    let is_open = network.open_labels();
    let log_sizes: Vec<f64> = network.sizes.iter().map(|&size| (size as f64).log2()).collect();
    let noise = random.random_range(0.01..0.3);
    let fill_weight = if random.random_bool(0.75) { 1.0 } else { 0.0 };
    let mut harm = |graph: &Graph, label: usize| {
        let (mut degree, mut fill) = (0.0, 0.0);
        let count = graph.row(label).iter().map(|word| word.count_ones()).sum::<u32>();
        let is_counted = count <= MOST_COUNTED && fill_weight > 0.0;
        for neighbour in graph.neighbours(label) {
            let strangers = if is_counted { graph.strangers(label, neighbour) } else { count };
            degree += log_sizes[neighbour];
            fill += log_sizes[neighbour] * f64::from(strangers - 1);
            *work += if is_counted { 5.0 + graph.words as f64 } else { 3.0 };
        }
        SortKey::new((fill * fill_weight + degree * 0.1) * (1.0 + noise * random.random::<f64>()))
    };
    let mut current: Vec<Option<SortKey>> =
        (0..is_open.len()).map(|label| (!is_open[label]).then(|| harm(&graph, label))).collect();
    let mut queue: BinaryHeap<_> = current
        .iter()
        .zip(0..)
        .filter_map(|(key, label)| Some(Reverse(((*key)?, label))))
        .collect();
    let mut order = Vec::new();
    while let Some(Reverse((key, label))) = queue.pop() {
        if current[label].take_if(|latest| *latest == key).is_none() {
            continue;
        }
        order.push(label);
        for neighbour in graph.remove(label).into_iter().filter(|&label| !is_open[label]) {
            let key = harm(&graph, neighbour);
            current[neighbour] = Some(key);
            queue.push(Reverse((key, neighbour)));
        }
    }
    order
}

/// Which labels share a tensor.
struct Graph {
    words: usize,
    bits: Vec<u64>,
}

impl Graph {
    fn new(network: &Network) -> Graph {
        let words = network.sizes.len().div_ceil(64);
        let mut graph = Graph { words, bits: vec![0; words * network.sizes.len()] };
        for labels in &network.inputs {
            for &a in labels {
                labels.iter().for_each(|&b| graph.set(a as usize, b as usize, a != b));
            }
        }
        graph
    }

    fn row(&self, label: usize) -> &[u64] {
        &self.bits[label * self.words..][..self.words]
    }

    fn set(&mut self, a: usize, b: usize, is_linked: bool) {
        let word = &mut self.bits[a * self.words + b / 64];
        *word = *word & !(1 << (b % 64)) | u64::from(is_linked) << (b % 64);
    }

    fn neighbours(&self, label: usize) -> impl Iterator<Item = usize> {
        self.row(label).iter().enumerate().flat_map(|(place, &word)| {
            std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)))
                .take_while(|&rest| rest != 0)
                .map(move |rest| place * 64 + rest.trailing_zeros() as usize)
        })
    }

    /// How many neighbours of `a` are not neighbours of `b`.
    fn strangers(&self, a: usize, b: usize) -> u32 {
        self.row(a).iter().zip(self.row(b)).map(|(a, b)| (a & !b).count_ones()).sum()
    }

    /// Takes a label out and links its neighbours, which it returns.
    fn remove(&mut self, label: usize) -> Vec<usize> {
        let neighbours: Vec<usize> = self.neighbours(label).collect();
        for &neighbour in &neighbours {
            for word in 0..self.words {
                self.bits[neighbour * self.words + word] |= self.bits[label * self.words + word];
            }
            self.set(neighbour, neighbour, false);
            self.set(neighbour, label, false);
        }
        neighbours
    }
}
