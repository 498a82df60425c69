//! Dynamic programming for networks with too many subsets to tabulate: it keeps only the subsets
//! that can be part of a tree cheaper than one already known.

use rustc_hash::FxHashMap;

use super::budget::{Budget, Ticks};
use super::network::{Network, times};
use super::objective::Objective;
use super::tree::{Pair, depth_first};

type Set = u128;

pub(super) const MOST_OPERANDS: usize = Set::BITS as usize;
/// Bounds the memory that a search takes, whatever its time limit.
const MOST_SUBSETS: usize = 1 << 19;

/// Which subsets a search tries to join to a subset.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Partners {
    /// Far fewer, and nearly always enough.
    Neighbours,
    /// Needed for a proof.
    All,
}

pub(super) enum Outcome {
    Cheapest(Vec<Pair>),
    /// No tree is as cheap as the bound.
    Nothing,
    Unfinished,
}

/// One search. Costs are multiply-adds plus [`Objective::charge`] for each intermediate.
pub(super) struct Bounded<'a> {
    pub network: &'a Network,
    pub objective: Objective,
    pub partners: Partners,
    pub bound: f64,
    pub work: Ticks,
}

/// The cheapest known way to contract a subset of the operands.
struct Subset {
    members: Set,
    /// The operands outside it that share a label with it.
    neighbours: Set,
    labels: Vec<u32>,
    elements: f64,
    cost: f64,
    halves: [usize; 2],
}

struct Label {
    holders: Set,
    size: f64,
    is_open: bool,
}

impl Bounded<'_> {
    pub fn search(self, budget: Budget) -> Outcome {
        let operands = self.network.inputs.len();
        let labels = self.labels();
        let operand = |(operand, own): (usize, &Vec<u32>)| {
            Subset::new(1 << operand, own.iter().copied(), &labels)
        };
        let mut subsets: Vec<Subset> =
            self.network.inputs.iter().enumerate().map(operand).collect();
        // The subsets of `k` operands stand from `starts[k - 1]` to `starts[k]`.
        let mut starts = vec![0, operands];
        let mut work = 0.0;
        for count in 2..=operands {
            let mut found = FxHashMap::<Set, Subset>::default();
            for small in 1..=count / 2 {
                for a in starts[small - 1]..starts[small] {
                    let partners = starts[count - small - 1].max(a + 1)..starts[count - small];
                    work += 50.0 + 2.0 * partners.len() as f64;
                    for b in partners {
                        if self.may_join(&subsets[a], &subsets[b]) {
                            work += 60.0;
                            self.join([a, b], &subsets, &labels, count == operands, &mut found);
                        }
                    }
                    let is_full = subsets.len() + found.len() > MOST_SUBSETS;
                    if is_full || work > self.work || budget.is_spent() {
                        return Outcome::Unfinished;
                    }
                }
            }
            subsets.extend(found.into_values());
            starts.push(subsets.len());
            budget.report(work / self.work);
        }
        match starts[operands - 1] < subsets.len() {
            true => {
                Outcome::Cheapest(depth_first(operands, subsets.len() - 1, |s| subsets[s].halves))
            }
            false => Outcome::Nothing,
        }
    }

    fn labels(&self) -> Vec<Label> {
        let uses = self.network.holders().into_iter().zip(self.network.open_labels());
        let label = |((holders, is_open), &size): ((Vec<usize>, bool), &usize)| Label {
            holders: holders.iter().fold(0, |set, holder| set | 1 << holder),
            size: size as f64,
            is_open,
        };
        uses.zip(&self.network.sizes).map(label).collect()
    }

    fn may_join(&self, a: &Subset, b: &Subset) -> bool {
        let are_apart = a.neighbours == 0 && b.neighbours == 0;
        a.members & b.members == 0
            && (self.partners == Partners::All || a.neighbours & b.members != 0 || are_apart)
            && a.cost + b.cost <= self.bound
    }

    fn join(
        &self,
        halves: [usize; 2],
        subsets: &[Subset],
        labels: &[Label],
        is_root: bool,
        found: &mut FxHashMap<Set, Subset>,
    ) {
        let [a, b] = halves.map(|half| &subsets[half]);
        let new_labels =
            || b.labels.iter().filter(|&&l| labels[l as usize].holders & a.members == 0);
        let loops =
            new_labels().fold(a.elements, |loops, &l| times(loops, labels[l as usize].size));
        let made = a.cost + b.cost + loops;
        if made > self.bound {
            return;
        }
        let members = a.members | b.members;
        let charge = |elements| if is_root { 0.0 } else { self.objective.charge(elements) };
        if let Some(known) = found.get_mut(&members) {
            let cost = made + charge(known.elements);
            if cost < known.cost {
                (known.cost, known.halves) = (cost, halves);
            }
            return;
        }
        let subset = Subset::new(members, a.labels.iter().chain(new_labels()).copied(), labels);
        let cost = made + charge(subset.elements);
        // The step that consumes an intermediate loops over all of it.
        if is_root || cost + subset.elements <= self.bound {
            found.insert(members, Subset { cost, halves, ..subset });
        }
    }
}

impl Subset {
    fn new(members: Set, touched: impl Iterator<Item = u32>, labels: &[Label]) -> Subset {
        let mut subset = Subset {
            members,
            neighbours: 0,
            labels: vec![],
            elements: 1.0,
            cost: 0.0,
            halves: [0; 2],
        };
        for id in touched {
            let label = &labels[id as usize];
            if label.is_open || label.holders & !members != 0 {
                subset.labels.push(id);
                subset.neighbours |= label.holders & !members;
                subset.elements = times(subset.elements, label.size);
            }
        }
        subset
    }
}
