//! Cuts a hypergraph in two, by the multilevel method: merge close vertices until few are left,
//! cut those, and mend the cut with Fiduccia-Mattheyses passes while the merges are undone.

use std::collections::BinaryHeap;

use rand::RngExt;
use rand::seq::SliceRandom;
use smallvec::SmallVec;

use crate::path::budget::{Random, Ticks};
use crate::path::network::Network;

/// Merging stops at this many vertices.
const COARSEST: usize = 24;
/// How many cuts of the coarsest graph are tried.
const FIRST_CUTS: usize = 4;
/// An edge with more pins than this says little about which vertices are close.
const WIDEST_CLOSE_EDGE: usize = 32;

type List = SmallVec<[u32; 6]>;

/// Tensors are vertices and labels are edges.
pub(super) struct Hypergraph {
    /// How many tensors each vertex stands for.
    masses: Vec<usize>,
    edges: Vec<Edge>,
    /// The edges of each vertex.
    incident: Vec<List>,
}

struct Edge {
    pins: List,
    /// What cutting it costs: the logarithm of the label's size, scaled.
    weight: i64,
}

impl Hypergraph {
    pub fn new(network: &Network) -> Hypergraph {
        let edge = |(holders, &size): (Vec<usize>, &usize)| Edge {
            pins: holders.into_iter().map(|holder| holder as u32).collect(),
            weight: ((size as f64).log2() * 16.0) as i64,
        };
        let edges = network.holders().into_iter().zip(&network.sizes).map(edge);
        Hypergraph::from_edges(vec![1; network.inputs.len()], edges)
    }

    /// The side of each vertex in a light cut that leaves `least_share` of the mass on both sides.
    pub fn halve(&self, least_share: f64, random: &mut Random, work: &mut Ticks) -> Vec<bool> {
        let mass: usize = self.masses.iter().sum();
        let least_mass = ((mass as f64 * least_share) as usize).max(1);
        let mut levels: Vec<(Hypergraph, Vec<u32>)> = Vec::new();
        loop {
            let fine = levels.last().map_or(self, |level| &level.0);
            if fine.masses.len() <= COARSEST {
                break;
            }
            let level = fine.coarsen(mass.div_ceil(COARSEST / 3), random);
            *work += 400.0 * fine.masses.len() as f64;
            if level.0.masses.len() * 10 > fine.masses.len() * 9 {
                break;
            }
            levels.push(level);
        }
        let coarsest = levels.last().map_or(self, |level| &level.0);
        let first_cut = |_| {
            let mut sides = vec![false; coarsest.masses.len()];
            sides[random.random_range(0..coarsest.masses.len())] = true;
            Cut::new(coarsest, sides, least_mass).mend(random, work)
        };
        let mut cut = (0..FIRST_CUTS).map(first_cut).min_by_key(Cut::badness).expect("some cut");
        for (depth, (_, parents)) in levels.iter().enumerate().rev() {
            let fine = depth.checked_sub(1).map_or(self, |finer| &levels[finer].0);
            let sides = parents.iter().map(|&parent| cut.sides[parent as usize]).collect();
            cut = Cut::new(fine, sides, least_mass).mend(random, work);
        }
        cut.sides
    }

    fn from_edges(masses: Vec<usize>, edges: impl Iterator<Item = Edge>) -> Hypergraph {
        let edges: Vec<Edge> = edges.filter(|edge| edge.pins.len() > 1).collect();
        let mut incident = vec![List::new(); masses.len()];
        for (number, edge) in (0..).zip(&edges) {
            edge.pins.iter().for_each(|&pin| incident[pin as usize].push(number));
        }
        Hypergraph { masses, edges, incident }
    }

    /// Merges each vertex with its closest free neighbour. Also returns where each vertex went.
    fn coarsen(&self, most_mass: usize, random: &mut Random) -> (Hypergraph, Vec<u32>) {
        const FREE: u32 = u32::MAX;
        let mut order: Vec<usize> = (0..self.masses.len()).collect();
        order.shuffle(random);
        let (mut parents, mut masses) = (vec![FREE; order.len()], Vec::new());
        let (mut closeness, mut neighbours) = (vec![0.0; order.len()], Vec::new());
        for vertex in order {
            if parents[vertex] != FREE {
                continue;
            }
            parents[vertex] = masses.len() as u32;
            for edge in self.edges_of(vertex).filter(|edge| edge.pins.len() <= WIDEST_CLOSE_EDGE) {
                for pin in edge.pins.iter().map(|&pin| pin as usize) {
                    if parents[pin] == FREE && self.masses[pin] + self.masses[vertex] <= most_mass {
                        closeness[pin] += edge.weight as f64 / (edge.pins.len() - 1) as f64;
                        neighbours.push(pin);
                    }
                }
            }
            let rating = |pin: usize| closeness[pin] / self.masses[pin] as f64;
            let mate = neighbours.iter().copied().max_by(|&a, &b| rating(a).total_cmp(&rating(b)));
            mate.inspect(|&mate| parents[mate] = parents[vertex]);
            masses.push(self.masses[vertex] + mate.map_or(0, |mate| self.masses[mate]));
            neighbours.drain(..).for_each(|pin| closeness[pin] = 0.0);
        }
        let merged = self.edges.iter().map(|edge| {
            let mut pins: List = edge.pins.iter().map(|&pin| parents[pin as usize]).collect();
            pins.sort_unstable();
            pins.dedup();
            Edge { pins, weight: edge.weight }
        });
        (Hypergraph::from_edges(masses, merged), parents)
    }

