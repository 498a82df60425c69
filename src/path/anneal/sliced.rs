//! Annealing a tree and its set of sliced labels together.
//!
//! Slicing a finished tree repeats far too much work, since trees that slice well are different
//! trees. So sweeps of rotations take turns with moves that add, drop or exchange a sliced label.
//! A step that is over the memory limit pays a penalty, which starts low, so that the search can
//! cross from one set of labels to another, and rises until the limit holds.

use rand::RngExt;

use super::editable::{EditableTree, Rules, exp2, log_size};
use super::rotate::{Cooling, Offer, Rotation};
use crate::path::budget::{Budget, Random, Ticks};
use crate::path::cost::{Profile, Rated, STEP_MULTIPLY_ADDS};
use crate::path::network::{Network, times};
use crate::path::objective::Objective;
use crate::path::slice::Limit;
use crate::path::tree::Pair;

/// The penalty at the start and at the end: the doublings of the whole cost that weigh as much as
/// one step at twice the limit. A high one at the start would melt the tree.
const PENALTIES: [f64; 2] = [0.001, 0.2];
/// A start that is over the limit is brought down to it over this share of the cooling.
const DESCENT_SHARE: f64 = 0.3;
/// The sweeps of rotations between two moves of labels.
const SWEEPS_PER_MOVE: usize = 2;
/// Labels move at a higher temperature than rotations, since the tree has adapted to the old ones.
const LABEL_HEAT: f64 = 2.0;
/// Steps with a smaller share of the cost have no say in which label is proposed.
const LEAST_WEIGHT: f64 = 1e-3;

/// A sliced label stays on its nodes, with size 1, so that it can be put back.
pub(super) struct SlicedTree<'a> {
    tree: EditableTree<'a>,
    network: &'a Network,
    limit: f64,
    sliced: Vec<u32>,
    /// For each label, whether it may be added to `sliced`.
    is_free: Vec<bool>,
    /// For each operand, whether it is summed into an intermediate first.
    has_own_sum: Vec<bool>,
    prices: Prices,
    totals: Totals,
    /// Working space: the inner nodes, parents first; and a flag for each node.
    order: Vec<usize>,
    has_label: Vec<bool>,
}

/// What a step costs within one slice.
#[derive(Default)]
struct Prices {
    /// By node. Rotations update those of the nodes that they make, and `measure` all of them.
    states: Vec<State>,
    /// Starting a step.
    overhead: f64,
    /// The share of a hoisted step that falls to one slice.
    per_slice: f64,
    /// The elements that more hoisted results may take.
    room: f64,
    /// The limit for the time being.
    target: f64,
    /// For each unit of [`excess`](Prices::excess), as a share of the whole cost.
    penalty: f64,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// The elements allocated for the node.
    held: f64,
    /// The most that its subtree holds at one time.
    peak: f64,
    /// What other subtrees hold meanwhile.
    waiting: f64,
    /// Whether an operand under it has a sliced label.
    varies: bool,
    /// Whether it is made once, before the slices.
    is_hoisted: bool,
}

/// Sums over the whole tree, for one slice.
#[derive(Clone, Copy, Default)]
struct Totals {
    cost: f64,
    excess: f64,
    peak: f64,
    log_slices: f64,
}

