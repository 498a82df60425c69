//! Which parts of a contraction tree to contract ahead of time.
//!
//! The path search charges for every step, so it applies `A (B x)` and never forms `A B`. Steps
//! among constants are paid only once, so here two constants that a variable meets in turn are
//! joined, wherever that takes less work a call and no more memory.

use einsumc_ir::tensor::Label;

use crate::Options;
use crate::bind::Problem;
use crate::lower;
use crate::path::Tree;
use crate::routine::prescribes_path;

/// A contraction tree. The operands are the first nodes, and children come before their parents.
/// Nodes that regrouping left behind are not reached from the root.
pub(super) struct Forest {
    pub nodes: Vec<Node>,
    pub root: usize,
}

pub(super) struct Node {
    pub children: Option<[usize; 2]>,
    /// Whether it can be contracted ahead of time.
    pub is_constant: bool,
    /// The labels that are wanted outside it, sorted, each with how many of its operands have it.
    open: Vec<(u32, usize)>,
}

impl Node {
    pub fn keeps(&self, label: Label) -> bool {
        self.open.binary_search_by_key(&label.0, |&(label, _)| label).is_ok()
    }
}

pub(super) fn regroup(
    problem: &Problem,
    tree: &Tree,
    is_constant: &[bool],
    options: &Options,
) -> Forest {
    let network = lower::network(problem);
    // An empty label is never summed early: the zero that it leaves would make NaN of an infinity.
    let mut holders: Vec<usize> = network.sizes.iter().map(|&size| (size == 0).into()).collect();
    for &label in network.inputs.iter().flatten().chain(&network.output) {
        holders[label as usize] += 1;
    }
    let may_grow = options.choices().memory_limit.is_none() && tree.sliced.is_empty();
    let mut builder = Builder { sizes: &network.sizes, holders, may_grow, nodes: Vec::new() };
    for (labels, &is_constant) in network.inputs.iter().zip(is_constant) {
        let open = builder.still_open(labels.iter().map(|&label| (label, 1)).collect());
        builder.nodes.push(Node { children: None, is_constant, open });
    }

    // Counting labels overrates a window, and would merge the factors of a separable filter.
    let may_reorder = lower::windows(problem).is_empty()
        && problem.groups.is_empty()
        && !prescribes_path(options);
    let mut ids: Vec<usize> = (0..is_constant.len()).collect();
    for step in &tree.steps {
        let mut pair = step.map(|id| ids[id]);
        while may_reorder && let Some(better) = builder.with_constants_joined(pair) {
            pair = better;
        }
        ids.push(builder.add(builder.joined(pair)));
    }
    Forest { nodes: builder.nodes, root: ids[ids.len() - 1] }
}

impl Forest {
    /// The top of the tree under `root`, down to the operands or to the nodes that `stops` at:
    /// those ends in order, and the steps that join them.
    pub fn top(&self, root: usize, stops: impl Fn(&Node) -> bool) -> (Vec<usize>, Tree) {
        let (mut ends, mut joins, mut pending) = (Vec::new(), Vec::new(), vec![root]);
        while let Some(id) = pending.pop() {
            match self.nodes[id].children {
                Some(children) if !stops(&self.nodes[id]) => {
                    joins.push((id, children));
                    pending.extend(children);
                }
                _ => ends.push(id),
            }
        }
        ends.sort_unstable();
        joins.sort_unstable();
        let renumber = |id: usize| {
            let join = || ends.len() + joins.partition_point(|&(join, _)| join < id);
            ends.binary_search(&id).unwrap_or_else(|_| join())
        };
        let steps = joins.iter().map(|(_, children)| children.map(renumber)).collect();
        (ends, Tree { steps, sliced: Vec::new() })
    }
}

struct Builder<'a> {
    sizes: &'a [usize],
    /// By label: how many operands have it, plus one if it is never summed.
    holders: Vec<usize>,
    /// Whether a constant may be larger than the two that it is made of.
    may_grow: bool,
    nodes: Vec<Node>,
}

impl Builder<'_> {
    /// For `(x first) second`, with both of those constant, gives `x (first second)` if it pays.
    fn with_constants_joined(&mut self, pair: [usize; 2]) -> Option<[usize; 2]> {
        let [inner, second] = self.constant_last(pair)?;
        let [variable, first] = self.constant_last(self.nodes[inner].children?)?;
        let merged = self.joined([first, second]);
        let [x, a, xa, b] = [variable, first, inner, second].map(|id| &self.nodes[id]);
        let pays = self.span(&[x, &merged]) < self.span(&[x, a]) + self.span(&[xa, b]);
        (pays && !self.grows(&merged, [first, second])).then(|| [variable, self.add(merged)])
    }

    /// The pair with its constant last, if it has exactly one.
    fn constant_last(&self, [left, right]: [usize; 2]) -> Option<[usize; 2]> {
        match [left, right].map(|id| self.nodes[id].is_constant) {
            [false, true] => Some([left, right]),
            [true, false] => Some([right, left]),
            _ => None,
        }
    }

    fn joined(&self, children: [usize; 2]) -> Node {
        let [left, right] = children.map(|id| &self.nodes[id]);
        let open = self.still_open([&left.open[..], &right.open].concat());
        let mut node = Node { children: Some(children), is_constant: false, open };
        node.is_constant = left.is_constant
            && right.is_constant
            && (self.may_grow || !self.grows(&node, children));
        node
    }

    /// Adds up the counts of each label, and drops those that have met all of their holders.
    fn still_open(&self, mut counts: Vec<(u32, usize)>) -> Vec<(u32, usize)> {
        counts.sort_unstable();
        let runs = counts.chunk_by(|a, b| a.0 == b.0);
        let totals = runs.map(|run| (run[0].0, run.iter().map(|&(_, count)| count).sum()));
        totals.filter(|&(label, count)| count < self.holders[label as usize]).collect()
    }

    fn grows(&self, node: &Node, parts: [usize; 2]) -> bool {
        self.span(&[node]) > parts.iter().map(|&part| self.span(&[&self.nodes[part]])).sum()
    }

    /// The elements of one node, or the multiply-adds of the step that joins two.
    fn span(&self, nodes: &[&Node]) -> f64 {
        let mut labels: Vec<u32> = nodes.iter().flat_map(|n| &n.open).map(|&(l, _)| l).collect();
        labels.sort_unstable();
        labels.dedup();
        labels.iter().map(|&label| self.sizes[label as usize] as f64).product()
    }

    fn add(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }
}
