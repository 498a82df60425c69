//! The few layouts of an op's result that are worth costing.
//!
//! The op's larger input leads: all candidates keep the relative order of its axes, apart from an
//! innermost run, so that it and the result stream through memory together.

use std::cmp::Reverse;

use einsumc_ir::tensor::{Access, Label};

use super::Order;
use super::cost::{OpCost, Role};

/// The axes of a result, by where they come from.
pub(super) struct Axes<'a> {
    cost: &'a OpCost,
    /// Those that the leading input has, in its order.
    inherited: Order,
    /// The others, in the order of the other input.
    added: Order,
    /// How many of `inherited` lie inside the leader's innermost summed axis, if it has one.
    first_gap: Option<usize>,
}

impl<'a> Axes<'a> {
    pub fn new(cost: &'a OpCost, result: &Access, leader: &Order, follower: &Order) -> Axes<'a> {
        let (mut inherited, mut added, mut first_gap) = (Order::new(), Order::new(), None);
        for &label in leader {
            if !cost.role(label).is_kept() {
                first_gap = first_gap.or(Some(inherited.len()));
            } else if !inherited.contains(&label) {
                inherited.push(label);
            }
        }
        // Kernel labels and axes of stride 0 are in neither input's order.
        for label in follower.iter().copied().chain(result.labels()) {
            if cost.role(label).is_kept() && !inherited.contains(&label) && !added.contains(&label)
            {
                added.push(label);
            }
        }
        Axes { cost, inherited, added, first_gap }
    }

    /// The leader's own order, with the new axes outside it or in the place of a summed one.
    pub fn streaming_orders(&self) -> Vec<Order> {
        let gap = self.first_gap.filter(|&gap| gap < self.outside() && !self.added.is_empty());
        gap.into_iter().chain([self.outside()]).map(|place| self.with_added_at(place)).collect()
    }

    /// Orders with another innermost run: all the new axes, or of each role those that are summed
    /// last, since a run serves op after op until one of its labels goes.
    pub fn turned_orders(&self, lifetimes: &[usize]) -> impl Iterator<Item = Order> {
        let lasting = Role::KEPT.into_iter().filter_map(|role| {
            let labels = self.inherited.iter().chain(&self.added).copied();
            let mut run: Order = labels.filter(|&label| self.cost.role(label) == role).collect();
            run.sort_by_key(|label| Reverse(lifetimes[label.index()]));
            (!run.is_empty()).then(|| self.starting_with(self.cost.ample_start(&run)))
        });
        (!self.added.is_empty()).then(|| self.with_added_at(0)).into_iter().chain(lasting)
    }

    /// The order that agrees with another tensor's on the labels that both have.
    pub fn imitate(&self, model: &Order) -> Order {
        let mut shared = Order::new();
        for &label in model {
            if self.cost.role(label).is_kept() && !shared.contains(&label) {
                shared.push(label);
            }
        }
        self.starting_with(&shared)
    }

    /// The place outside the leader's own axes, and inside its outermost batch axes.
    fn outside(&self) -> usize {
        let is_own = |&label: &Label| self.cost.role(label) != Role::BATCH;
        self.inherited.iter().rposition(is_own).map_or(self.inherited.len().min(1), |last| last + 1)
    }

    fn with_added_at(&self, place: usize) -> Order {
        let mut order = self.inherited.clone();
        order.insert_from_slice(place, &self.added);
        order
    }

    fn starting_with(&self, run: &[Label]) -> Order {
        let mut order = self.with_added_at(self.outside());
        order.retain(|label| !run.contains(label));
        order.insert_from_slice(0, run);
        order
    }
}
