//! One contraction to one tiled nest, by a cost model.
//!
//! There is one strategy. A tile lays some axes along the vector and unrolls others (`tile`); each
//! input is read in place or packed (`candidate`); a block grows until it fills the L2 cache
//! (`blocks`); and threads take boxes of the output (`shares`). The cost model (`compute`, `traffic`)
//! makes every choice, from extents, strides and the target alone.

mod blocks;
mod build;
mod candidate;
mod compute;
mod footprint;
mod prefetch;
mod shares;
#[cfg(test)]
mod tests;
mod tile;
mod traffic;
mod tuning;
mod work;

use einsumc_ir::loops::{Contraction, Nest, OUTPUT};
use smallvec::SmallVec;

use self::candidate::{Candidate, Tiling, kernel_formula};
use self::compute::{Compute, Demand, overlapped};
use self::tile::Tile;
use self::tuning::*;
use self::work::Work;
use crate::target::Target;

/// What surrounds a contraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Setting {
    /// It decides only how the work is shared, never the order of a sum.
    pub threads: usize,
    /// Each operand is one of this many pieces that are visited in turn. However small, one piece
    /// of many is not in cache.
    pub pieces: [usize; 3],
}

pub(crate) fn schedule(contraction: &Contraction, target: &Target, setting: Setting) -> Nest {
    let work = &Work::new(contraction, target, setting.pieces);
    let (tiling, lead, blocks, cycles) = search(work, &shortlist(work));
    let candidate = Candidate { blocks, ..Candidate::new(work, &tiling, lead) };
    let shares = candidate.choose_shares(work, cycles, setting.threads);
    let mut candidate = candidate.within(&shares);
    candidate.absorb_loops(work, &shares);
    build::build(work, &candidate, &shares, cycles)
}

/// A tile and a choice of packing, before any blocks.
struct Prospect {
    tile: Tile,
    packed: [bool; 2],
    compute: Compute,
    /// The cycles that it would take with perfect blocks.
    bound: f64,
}

/// The best tile for each direction of the lanes and each choice of packing, best first.
fn shortlist(work: &Work) -> Vec<Prospect> {
    const PACKINGS: [[bool; 2]; 4] = [[false, false], [true, false], [false, true], [true, true]];
    let packings = &PACKINGS[..1 << work.inputs().len()];
    let registers =
        PACKINGS.map(|packed| tile::usable_registers(work, &kernel_formula(work, packed)));
    let mut prospects: Vec<Prospect> = Vec::new();
    for direction in tile::directions(work) {
        let mut best: [Option<(Tile, Compute)>; 4] = Default::default();
        let mut room = SmallVec::<[usize; 4]>::from_slice(&registers[..packings.len()]);
        room.sort_unstable();
        room.dedup();
        for room in room {
            tile::for_each_tile(work, &direction, room, &mut |tile| {
                let demand = Demand::of(work, tile);
                for (number, &packed) in
                    packings.iter().enumerate().filter(|(n, _)| registers[*n] == room)
                {
                    let compute = demand.cycles(work, packed);

                    if best[number]
                        .as_ref()
                        .is_none_or(|(_, least)| compute.total() < least.total())
                    {
                        best[number] = Some((tile.clone(), compute));
                    }
                }
            });
        }
        for (best, packed) in best.into_iter().zip(PACKINGS) {
            if let Some((tile, compute)) = best {
                prospects.push(Prospect {
                    tile,
                    packed,
                    compute,
                    bound: bound(work, packed, &compute),
                });
            }
        }
        if prospects.iter().any(|prospect| prospect.bound < TINY_CYCLES) {
            break;
        }
    }
    prospects.sort_by(|a, b| a.bound.total_cmp(&b.bound));
    prospects
}

impl Prospect {
    /// Whether blocking would treat the two alike.
    fn resembles(&self, other: &Prospect, work: &Work) -> bool {
        let negligible =
            (NEGLIGIBLE * work.bytes.iter().sum::<f64>()).min(work.target.caches.l1 as f64);
        let packs_alike = |input: usize| {
            self.packed[input] == other.packed[input] || work.bytes[input] <= negligible
        };
        self.tile == other.tile && work.inputs().all(packs_alike)
    }
}

fn bound(work: &Work, packed: [bool; 2], compute: &Compute) -> f64 {
    let (mut packing, mut streaming) = (0.0, 0.0);
    for operand in work.operands() {
        let fetching = traffic::least_fetching(work, operand);
        match packed.get(operand) {
            Some(true) => {
                packing += overlapped([compute.packing[operand], fetching], EXPOSED_MEMORY)
            }
            _ => streaming += fetching,
        }
    }
    overlapped([compute.terms + compute.finishing, streaming], EXPOSED_MEMORY)
        + packing
        + compute.fixed
}

/// Blocks the prospects in turn, until none that is left can win or the work is too small to pay
/// for more searching. Returns the tiling, its lead, its blocks and their cost.
fn search(work: &Work, prospects: &[Prospect]) -> (Tiling, usize, work::Lengths, f64) {
    let mut best: Option<(Tiling, usize, work::Lengths, f64)> = None;
    for (position, prospect @ &Prospect { packed, compute, bound, .. }) in
        prospects.iter().enumerate()
    {
        if let Some((.., cycles)) = best
            && (bound >= cycles || work.effort.get() as f64 > EFFORT * cycles.min(1e8).powf(0.25))
        {
            break;
        }
        if best.is_some()
            && prospects[..position].iter().any(|other| other.resembles(prospect, work))
        {
            continue;
        }
        let tiling = Tiling::new(work, prospect.tile.clone(), packed, compute);
        let mut earlier: Option<(Candidate, f64)> = None;
        for lead in leads(work) {
            let mut candidate = Candidate::new(work, &tiling, lead);
            // Another order gets blocks of its own only if it comes close with the last one's.
            if let Some((earlier, cycles)) = &earlier {
                let trial = Candidate { blocks: earlier.blocks.clone(), ..candidate.clone() };
                if trial.cycles(work, &work.extents) >= PROMISING * cycles {
                    continue;
                }
            }
            let Some(cycles) = candidate.choose_blocks(work) else { break };
            if best.as_ref().is_none_or(|(.., least)| cycles < *least) {
                best = Some((tiling.clone(), lead, candidate.blocks.clone(), cycles));
            }
            earlier = Some((candidate, cycles));
        }
    }
    best.expect("a tile that packs nothing always fits")
}

/// The operands whose memory order a kernel may follow, the largest input first.
fn leads(work: &Work) -> impl Iterator<Item = usize> {
    let larger = work.larger_input();
    [larger, OUTPUT, 1 - larger].into_iter().filter(|&operand| work.sizes[operand] != 0)
}
