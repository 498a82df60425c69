//! The second round of the search: loop orders and blocks for the most promising tiles.

use einsumc_ir::loops::OUTPUT;

use super::candidate::{Candidate, Tiling};
use super::prospect::Prospect;
use super::traffic::Traffic;
use super::tuning::*;
use super::work::{Lengths, Work};

pub(super) struct Choice {
    pub tiling: Tiling,
    pub lead: usize,
    pub blocks: Lengths,
    pub cycles: f64,
}

/// Takes the prospects in turn, until none that is left can win or the effort is spent.
pub(super) fn search(work: &Work, prospects: &[Prospect]) -> Choice {
    let mut best: Option<Choice> = None;
    for (position, prospect) in prospects.iter().enumerate() {
        if let Some(Choice { cycles, .. }) = best {
            let hope = (cycles / prospect.bound).min(MOST_HOPE);
            let allowed = EFFORT * hope * hope * cycles.min(CYCLES_FOR_FULL_EFFORT).sqrt().sqrt();
            if prospect.bound >= cycles || work.effort.get() as f64 > allowed {
                break;
            }
            if prospects[..position].iter().any(|other| other.resembles(prospect, work)) {
                continue;
            }
        }
        best = best
            .into_iter()
            .chain(block(work, prospect))
            .min_by(|a, b| a.cycles.total_cmp(&b.cycles));
    }
    best.expect("a tile that packs nothing always fits")
}

/// The best lead and blocks for a prospect, unless it needs more scratch memory than there is.
fn block(work: &Work, prospect: &Prospect) -> Option<Choice> {
    let tiling = Tiling::new(work, prospect.tile.clone(), prospect.packed, prospect.compute);
    let larger = work.larger_input();
    let leads = [larger, OUTPUT, 1 - larger].into_iter().filter(|&lead| work.sizes[lead] != 0);
    let mut best: Option<(usize, Lengths, f64)> = None;
    for lead in leads {
        let mut candidate = Candidate::new(work, &tiling, lead);
        // Another order gets blocks of its own only if it comes close with the best one's.
        if let Some((_, blocks, cycles)) = &best {
            candidate.blocks.copy_from_slice(blocks);
            if Traffic::of(work, &candidate).cycles(&work.extents) >= PROMISING * cycles {
                continue;
            }
        }
        let cycles = candidate.choose_blocks(work)?;
        if best.as_ref().is_none_or(|(.., least)| cycles < *least) {
            best = Some((lead, candidate.blocks, cycles));
        }
    }
    best.map(|(lead, blocks, cycles)| Choice { tiling, lead, blocks, cycles })
}