impl<'a> SlicedTree<'a> {
    /// `None` if the tree is too vast.
    pub fn new(
        network: &'a Network,
        start: &Rated,
        rules: &Rules<'a>,
        limit: Limit,
    ) -> Option<SlicedTree<'a>> {
        let tree = EditableTree::new(network, &start.steps, rules)?;
        let nodes = tree.nodes.len();
        let held = Profile::new(network, &start.steps).held;
        let overhead = if rules.objective == Objective::Time { STEP_MULTIPLY_ADDS } else { 0.0 };
        let mut tree = SlicedTree {
            network,
            limit: limit.elements,
            sliced: Vec::new(),
            is_free: limit.sliceable(network),
            has_own_sum: held[..tree.leaves()].iter().map(|&held| held > 0.0).collect(),
            prices: Prices {
                states: vec![State::default(); nodes],
                overhead,
                target: limit.elements,
                ..Prices::default()
            },
            totals: Totals::default(),
            order: Vec::with_capacity(nodes),
            has_label: vec![false; nodes],
            tree,
        };
        for &label in &start.sliced {
            if tree.is_free[label as usize] {
                tree.toggle(label);
            }
        }
        tree.measure();
        Some(tree)
    }

    /// The steps and the sliced labels of the best state that fits, or else of the last.
    pub fn cool(
        mut self,
        cooling: Cooling,
        random: &mut Random,
        budget: Budget,
    ) -> (Vec<Pair>, Vec<u32>) {
        let mut pace = cooling.start(budget);
        let first_overshoot = (self.totals.peak / self.limit).max(1.0);
        let (mut best, mut least) = (None, f64::INFINITY);
        let (mut scratch, mut covers) = (Vec::new(), vec![0.0; self.is_free.len()]);
        while let Some(progress) = pace.progress(self.tree.work) {
            let temperature = cooling.temperature(progress);
            let descent_left = (1.0 - progress / DESCENT_SHARE).max(0.0);
            self.prices.target = self.limit * first_overshoot.powf(descent_left);
            self.prices.penalty = PENALTIES[0] * (PENALTIES[1] / PENALTIES[0]).powf(progress);
            let (prices, whole_cost) = (&mut self.prices, self.totals.cost);
            for _ in 0..SWEEPS_PER_MOVE {
                self.tree.sweep(temperature, random, &mut scratch, |tree, offer| {
                    prices.accepts(tree, offer, whole_cost)
                });
            }
            self.measure();
            if self.totals.peak <= self.limit && self.totals.log_cost() < least {
                least = self.totals.log_cost();
                best = Some((self.tree.child_table(), self.sliced.clone()));
            }
            self.move_labels(temperature * LABEL_HEAT, &mut covers, random);
        }
        let (table, sliced) =
            best.unwrap_or_else(|| (self.tree.child_table(), self.sliced.clone()));
        (self.tree.steps_of(&table), sliced)
    }

    /// Tries to add a label, to drop one, or both.
    fn move_labels(&mut self, temperature: f64, covers: &mut [f64], random: &mut Random) {
        let before = self.energy();
        let is_far_over = self.totals.excess * self.prices.penalty > 1.0;
        let (drops, adds) = match self.sliced.is_empty() || (is_far_over && random.random()) {
            true => (false, true),
            false => [(false, true), (true, false), (true, true)][random.random_range(0..3)],
        };
        let dropped = drops.then(|| self.sliced[random.random_range(0..self.sliced.len())]);
        if let Some(label) = dropped {
            self.toggle(label);
            self.measure();
        }
        let added = if adds { self.propose(dropped, covers, random) } else { None };
        if let Some(label) = added {
            self.toggle(label);
            self.measure();
        }
        if self.energy() > before - temperature * random.random::<f64>().log2() {
            [dropped, added].into_iter().flatten().for_each(|label| self.toggle(label));
            self.measure();
        }
    }

    /// A label to slice: one that the costly steps have, and those that are over the limit.
    fn propose(
        &mut self,
        except: Option<u32>,
        covers: &mut [f64],
        random: &mut Random,
    ) -> Option<u32> {
        let (tree, prices) = (&mut self.tree, &self.prices);
        let mut legs_seen = 0;
        let fine = prices.penalty * self.totals.cost;
        covers.fill(0.0);
        for node in tree.inner_nodes() {
            let ([a, b], state) = (tree.children(node), prices.states[node]);
            let excess = prices.excess(state, [a, b].map(|child| prices.states[child]));
            let weight = prices.step(tree.nodes[node].cost(), state) + fine * excess.min(1.0);
            if weight < LEAST_WEIGHT * self.totals.cost {
                continue;
            }
            // A label of a step is on two of its three tensors, unless it is a hyperedge.
            for leg in [a, b, node].iter().flat_map(|&tensor| &tree.nodes[tensor].legs) {
                covers[leg.label as usize] += weight;
                legs_seen += 1;
            }
        }
        tree.work += (5 * tree.leaves() + legs_seen + 2 * covers.len()) as Ticks;
        let candidates = (0..).zip(&*covers).filter(|&(label, &cover)| {
            cover > 0.0 && self.is_free[label as usize] && Some(label) != except
        });
        let scores =
            candidates.map(|(label, cover)| (cover * random.random_range(1.0..2.0), label));
        scores.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, label)| label)
    }

    /// Slices a label, or puts it back.
    fn toggle(&mut self, label: u32) {
        let (tree, is_free) = (&mut self.tree, &mut self.is_free[label as usize]);
        *is_free = !*is_free;
        let log_size = if *is_free { log_size(self.network.sizes[label as usize]) } else { 0 };
        match *is_free {
            true => self.sliced.retain(|&other| other != label),
            false => self.sliced.push(label),
        }
        let mut legs_seen = 0;
        for (node, has_label) in tree.nodes.iter_mut().zip(&mut self.has_label) {
            legs_seen += node.legs.len();
            let leg = node.legs.iter_mut().find(|leg| leg.label == label);
            *has_label = leg.is_some();
            if let Some(leg) = leg {
                node.log_elements =
                    node.log_elements + u64::from(log_size) - u64::from(leg.log_size);
                leg.log_size = log_size;
            }
        }
        for node in tree.inner_nodes() {
            if tree.children(node).iter().any(|&child| self.has_label[child]) {
                tree.price(node);
                legs_seen += 40 + 2 * tree.nodes[node].legs.len();
            }
        }
        tree.work += (8 * tree.leaves() + legs_seen / 2) as Ticks;
    }

    /// Works out every node's state, and the totals.
    fn measure(&mut self) {
        let SlicedTree { tree, prices, order, .. } = self;
        let (leaves, root) = (tree.leaves(), tree.nodes.len() - 1);
        order.clear();
        order.push(root);
        for next in 0..leaves - 1 {
            order.extend(tree.children(order[next]).into_iter().filter(|&child| child >= leaves));
        }
        let states = &mut prices.states;
        for (leaf, node) in tree.nodes[..leaves].iter().enumerate() {
            let held = if self.has_own_sum[leaf] { exp2(node.log_elements) } else { 0.0 };
            let varies = node.legs.iter().any(|leg| leg.log_size == 0);
            states[leaf] = State { held, peak: held, varies, ..State::default() };
        }
        for &node in order.iter().rev() {
            let [a, b] = frugal_pair(tree.children(node), states).map(|child| states[child]);
            let held = if node == root { 0.0 } else { exp2(tree.nodes[node].log_elements) };
            let peak = a.peak.max(a.held + b.peak).max(a.held + b.held + held);
            states[node] = State { held, peak, varies: a.varies || b.varies, ..State::default() };
        }

        let peak = states[root].peak;
        let slices = self.network.elements(self.sliced.iter().copied());
        prices.per_slice = 1.0 / slices;
        // While the peak still moves, some room is taken for granted. The final rating is exact.
        prices.room = (self.limit - peak).max(self.limit / 16.0);
        let mut totals = Totals { peak, log_slices: slices.log2(), ..Totals::default() };
        for &node in &*order {
            let (own, children) =
                (prices.states[node], frugal_pair(tree.children(node), &prices.states));
            let (mut waiting, mut cost) = (own.waiting, tree.nodes[node].cost());
            for child in children {
                let is_hoisted = prices.hoists(own, prices.states[child]);
                let state = &mut prices.states[child];
                (state.waiting, state.is_hoisted) = (waiting, is_hoisted);
                waiting += state.held;
                if is_hoisted && !own.is_hoisted {
                    prices.room -= state.held;
                }
                if child < leaves && prices.overhead > 0.0 {
                    // An operand is read but not written.
                    cost += tree.rules.objective.charge(exp2(tree.nodes[child].log_elements)) / 2.0;
                }
            }
            totals.cost += prices.step(cost, own);
            totals.excess += prices.excess(own, children.map(|child| prices.states[child]));
        }
        self.totals = totals;
        tree.work += (100 + 45 * leaves) as Ticks;
    }

    /// What moves of labels minimise.
    fn energy(&self) -> f64 {
        self.totals.log_cost() + self.prices.penalty * self.totals.excess
    }
}