    fn edges_of(&self, vertex: usize) -> impl Iterator<Item = &Edge> {
        self.incident[vertex].iter().map(|&edge| &self.edges[edge as usize])
    }
}

struct Cut<'a> {
    graph: &'a Hypergraph,
    least_mass: usize,
    sides: Vec<bool>,
    masses: [usize; 2],
    /// For each edge, its pins on each side.
    pin_counts: Vec<[u32; 2]>,
    /// For each vertex, how much lighter the cut would be if it changed sides.
    gains: Vec<i64>,
    weight: i64,
}

impl<'a> Cut<'a> {
    fn new(graph: &'a Hypergraph, sides: Vec<bool>, least_mass: usize) -> Cut<'a> {
        let mut masses = [0; 2];
        sides.iter().zip(&graph.masses).for_each(|(&side, mass)| masses[usize::from(side)] += mass);
        let (mut gains, mut weight) = (vec![0; sides.len()], 0);
        let count = |edge: &Edge| {
            let side = |pin: u32| usize::from(sides[pin as usize]);
            let mut counts = [0; 2];
            edge.pins.iter().for_each(|&pin| counts[side(pin)] += 1);
            for &pin in &edge.pins {
                gains[pin as usize] += edge.weight * gain(counts, side(pin));
            }
            weight += edge.weight * i64::from(!counts.contains(&0));
            counts
        };
        let pin_counts = graph.edges.iter().map(count).collect();
        Cut { graph, least_mass, sides, masses, pin_counts, gains, weight }
    }

    /// Balance comes first, then weight.
    fn badness(&self) -> (usize, i64) {
        (self.least_mass.saturating_sub(self.masses[0].min(self.masses[1])), self.weight)
    }

    fn mend(mut self, random: &mut Random, work: &mut Ticks) -> Cut<'a> {
        const MOST_PASSES: usize = 6;
        for _ in 0..MOST_PASSES {
            if !self.pass(random, work) {
                break;
            }
        }
        self
    }

    /// Moves the best vertex again and again, each at most once and uphill if need be, then goes
    /// back to the best cut seen. Returns whether that is better than the first.
    fn pass(&mut self, random: &mut Random, work: &mut Ticks) -> bool {
        let vertices = self.sides.len();
        let patience = 8 + (vertices / 8).min(150);
        let mut queues = [BinaryHeap::new(), BinaryHeap::new()];
        for (vertex, &side) in self.sides.iter().enumerate() {
            queues[usize::from(side)].push((
                self.gains[vertex],
                random.random::<u32>() >> 8,
                vertex,
            ));
        }
        let (mut is_moved, mut moves) = (vec![false; vertices], Vec::new());
        let (mut best, mut kept) = (self.badness(), 0);
        // Among equal gains the newest goes first, so that whole clusters move together.
        let mut age = 1 << 24;
        let mut changed = Vec::new();
        while moves.len() < kept + patience {
            for queue in &mut queues {
                while queue.peek().is_some_and(|&(gain, _, v)| is_moved[v] || gain != self.gains[v])
                {
                    queue.pop();
                }
            }
            let offers = queues.iter().zip(self.masses).filter(|(_, mass)| *mass > self.least_mass);
            let Some(&(_, _, vertex)) = offers.filter_map(|(queue, _)| queue.peek()).max() else {
                break;
            };
            is_moved[vertex] = true;
            moves.push(vertex);
            self.flip(vertex, &mut changed);
            *work += 100.0 + 25.0 * changed.len() as f64;
            for pin in changed.drain(..).filter(|&pin| !is_moved[pin]) {
                age += 1;
                queues[usize::from(self.sides[pin])].push((self.gains[pin], age, pin));
            }
            if self.badness() < best {
                (best, kept) = (self.badness(), moves.len());
            }
        }
        moves[kept..].iter().for_each(|&vertex| self.flip(vertex, &mut changed));
        *work += 25.0 * vertices as f64;
        kept > 0
    }

    /// Moves a vertex to the other side, and lists the others whose gains that changes.
    fn flip(&mut self, vertex: usize, changed: &mut Vec<usize>) {
        let from = usize::from(self.sides[vertex]);
        self.sides[vertex] ^= true;
        self.masses[from] -= self.graph.masses[vertex];
        self.masses[from ^ 1] += self.graph.masses[vertex];
        self.weight -= self.gains[vertex];
        self.gains[vertex] = -self.gains[vertex];
        for &number in &self.graph.incident[vertex] {
            let (edge, counts) =
                (&self.graph.edges[number as usize], &mut self.pin_counts[number as usize]);
            let before = *counts;
            counts[from] -= 1;
            counts[from ^ 1] += 1;
            let changes = [0, 1].map(|side| gain(*counts, side) - gain(before, side));
            if changes == [0, 0] {
                continue;
            }
            for pin in edge.pins.iter().map(|&pin| pin as usize).filter(|&pin| pin != vertex) {
                let change = changes[usize::from(self.sides[pin])];
                if change != 0 {
                    self.gains[pin] += change * edge.weight;
                    changed.push(pin);
                }
            }
        }
    }
}

/// 1 if moving a pin from `side` takes its edge out of the cut, and -1 if that puts it in.
fn gain(pin_counts: [u32; 2], side: usize) -> i64 {
    i64::from(pin_counts[side] == 1) - i64::from(pin_counts[side ^ 1] == 0)
}
