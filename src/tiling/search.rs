//! The second round of the search: loop orders and blocks for the most promising tiles.

use einsumc_ir::loops::OUTPUT;

use super::blocking::Blocking;
use super::micro_kernel::MicroKernel;
use super::shortlist::TileCandidate;
use super::space::{IterationSpace, Lengths};
use super::traffic::Traffic;
use super::tuning::*;

pub(super) struct Choice {
    pub micro_kernel: MicroKernel,
    pub lead: usize,
    pub blocks: Lengths,
    pub cycles: f64,
}

/// Takes the candidates in turn, until none that is left can win or the effort is spent.
/// `None` if no choice costs less than `to_beat`.
pub(super) fn search(
    space: &IterationSpace,
    candidates: &[TileCandidate],
    to_beat: f64,
) -> Option<Choice> {
    let mut best: Option<Choice> = None;
    for (position, candidate) in candidates.iter().take_while(|it| it.bound < to_beat).enumerate() {
        if let Some(Choice { cycles, .. }) = best {
            let gain = (cycles / candidate.bound).min(MOST_GAIN);
            let allowed = EFFORT * gain * gain * cycles.min(CYCLES_FOR_FULL_EFFORT).sqrt().sqrt();
            if candidate.bound >= cycles || space.effort.get() as f64 > allowed {
                break;
            }
            if candidates[..position].iter().any(|other| other.resembles(candidate, space)) {
                continue;
            }
        }
        best = best
            .into_iter()
            .chain(block(space, candidate))
            .min_by(|a, b| a.cycles.total_cmp(&b.cycles));
    }
    best.filter(|choice| choice.cycles < to_beat)
}

/// The best lead and blocks for a candidate, unless it needs more scratch memory than there is.
pub(super) fn block(space: &IterationSpace, candidate: &TileCandidate) -> Option<Choice> {
    let micro_kernel =
        MicroKernel::new(space, candidate.tile.clone(), candidate.packed, candidate.compute);
    let mut best: Option<(usize, Lengths, f64)> = None;
    for lead in leads(space) {
        let mut blocking = Blocking::new(space, &micro_kernel, lead);
        // Another order gets blocks of its own only if it comes close with the best one's.
        if let Some((_, blocks, cycles)) = &best {
            blocking.blocks.copy_from_slice(blocks);
            if Traffic::of(space, &blocking).cycles(&space.extents) >= PROMISING * cycles {
                continue;
            }
        }
        let cycles = blocking.choose_blocks(space)?;
        if best.as_ref().is_none_or(|(.., least)| cycles < *least) {
            best = Some((lead, blocking.blocks, cycles));
        }
    }
    best.map(|(lead, blocks, cycles)| Choice { micro_kernel, lead, blocks, cycles })
}

/// A candidate's best blocks for each lead.
pub(super) fn each_lead(
    space: &IterationSpace,
    candidate: &TileCandidate,
) -> impl Iterator<Item = Choice> {
    let micro_kernel =
        MicroKernel::new(space, candidate.tile.clone(), candidate.packed, candidate.compute);
    leads(space).filter_map(move |lead| {
        let mut blocking = Blocking::new(space, &micro_kernel, lead);
        let cycles = blocking.choose_blocks(space)?;
        Some(Choice { micro_kernel: micro_kernel.clone(), lead, blocks: blocking.blocks, cycles })
    })
}

/// The operands whose memory order a kernel may follow, most promising first.
fn leads(space: &IterationSpace) -> impl Iterator<Item = usize> {
    let larger = space.larger_input();
    [larger, OUTPUT, 1 - larger].into_iter().filter(|&lead| space.sizes[lead] != 0)
}
