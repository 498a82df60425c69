//! Tilings that are worth timing against the model's choice.
//!
//! Where the model is wrong about one tiling, it is wrong about those like it. So these are not its
//! next best, but cheap ones that differ from each other.

use einsumc_ir::loops::{Contraction, Nest, Setting};

use super::search;
use super::shortlist::{Breadth, TileCandidate, shortlist};
use super::space::IterationSpace;
use super::tuning::{LEAST_VECTOR_BYTES, LIKENESS, OTHER_L2_SIZES};
use super::{finish, schedule};
use crate::machine_model::Caches;
use crate::target::Target;

/// Up to `most` different nests for a contraction, beginning with the model's choice.
pub(crate) fn alternatives(
    contraction: &Contraction,
    target: &Target,
    setting: Setting,
    most: usize,
) -> Vec<Nest> {
    let has_groups = contraction.formula.terms_in_group() > 1;
    let widths = target.widths(if has_groups { LEAST_VECTOR_BYTES } else { 0 });
    let pools = widths.map(|target| pool(contraction, &target, setting, most.div_ceil(2)));
    let mut pool: Vec<(Nest, f64)> = pools.flatten().map(|nest| (nest, 1.0)).collect();
    let mut chosen = vec![schedule(contraction, target, setting)];
    while chosen.len() < most {
        let last = &chosen[chosen.len() - 1];
        pool.retain(|(nest, _)| !is_same(nest, last));
        for (nest, handicap) in &mut pool {
            *handicap = handicap.max(LIKENESS.powi(likeness(nest, last)));
        }
        let cost = |&position: &usize| pool[position].0.cycles as f64 * pool[position].1;
        let Some(next) = (0..pool.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))) else { break };
        chosen.push(pool.remove(next).0);
    }
    chosen
}

/// Each loop order for the `tiles` best tiles of one width of vector, and variants of the best.
fn pool(contraction: &Contraction, target: &Target, setting: Setting, tiles: usize) -> Vec<Nest> {
    let space = &IterationSpace::new(contraction, target, setting.pieces);
    let candidates = shortlist(space, Breadth::EveryWidth);
    // One that packs nothing stays in the running, since the caches decide what packing is worth.
    let in_place = candidates.iter().skip(tiles).find(|it| it.packed == [false; 2]);
    let mut nests: Vec<(&TileCandidate, Nest)> = Vec::new();
    for candidate in candidates.iter().take(tiles).chain(in_place) {
        let choices = search::each_lead(space, candidate);
        nests.extend(choices.map(|choice| (candidate, finish(space, choice, setting))));
    }
    let Some((candidate, best)) = nests.iter().min_by_key(|(_, nest)| nest.cycles) else {
        return Vec::new();
    };

    let mut variants = vec![best.clone()];
    variants[0].kernel.prefetches.clear();
    variants[0].kernel.readahead = None;
    variants[0].packs.iter_mut().for_each(|pack| pack.kernel.prefetches.clear());
    let caches = target.machine.caches;
    for factor in OTHER_L2_SIZES {
        let target =
            target.with_caches(Caches { l2: (caches.l2 as f64 * factor) as usize, ..caches });
        let mut other = IterationSpace::new(contraction, &target, setting.pieces);
        other.sources = space.sources;
        let nest = search::block(&other, candidate).map(|choice| finish(&other, choice, setting));
        variants.extend(nest.map(|nest| Nest { cycles: best.cycles, ..nest }));
    }
    nests.into_iter().map(|(_, nest)| nest).chain(variants).collect()
}

/// Whether two nests of one contraction run the same code.
pub(crate) fn is_same(a: &Nest, b: &Nest) -> bool {
    (a.registers, &a.loops, &a.packs, &a.kernel) == (b.registers, &b.loops, &b.packs, &b.kernel)
}

/// In how many of four ways two nests agree.
fn likeness(a: &Nest, b: &Nest) -> i32 {
    let packed = |nest: &Nest| nest.packs.iter().map(|pack| 1 << pack.input).sum::<usize>();
    let vectorised = |nest: &Nest| -> Vec<usize> {
        nest.kernel.lanes.iter().map(|&position| nest.kernel.axes[position].axis).collect()
    };
    let has_same_tile = a.kernel.axes.iter().all(|ours| {
        b.kernel.axes.iter().any(|theirs| (theirs.axis, theirs.tile) == (ours.axis, ours.tile))
    });
    let agreements = [
        a.registers == b.registers,
        packed(a) == packed(b),
        vectorised(a) == vectorised(b),
        has_same_tile,
    ];
    agreements.into_iter().map(i32::from).sum()
}
