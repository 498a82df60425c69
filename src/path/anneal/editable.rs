//! A tree that can be reshaped in place, with every step's cost kept up to date.

use crate::path::budget::Ticks;
use crate::path::forest::Forest;
use crate::path::groups::Pins;
use crate::path::network::{MOST, Network};
use crate::path::objective::Objective;
use crate::path::slice::{Limit, Slicer};
use crate::path::tree::{Pair, depth_first};

/// Logarithms are fixed-point with this many fractional bits: their sums are exact and fast.
const FRACTION_BITS: u32 = 24;

/// A tree with more legs than this in all takes too much memory, and could never be computed.
const MOST_LEGS: usize = 1 << 23;

/// What reshaping a tree aims for and must respect.
#[derive(Clone, Copy)]
pub(in crate::path) struct Rules<'a> {
    pub objective: Objective,
    pub pins: Option<&'a Pins>,
    /// With a limit, the sliced labels are annealed too.
    pub limit: Option<Limit<'a>>,
}

impl Rules<'_> {
    pub fn free(objective: Objective) -> Rules<'static> {
        Rules { objective, pins: None, limit: None }
    }

    pub(super) fn slicer<'a>(&'a self, network: &'a Network) -> Option<Slicer<'a>> {
        self.limit.map(|limit| Slicer { network, objective: self.objective, limit })
    }
}

/// Nodes are numbered as in a `Tree` at first. The leaves and the root keep their numbers.
pub(super) struct EditableTree<'a> {
    pub nodes: Vec<Node>,
    pub rules: Rules<'a>,
    /// The work done on this tree so far.
    pub work: Ticks,
    /// For each label, the `stamp` of the last set that it was seen in.
    pub marks: Vec<u64>,
    pub stamp: u64,
}

#[derive(Clone, Default)]
pub(super) struct Node {
    /// In no order.
    pub legs: Vec<Leg>,
    pub children: [u32; 2],
    /// Whether the operands under it must stay together. True of a leaf.
    pub is_pinned: bool,
    pub log_elements: u64,
    /// Of the step that makes this node; 0 for a leaf.
    pub multiply_adds: f64,
    /// What the objective charges for holding it; 0 for a leaf and the root.
    pub charge: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Leg {
    pub label: u32,
    pub log_size: u32,
}

impl<'a> EditableTree<'a> {
    /// `None` if the tree is too vast.
    pub fn new(network: &Network, steps: &[Pair], rules: &Rules<'a>) -> Option<EditableTree<'a>> {
        let log_sizes: Vec<u32> = network.sizes.iter().map(|&size| log_size(size)).collect();
        let node = |forest: &Forest, tensor| {
            let leg = |label| Leg { label, log_size: log_sizes[label as usize] };
            let legs: Vec<Leg> = forest.labels(tensor).map(leg).collect();
            Node { log_elements: log_product(&legs), legs, is_pinned: true, ..Node::default() }
        };
        let mut forest = Forest::new(network);
        let nodes = (0..network.inputs.len()).map(|operand| node(&forest, operand)).collect();
        let marks = vec![0; network.sizes.len()];
        let mut tree = EditableTree { nodes, rules: *rules, work: 0.0, marks, stamp: 0 };
        let pinned = rules.pins.map_or_else(|| vec![false; steps.len()], |pins| pins.among(steps));
        let mut legs = 0;
        for (&[a, b], is_pinned) in steps.iter().zip(pinned) {
            let result = forest.join(a, b);
            let children = [a as u32, b as u32];
            tree.nodes.push(Node { children, is_pinned, ..node(&forest, result) });
            legs += tree.nodes[result].legs.len();
            if legs > MOST_LEGS {
                return None;
            }
        }
        tree.inner_nodes().for_each(|node| tree.price(node));
        Some(tree)
    }

    pub fn leaves(&self) -> usize {
        self.nodes.len().div_ceil(2)
    }

    pub fn inner_nodes(&self) -> std::ops::Range<usize> {
        self.leaves()..self.nodes.len()
    }

    pub fn children(&self, node: usize) -> [usize; 2] {
        self.nodes[node].children.map(|child| child as usize)
    }

    pub fn cost(&self) -> f64 {
        self.nodes[self.leaves()..].iter().map(Node::cost).sum()
    }

    pub fn steps(&self) -> Vec<Pair> {
        self.steps_of(&self.child_table())
    }

    /// The shape alone, which is quick to copy.
    pub fn child_table(&self) -> Vec<[u32; 2]> {
        self.nodes[self.leaves()..].iter().map(|node| node.children).collect()
    }

    /// The steps of an earlier [`child_table`](Self::child_table).
    pub fn steps_of(&self, table: &[[u32; 2]]) -> Vec<Pair> {
        let children = |node: usize| table[node - self.leaves()].map(|child| child as usize);
        depth_first(self.leaves(), self.nodes.len() - 1, children)
    }

    /// Works out an inner node's costs from its legs and its children's.
    pub fn price(&mut self, node: usize) {
        let [a, b] = self.children(node);
        let log_loops = self.mark_union(a, b);
        let is_root = node + 1 == self.nodes.len();
        let node = &mut self.nodes[node];
        node.multiply_adds = exp2(log_loops);
        node.charge =
            if is_root { 0.0 } else { self.rules.objective.charge(exp2(node.log_elements)) };
    }

    /// Marks the labels of two nodes with a new stamp, and returns the log of their product. The
    /// stamp above it is free too.
    #[inline]
    pub fn mark_union(&mut self, a: usize, b: usize) -> u64 {
        self.stamp += 2;
        let (marks, stamp) = (&mut self.marks[..], self.stamp);
        for leg in &self.nodes[a].legs {
            marks[leg.label as usize] = stamp;
        }
        let mut log_union = self.nodes[a].log_elements;
        for leg in &self.nodes[b].legs {
            let mark = std::mem::replace(&mut marks[leg.label as usize], stamp);
            log_union += u64::from(mark != stamp) * u64::from(leg.log_size);
        }
        log_union
    }
}

impl Node {
    pub fn cost(&self) -> f64 {
        self.multiply_adds + self.charge
    }
}

pub(super) fn log_size(size: usize) -> u32 {
    ((size as f64).log2() * f64::from(1 << FRACTION_BITS)) as u32
}

pub(super) fn log_product(legs: &[Leg]) -> u64 {
    legs.iter().map(|leg| u64::from(leg.log_size)).sum()
}

/// The count that a fixed-point logarithm stands for, to five digits.
#[inline]
pub(super) fn exp2(log: u64) -> f64 {
    let whole = log >> FRACTION_BITS;
    if whole >= 930 {
        return MOST;
    }
    let x = f64::from((log & ((1 << FRACTION_BITS) - 1)) as u32) / f64::from(1 << FRACTION_BITS);
    let mantissa = 1.0 + x * (0.693_032 + x * 0.241_380) + x * x * x * (0.052_032 + x * 0.013_556);
    mantissa * f64::from_bits((whole + 1023) << 52)
}

/// `2^x`, for `x` that is not negative.
#[inline]
pub(super) fn exp2_real(x: f64) -> f64 {
    exp2((x * f64::from(1 << FRACTION_BITS)) as i64 as u64)
}
