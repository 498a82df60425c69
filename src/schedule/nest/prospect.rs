//! The first round of the search: tiles and packing, judged without blocks.

use super::candidate::kernel_formula;
use super::compute::{Compute, Demand, overlapped};
use super::run::Run;
use super::tile::{self, Tile};
use super::traffic::least_fetching;
use super::tuning::*;
use super::work::{Lengths, Order, Work};

pub(super) struct Prospect {
    pub tile: Tile,
    pub packed: [bool; 2],
    pub compute: Compute,
    /// The cycles that it would take with perfect blocks.
    pub bound: f64,
}

const PACKINGS: [[bool; 2]; 4] = [[false, false], [true, false], [false, true], [true, true]];

/// The best tile for each direction of the lanes and each choice of packing, best first.
pub(super) fn shortlist(work: &Work) -> Vec<Prospect> {
    // A pack that converts leaves the kernel more registers, and so other tiles.
    let registers =
        PACKINGS.map(|packed| tile::usable_registers(work, &kernel_formula(work, packed)));
    let registers = &registers[..1 << work.inputs().len()];
    let directions = tile::directions(work);
    let mut prospects: Vec<Prospect> = Vec::with_capacity(directions.len() * registers.len());
    for direction in &directions {
        let found = best_tiles(work, direction, registers).into_iter().zip(PACKINGS);
        prospects
            .extend(found.filter_map(|(best, packed)| Some(Prospect::new(work, best?, packed))));
        if prospects.iter().any(|prospect| prospect.bound < TINY_CYCLES) {
            break;
        }
    }
    prospects.sort_by(|a, b| a.bound.total_cmp(&b.bound));
    prospects
}

/// For each of [`PACKINGS`] that applies, given the registers that it leaves.
fn best_tiles(
    work: &Work,
    direction: &[usize],
    registers: &[usize],
) -> [Option<(Tile, Compute)>; 4] {
    let mut best: [Option<(Tile, Compute)>; 4] = Default::default();
    for bare in tile::runs(work, direction) {
        let run = Run::of(work, &bare);
        for (first, &room) in registers.iter().enumerate() {
            if registers[..first].contains(&room) {
                continue;
            }
            tile::for_each_tile(work, &bare, room, &mut |lengths| {
                let demand = Demand::of(work, &run, lengths);
                for choice in (first..registers.len()).filter(|&choice| registers[choice] == room) {
                    let compute = demand.cycles(PACKINGS[choice]);
                    if best[choice].as_ref().is_none_or(|(_, old)| compute.total() < old.total()) {
                        let (lengths, run) =
                            (Lengths::from_slice(lengths), Order::from_slice(&bare.run));
                        best[choice] = Some((Tile { lengths, run }, compute));
                    }
                }
            });
        }
    }
    best
}

impl Prospect {
    fn new(work: &Work, (tile, compute): (Tile, Compute), packed: [bool; 2]) -> Prospect {
        let (mut packing, mut streaming) = (0.0, 0.0);
        for operand in work.operands() {
            let fetching = least_fetching(work, operand);
            if packed.get(operand) == Some(&true) {
                packing += overlapped([compute.packing[operand], fetching], EXPOSED_MEMORY);
            } else {
                streaming += fetching;
            }
        }
        let kernel = overlapped([compute.terms + compute.finishing, streaming], EXPOSED_MEMORY);
        Prospect { tile, packed, compute, bound: kernel + packing + compute.fixed }
    }

    /// Whether blocking would treat the two alike.
    pub fn resembles(&self, other: &Prospect, work: &Work) -> bool {
        let all: f64 = work.bytes.iter().sum();
        let negligible = (NEGLIGIBLE * all).min(work.target.caches.l1 as f64);
        let packs_alike = |input: usize| {
            self.packed[input] == other.packed[input] || work.bytes[input] <= negligible
        };
        self.tile == other.tile && work.inputs().all(packs_alike)
    }
}
