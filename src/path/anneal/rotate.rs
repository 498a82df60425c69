//! Simulated annealing over tree rotations.

use rand::Rng;

use super::editable::{EditableTree, Leg, exp2, exp2_real};
use crate::host::sync::OnceLock;
use crate::path::budget::{Budget, Random, Ticks};
use crate::path::tree::Pair;

/// One cooling of one tree.
#[derive(Clone, Copy, Debug)]
pub(in crate::path) struct Cooling {
    /// At temperature `t`, a rotation that doubles its two steps' cost passes with chance `2^(-1/t)`.
    pub hottest: f64,
    pub work: Ticks,
}

/// The last temperature, at which hardly a rotation goes uphill.
const COLDEST: f64 = 0.02;

/// Evenly spaced quantiles of `-log2(u)` for uniform `u`: how far uphill one rotation may go.
fn luck() -> &'static [f32; 256] {
    static LUCK: OnceLock<[f32; 256]> = OnceLock::new();
    LUCK.get_or_init(|| std::array::from_fn(|i| -((i as f32 + 0.5) / 256.0).log2()))
}

/// How far a cooling has come, by its work or by the clock, whichever is further.
pub(super) struct Pace<'a> {
    cooling: Cooling,
    budget: Budget<'a>,
    seconds: f64,
    /// The share of the time that was gone when the work was `polled`.
    late: f64,
    polled: Ticks,
}

impl Cooling {
    pub(super) fn start(self, budget: Budget<'_>) -> Pace<'_> {
        let seconds = budget.seconds_left();
        Pace { cooling: self, budget, seconds, late: 0.0, polled: f64::NEG_INFINITY }
    }

    pub(super) fn temperature(self, progress: f64) -> f64 {
        self.hottest + (COLDEST - self.hottest) * progress
    }
}

impl Pace<'_> {
    /// The share that is done after this much work. `None` at the end.
    pub fn progress(&mut self, work: Ticks) -> Option<f64> {
        if work > self.polled + 1e5 {
            self.polled = work;
            let left = self.budget.seconds_left();
            self.late = if left == 0.0 { 1.0 } else { 1.0 - left / self.seconds };
        }
        // `late` is NaN without a time limit, and `max` passes over that.
        Some((work / self.cooling.work).max(self.late)).filter(|&progress| progress < 1.0)
    }
}

impl EditableTree<'_> {
    /// Cools a new tree, and returns the best state seen.
    pub fn cool(&mut self, cooling: Cooling, random: &mut Random, budget: Budget) -> Vec<Pair> {
        let mut pace = cooling.start(budget);
        let mut best = (self.cost(), self.child_table());
        let mut scratch = Vec::new();
        while let Some(progress) = pace.progress(self.work) {
            self.sweep(cooling.temperature(progress), random, &mut scratch, |tree, offer| {
                let Rotation { top, middle, .. } = offer.rotation;
                // Only these two steps count, not the whole tree, so that cheap parts settle too.
                let cost = tree.nodes[top].multiply_adds + tree.nodes[middle].cost();
                offer.top_multiply_adds + offer.multiply_adds + offer.charge <= cost * offer.rise
            });
            let cost = self.cost();
            if cost < best.0 {
                best = (cost, self.child_table());
            }
        }
        self.steps_of(&best.1)
    }

    /// Offers one rotation at every inner node, and makes those that `accepts` wants.
    pub fn sweep(
        &mut self,
        temperature: f64,
        random: &mut Random,
        scratch: &mut Vec<Leg>,
        mut accepts: impl FnMut(&Self, &Offer) -> bool,
    ) {
        let (leaves, luck) = (self.leaves(), luck());
        let (mut offers, mut legs_seen) = (0, 0);
        for top in self.inner_nodes() {
            let bits = random.next_u64() as usize;
            let children = self.children(top);
            let side = (bits & 1) ^ usize::from(self.nodes[children[bits & 1]].is_pinned);
            let (middle, c) = (children[side], children[side ^ 1]);
            if self.nodes[middle].is_pinned {
                continue;
            }
            let (pair, side) = (self.children(middle), bits >> 1 & 1);
            let rotation = Rotation { top, middle, a: pair[side], b: pair[side ^ 1], c };
            let rise = exp2_real(temperature * f64::from(luck[bits >> 2 & 255]));
            legs_seen += self.offer(rotation, rise, scratch, &mut accepts);
            offers += 1;
        }
        self.work += (20 + 3 * leaves + 35 * offers + legs_seen * 3 / 4) as Ticks;
    }

    /// Rotates if `accepts` agrees. Returns how many legs it looked at.
    #[inline]
    fn offer(
        &mut self,
        rotation: Rotation,
        rise: f64,
        scratch: &mut Vec<Leg>,
        accepts: &mut impl FnMut(&Self, &Offer) -> bool,
    ) -> usize {
        let Rotation { top, middle, a, b, c } = rotation;
        // The new top step loops over the labels of `top` and `b`, and the new middle keeps just
        // those. This holds for hyperedges too, with no need to count uses.
        let log_top_loops = self.mark_union(top, b);
        let (marks, needed, seen) = (&mut self.marks[..], self.stamp, self.stamp + 1);
        let (a_legs, c_legs) = (&self.nodes[a].legs, &self.nodes[c].legs);
        let candidates = a_legs.len() + c_legs.len();
        if scratch.len() < candidates {
            scratch.resize(candidates, Leg::default());
        }
        let (mut rank, mut log_elements, mut log_loops) = (0, 0, 0);
        let slots = &mut scratch[..];
        for legs in [a_legs, c_legs] {
            for &leg in legs {
                let mark = std::mem::replace(&mut marks[leg.label as usize], seen);
                slots[rank] = leg;
                rank += usize::from(mark == needed);
                log_elements += u64::from(mark == needed) * u64::from(leg.log_size);
                log_loops += u64::from(mark != seen) * u64::from(leg.log_size);
            }
        }
        let (top_loops, loops) = (exp2(log_top_loops), exp2(log_loops));
        let elements = exp2(log_elements);
        let charge = self.rules.objective.charge(elements);
        let offer = Offer {
            rotation,
            rise,
            top_multiply_adds: top_loops,
            multiply_adds: loops,
            elements,
            charge,
        };
        if accepts(self, &offer) {
            let node = &mut self.nodes[middle];
            node.legs.clear();
            node.legs.extend_from_slice(&scratch[..rank]);
            node.children = [a as u32, c as u32];
            (node.log_elements, node.multiply_adds, node.charge) = (log_elements, loops, charge);
            self.nodes[top].children = [middle as u32, b as u32];
            self.nodes[top].multiply_adds = top_loops;
        }
        candidates + self.nodes[top].legs.len() + self.nodes[b].legs.len()
    }
}

/// Turns `top = (middle = (a, b), c)` into `top = (middle = (a, c), b)`.
#[derive(Clone, Copy)]
pub(super) struct Rotation {
    pub top: usize,
    pub middle: usize,
    pub a: usize,
    pub b: usize,
    pub c: usize,
}

/// A rotation with what it would lead to.
pub(super) struct Offer {
    pub rotation: Rotation,
    /// The factor by which the temperature lets the cost of the two steps grow this time.
    pub rise: f64,
    pub top_multiply_adds: f64,
    /// This and the rest are of the new `middle`.
    pub multiply_adds: f64,
    pub elements: f64,
    pub charge: f64,
}
