//! Where the hardware prefetcher cannot guess what a kernel reads next, the kernel says so.

use einsumc_ir::loops::{OUTPUT, Prefetch};

use super::candidate::{Candidate, Packing};
use super::traffic::source;
use super::tuning::*;
use super::work::{Work, volume};

pub(super) fn for_kernel(work: &Work, candidate: &Candidate) -> Vec<Prefetch> {
    // The output's lines have the length of the sum to arrive in.
    let is_long = volume(&candidate.blocks[work.free..]) > SHORT_SUM;
    let wanted = is_long && source(work, OUTPUT).is_some();
    wanted.then_some(Prefetch { operand: OUTPUT, distance: 0 }).into_iter().collect()
}

pub(super) fn for_pack(_: &Work, _: &Candidate, _: usize, _: &Packing) -> Vec<Prefetch> {
    Vec::new()
}
