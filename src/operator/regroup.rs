//! Which parts of a contraction tree to contract ahead of time.
//!
//! The path search charges for every step, so it applies `A (B x)` and never forms `A B`. Steps
//! among constants are paid only once, so here two constants that a variable meets in turn are
//! joined, wherever that takes less work a call and no more memory.

use einsumc_ir::tensor::Label;

use crate::bind::Problem;
use crate::lower;
use crate::options::Options;
use crate::path::{Forest, Tree};
use crate::pipeline::prescribes_path;

/// A contraction tree. The operands are the first nodes, and children come before their parents.
/// Nodes that regrouping left behind are not reached from the root.
pub(super) struct Regrouped {
    pub nodes: Vec<Node>,
    pub root: usize,
}

pub(super) struct Node {
    pub children: Option<[usize; 2]>,
    /// Whether it can be contracted ahead of time.
    pub is_constant: bool,
    /// The labels that are wanted outside it, sorted.
    open: Vec<u32>,
}

impl Node {
    pub fn keeps(&self, label: Label) -> bool {
        self.open.binary_search(&label.0).is_ok()
    }
}

pub(super) fn regroup(
    problem: &Problem,
    tree: &Tree,
    is_constant: &[bool],
    options: &Options,
) -> Regrouped {
    let mut network = lower::network(problem);
    // An empty label is never summed early: the zero that it leaves would make NaN of an infinity.
    network
        .output
        .extend((0..).zip(&network.sizes).filter(|(_, size)| **size == 0).map(|(l, _)| l));
    let may_grow = options.choices().memory_limit.is_none() && tree.sliced.is_empty();
    let forest = Forest::with_labels(&network, |_| true);
    let leaf = |(operand, &is_constant)| Node {
        children: None,
        is_constant,
        open: forest.labels(operand).collect(),
    };
    let nodes = is_constant.iter().enumerate().map(leaf).collect();
    let mut builder = Builder { forest, may_grow, nodes };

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
        ids.push(builder.join(pair));
    }
    Regrouped { nodes: builder.nodes, root: ids[ids.len() - 1] }
}

impl Regrouped {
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
    /// Has a tensor for each node.
    forest: Forest<'a>,
    /// Whether a constant may be larger than the two that it is made of.
    may_grow: bool,
    nodes: Vec<Node>,
}

impl Builder<'_> {
    /// For `(x first) second`, with both of those constant, gives `x (first second)` if it pays.
    fn with_constants_joined(&mut self, pair: [usize; 2]) -> Option<[usize; 2]> {
        let [inner, second] = self.constant_last(pair)?;
        let [variable, first] = self.constant_last(self.nodes[inner].children?)?;
        let merged = self.join([first, second]);
        let cost = |a, b| self.forest.candidate(a, b).multiply_adds;
        let pays = cost(variable, merged) < cost(variable, first) + cost(inner, second);
        (pays && !self.grows([first, second])).then_some([variable, merged])
    }

    /// The pair with its constant last, if it has exactly one.
    fn constant_last(&self, [left, right]: [usize; 2]) -> Option<[usize; 2]> {
        match [left, right].map(|id| self.nodes[id].is_constant) {
            [false, true] => Some([left, right]),
            [true, false] => Some([right, left]),
            _ => None,
        }
    }

    fn join(&mut self, children: [usize; 2]) -> usize {
        let is_constant = children.iter().all(|&child| self.nodes[child].is_constant)
            && (self.may_grow || !self.grows(children));
        let id = self.forest.join_copies(children[0], children[1]);
        let open = self.forest.labels(id).collect();
        self.nodes.push(Node { children: Some(children), is_constant, open });
        id
    }

    fn grows(&self, [a, b]: [usize; 2]) -> bool {
        let step = self.forest.candidate(a, b);
        step.result > step.left + step.right
    }
}
