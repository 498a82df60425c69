//! Exact re-ordering of small subtrees, which jumps over barriers that rotations must climb.

use rustc_hash::FxHashMap;

use super::editable::{EditableTree, Leg, exp2, log_product};
use crate::path::budget::{Budget, Ticks};
use crate::path::subsets::Subsets;

/// Re-ordering must save this share of a subtree's cost, which is well above rounding errors.
const LEAST_GAIN: f64 = 1e-3;
/// The tensors in one subtree. Each one more triples the work.
const WIDTH: usize = 8;

impl EditableTree<'_> {
    /// Re-orders the subtrees of a few tensors under the costliest nodes, until that gains
    /// nothing or `work` is done. No new intermediate has more elements than `ceiling`.
    pub fn reorder(&mut self, work: Ticks, ceiling: f64, budget: Budget) {
        let (end, mut table) = (self.work + work, Subsets::default());
        loop {
            let before = self.cost();
            let mut tops: Vec<usize> = self.inner_nodes().collect();
            tops.retain(|&node| self.nodes[node].cost() * self.leaves() as f64 > before * 0.01);
            tops.sort_by(|&a, &b| self.nodes[b].cost().total_cmp(&self.nodes[a].cost()));
            for top in tops {
                if self.work >= end || budget.is_spent() {
                    return;
                }
                self.reorder_under(top, ceiling, &mut table);
            }
            if self.cost() > before * (1.0 - LEAST_GAIN) {
                return;
            }
        }
    }

    fn reorder_under(&mut self, top: usize, ceiling: f64, table: &mut Subsets) {
        let (mut tensors, mut inner) = (self.children(top).to_vec(), Vec::new());
        while tensors.len() < WIDTH {
            let cost = |place: usize| self.nodes[tensors[place]].cost();
            let places = (0..tensors.len()).filter(|&place| !self.nodes[tensors[place]].is_pinned);
            let Some(place) = places.max_by(|&a, &b| cost(a).total_cmp(&cost(b))) else { break };
            let node = tensors.swap_remove(place);
            tensors.extend(self.children(node));
            inner.push(node);
        }
        let labels = self.labels_among(top, &tensors);
        table.reset(tensors.len());
        let all = (1 << tensors.len()) - 1;
        for &(leg, holders) in &labels {
            table.add_label(holders & all, exp2(leg.log_size.into()), holders > all);
        }
        table.measure();
        self.work += Subsets::work(tensors.len()) + 40.0 * labels.len() as f64;
        let inner_cost: f64 = inner.iter().map(|&node| self.nodes[node].cost()).sum();
        let old = self.nodes[top].multiply_adds + inner_cost;
        let charge = |elements| {
            if elements > ceiling { f64::INFINITY } else { self.rules.objective.charge(elements) }
        };
        if table.solve(charge) >= old * (1.0 - LEAST_GAIN) {
            return;
        }

        let mut rebuilt = vec![(top, all)];
        for next in 0..tensors.len() - 1 {
            let (node, subset) = rebuilt[next];
            self.nodes[node].children = table.split(subset).map(|half| {
                if half.is_power_of_two() {
                    return tensors[half.ilog2() as usize] as u32;
                }
                rebuilt.push((inner[rebuilt.len() - 1], half));
                rebuilt[rebuilt.len() - 1].0 as u32
            });
        }
        for &(node, subset) in rebuilt.iter().rev() {
            let crosses = |holders: usize| holders & subset != 0 && holders & !subset != 0;
            let legs: Vec<Leg> = labels.iter().filter(|l| crosses(l.1)).map(|l| l.0).collect();
            self.nodes[node].log_elements = log_product(&legs);
            self.nodes[node].legs = legs;
            self.price(node);
        }
    }

    /// Each label with the set of the tensors that have it. The bit after theirs stands for `top`.
    fn labels_among(&self, top: usize, tensors: &[usize]) -> Vec<(Leg, usize)> {
        let mut labels = FxHashMap::default();
        for (bit, &node) in tensors.iter().chain([&top]).enumerate() {
            for &leg in &self.nodes[node].legs {
                labels.entry(leg.label).or_insert((leg, 0)).1 |= 1 << bit;
            }
        }
        labels.into_values().collect()
    }
}
