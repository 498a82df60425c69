//! The first round of the search: tiles and packing, judged without blocks.

use einsumc_ir::loops::Formula;

use super::compute::{Compute, Demand, overlapped};
use super::space::{IterationSpace, Lengths, Order};
use super::tile::{self, Tile};
use super::traffic::least_fetching;
use super::tuning::*;
use super::vectorisation::Vectorisation;

pub(super) struct TileCandidate {
    pub tile: Tile,
    pub packed: [bool; 2],
    pub compute: Compute,
    /// The cycles that it would take with perfect blocks.
    pub bound: f64,
}

const PACKINGS: [[bool; 2]; 4] = [[false, false], [true, false], [false, true], [true, true]];

/// How many tiles a direction of the lanes keeps for each choice of packing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Breadth {
    BestWidth,
    EveryWidth,
}

/// The best tiles for each direction of the lanes and each choice of packing, best first.
pub(super) fn shortlist(space: &IterationSpace, breadth: Breadth) -> Vec<TileCandidate> {
    // A pack that converts leaves the kernel more registers, and so other tiles.
    let formulas = PACKINGS.map(|packed| space.formula.reading_packed(packed));
    let formulas = &formulas[..1 << space.inputs().len()];
    let may_pack = [0, 1].map(|input| shares_lines(space, input));
    let directions = tile::directions(space);
    let mut candidates: Vec<TileCandidate> = Vec::with_capacity(directions.len() * formulas.len());
    for direction in &directions {
        let bare_tiles: Vec<Tile> = tile::bare_tiles(space, direction).collect();
        let rivals = if breadth == Breadth::EveryWidth { 1 } else { bare_tiles.len() };
        for rivals in bare_tiles.chunks(rivals) {
            let found = best_tiles(space, rivals, formulas).into_iter().zip(PACKINGS);
            let found = found.filter(|(_, packed)| (0..2).all(|it| !packed[it] || may_pack[it]));
            candidates.extend(
                found.filter_map(|(best, packed)| Some(TileCandidate::new(space, best?, packed))),
            );
        }
        if candidates.iter().any(|candidate| candidate.bound < TINY_CYCLES) {
            break;
        }
    }
    candidates.sort_by(|a, b| a.bound.total_cmp(&b.bound));
    candidates
}

/// Whether a cache line of an input serves more than one term. If not, a pack only adds a copy.
fn shares_lines(space: &IterationSpace, input: usize) -> bool {
    let pitches = &space.pitches[input];
    let is_sparse = pitches.first().is_some_and(|pitch| pitch.bytes as f64 >= CACHE_LINE);
    !is_sparse || pitches.len() < space.axes.len()
}

/// For each of [`PACKINGS`] that applies, given the formula of its kernel.
fn best_tiles(
    space: &IterationSpace,
    bare_tiles: &[Tile],
    formulas: &[Formula],
) -> [Option<(Tile, Compute)>; 4] {
    let mut best: [Option<(Tile, Compute)>; 4] = Default::default();
    for bare in bare_tiles {
        let lanes = Vectorisation::of(space, bare);
        for (first, formula) in formulas.iter().enumerate() {
            let has_same_room = |other: &Formula| other.is_plain() == formula.is_plain();
            if formulas[..first].iter().any(has_same_room) {
                continue;
            }
            tile::for_each_tile(space, bare, formula, &mut |lengths| {
                let demand = Demand::of(space, &lanes, lengths);
                for choice in (first..formulas.len()).filter(|&it| has_same_room(&formulas[it])) {
                    let compute = demand.cycles(space, PACKINGS[choice]);
                    if best[choice].as_ref().is_none_or(|(_, old)| compute.total() < old.total()) {
                        let (lengths, vectorised) =
                            (Lengths::from_slice(lengths), Order::from_slice(&bare.vectorised));
                        best[choice] = Some((Tile { lengths, vectorised }, compute));
                    }
                }
            });
        }
    }
    best
}

impl TileCandidate {
    fn new(
        space: &IterationSpace,
        (tile, compute): (Tile, Compute),
        packed: [bool; 2],
    ) -> TileCandidate {
        let (mut packing, mut streaming) = (0.0, 0.0);
        for operand in space.operands() {
            let fetching = least_fetching(space, operand);
            if packed.get(operand) == Some(&true) {
                packing += overlapped([compute.packing[operand], fetching], EXPOSED_MEMORY);
            } else {
                streaming += fetching;
            }
        }
        let kernel = overlapped([compute.terms + compute.finishing, streaming], EXPOSED_MEMORY);
        TileCandidate { tile, packed, compute, bound: kernel + packing + compute.fixed }
    }

    /// Whether blocking would treat the two alike.
    pub fn resembles(&self, other: &TileCandidate, space: &IterationSpace) -> bool {
        let all: f64 = space.bytes.iter().sum();
        let negligible = (NEGLIGIBLE * all).min(space.machine.caches.l1 as f64);
        let packs_alike = |input: usize| {
            self.packed[input] == other.packed[input] || space.bytes[input] <= negligible
        };
        self.tile == other.tile && space.inputs().all(packs_alike)
    }
}