impl Totals {
    /// Of all slices. Where slicing repeats nothing, fewer and larger slices still run better.
    fn log_cost(self) -> f64 {
        self.cost.log2() + self.log_slices * 1.001
    }
}

impl Prices {
    /// Judges a rotation by its two steps. `whole_cost` is that of one slice.
    #[inline]
    fn accepts(&mut self, tree: &EditableTree, offer: &Offer, whole_cost: f64) -> bool {
        let Rotation { top, middle, a, b, c } = offer.rotation;
        let [upper, old, a, b, c] = [top, middle, a, b, c].map(|node| self.states[node]);
        let old = State { waiting: upper.waiting, ..old };
        let mut new = State { held: offer.elements, varies: a.varies || c.varies, ..old };
        new.is_hoisted = self.hoists(upper, new);
        let price = |top_cost: f64, cost: f64, lower: State, [x, y, z]: [State; 3]| {
            let excess = self.excess(lower, [x, y]) + self.excess(upper, [lower, z]);
            self.step(top_cost, upper)
                + self.step(cost, lower)
                + times(self.penalty * excess, whole_cost)
        };
        let before =
            price(tree.nodes[top].multiply_adds, tree.nodes[middle].cost(), old, [a, b, c]);
        let after =
            price(offer.top_multiply_adds, offer.multiply_adds + offer.charge, new, [a, c, b]);
        let is_accepted = after <= before * offer.rise;
        if is_accepted {
            self.states[middle] = new;
        }
        is_accepted
    }

    #[inline]
    fn hoists(&self, parent: State, child: State) -> bool {
        !child.varies && (parent.is_hoisted || child.held <= self.room)
    }

    #[inline]
    fn step(&self, cost: f64, node: State) -> f64 {
        (cost + self.overhead) * if node.is_hoisted { self.per_slice } else { 1.0 }
    }

    /// By how many doublings a step is over the target. The least overshoot counts too.
    #[inline]
    fn excess(&self, node: State, [a, b]: [State; 2]) -> f64 {
        let live = node.waiting + node.held + a.held + b.held;
        if live > self.target { rough_log2(live / self.target) + 0.25 } else { 0.0 }
    }
}

/// The child that needs more room beyond its result goes first.
fn frugal_pair([a, b]: [usize; 2], states: &[State]) -> [usize; 2] {
    let extra = |node: usize| states[node].peak - states[node].held;
    if extra(b) > extra(a) { [b, a] } else { [a, b] }
}

/// Exact at powers of two, and linear between them.
#[inline]
fn rough_log2(x: f64) -> f64 {
    (x.to_bits() as i64 - 1f64.to_bits() as i64) as f64 / (1u64 << 52) as f64
}
