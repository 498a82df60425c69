//! One contraction to one tiled nest, by a cost model.
//!
//! There is one strategy. A register tile lays some axes along the vector and unrolls others
//! (`tile`); each input is read in place or packed (`micro_kernel`); a block grows until it fills the
//! L2 cache (`cache_blocking`); and threads take boxes of the output (`thread_shares`). The cost
//! model (`compute`, `traffic`) makes every choice, from extents, strides and the target alone.
//! None of them can change a bit: the order of every sum comes from [`summation`](crate::summation).

mod alternatives;
mod blocking;
mod build;
mod cache_blocking;
mod compute;
pub(crate) mod divisors;
mod footprint;
mod micro_kernel;
mod moves;
mod prefetch;
mod readahead;
mod search;
mod shortlist;
mod space;
mod symmetry;
#[cfg(test)]
mod tests;
mod thread_shares;
mod tile;
mod traffic;
mod tuning;
mod vectorisation;

pub(crate) use einsumc_ir::loops::Setting;
use einsumc_ir::loops::{Contraction, Nest};

pub(crate) use self::alternatives::{alternatives, is_same};
use self::blocking::Blocking;
use self::search::Choice;
use self::shortlist::{Breadth, shortlist};
use self::space::IterationSpace;
use self::tuning::{CYCLES_WORTH_NARROWER, LEAST_VECTOR_BYTES, SHALLOW_SUM, STRADDLING};
use crate::target::Target;

/// Searches each width of vector, and keeps the nest that costs least.
pub(crate) fn schedule(contraction: &Contraction, target: &Target, setting: Setting) -> Nest {
    let mut best: Option<Nest> = None;
    for target in target.widths(LEAST_VECTOR_BYTES) {
        let space = &IterationSpace::new(contraction, &target, setting.pieces);
        let handicap = if space.depth <= SHALLOW_SUM { STRADDLING } else { 1.0 };
        let to_beat = best.as_ref().map_or(f64::INFINITY, |nest| handicap * nest.cycles as f64);
        if let Some(choice) = search::search(space, &shortlist(space, Breadth::BestWidth), to_beat)
        {
            best = Some(finish(space, choice, setting));
        }
        if best.as_ref().is_some_and(|nest| nest.cycles < CYCLES_WORTH_NARROWER) {
            break;
        }
    }
    best.expect("a tile that packs nothing always fits")
}

fn finish(space: &IterationSpace, choice: Choice, setting: Setting) -> Nest {
    let Choice { micro_kernel, lead, blocks, cycles } = choice;
    let blocking = Blocking { blocks, ..Blocking::new(space, &micro_kernel, lead) };
    let shares = blocking.choose_shares(space, cycles, setting.threads);
    let mut blocking = blocking.within(&shares);
    blocking.absorb_loops(space, &shares);
    build::build(space, &blocking, &shares, cycles, setting)
}
