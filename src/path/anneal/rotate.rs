//! Simulated annealing over tree rotations.

use std::sync::LazyLock;

use rand::Rng;

use super::shape::{Leg, Shape, exp2, exp2_real};
use crate::path::budget::{Budget, Random, Work};
use crate::path::tree::{Step, depth_first};

/// How a tree is cooled.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    /// At temperature `t`, a rotation that doubles its two steps' cost passes with chance `2^(-1/t)`.
    pub hottest: f64,
    pub work: Work,
}

/// The last temperature, at which hardly a rotation goes uphill.
const COLDEST: f64 = 0.02;

/// Evenly spaced quantiles of `-log2(u)` for uniform `u`: how far uphill one rotation may go.
static LUCK: LazyLock<[f32; 256]> =
    LazyLock::new(|| std::array::from_fn(|i| -((i as f32 + 0.5) / 256.0).log2()));

impl Shape<'_> {
    /// Cools the tree, faster than scheduled if time is short, and returns the best state seen.
    pub fn cool(&mut self, schedule: Schedule, random: &mut Random, budget: Budget) -> Vec<Step> {
        let (start, seconds) = (self.work, budget.seconds_left());
        let mut best = (self.cost(), self.child_table());
        let (mut late, mut polled) = (0.0, f64::NEG_INFINITY);
        let mut scratch = Vec::new();
        loop {
            if self.work > polled + 1e5 {
                polled = self.work;
                let left = budget.seconds_left();
                late = if left == 0.0 { 1.0 } else { 1.0 - left / seconds };
            }
            // `late` is NaN without a time limit, and `max` passes over that.
            let progress = ((self.work - start) / schedule.work).max(late);
            if progress >= 1.0 {
                break;
            }
            let temperature = schedule.hottest + (COLDEST - schedule.hottest) * progress;
            self.sweep(temperature, random, &mut scratch);
            let cost = self.cost();
            if cost < best.0 {
                best = (cost, self.child_table());
            }
        }
        let children = |node: usize| best.1[node - self.leaves()].map(|child| child as usize);
        depth_first(self.leaves(), self.nodes.len() - 1, children)
    }

    fn child_table(&self) -> Vec<[u32; 2]> {
        self.nodes[self.leaves()..].iter().map(|node| node.children).collect()
    }

    /// Offers one rotation at every inner node.
    fn sweep(&mut self, temperature: f64, random: &mut Random, scratch: &mut Vec<Leg>) {
        let (leaves, luck) = (self.leaves(), &*LUCK);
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
            // Only these two steps count, not the whole tree, so that cheap parts settle too.
            let cost = self.nodes[top].multiply_adds + self.nodes[middle].cost();
            let rise = exp2_real(temperature * f64::from(luck[bits >> 2 & 255]));
            legs_seen += self.offer(rotation, cost * rise, scratch);
            offers += 1;
        }
        self.work += (20 + 3 * leaves + 35 * offers + legs_seen * 3 / 4) as Work;
    }

    /// Rotates if the two steps then cost at most `allowed`. Returns how many legs it looked at.
    #[inline]
    fn offer(&mut self, rotation: Rotation, allowed: f64, scratch: &mut Vec<Leg>) -> usize {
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
        let charge = self.rules.charge(exp2(log_elements));
        if top_loops + loops + charge <= allowed {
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
struct Rotation {
    top: usize,
    middle: usize,
    a: usize,
    b: usize,
    c: usize,
}
