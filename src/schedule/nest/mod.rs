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
mod moves;
mod prefetch;
mod prospect;
mod run;
mod search;
mod shares;
#[cfg(test)]
mod tests;
mod tile;
mod traffic;
mod tuning;
mod work;

use einsumc_ir::loops::{Contraction, Nest};

use self::candidate::Candidate;
use self::search::Choice;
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
    let Choice { tiling, lead, blocks, cycles } = search::search(work, &prospect::shortlist(work));
    let candidate = Candidate { blocks, ..Candidate::new(work, &tiling, lead) };
    let shares = candidate.choose_shares(work, cycles, setting.threads);
    let mut candidate = candidate.within(&shares);
    candidate.absorb_loops(work, &shares);
    build::build(work, &candidate, &shares, cycles)
}
