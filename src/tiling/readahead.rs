//! A pack waits for memory and a kernel for arithmetic. Reading ahead lets those overlap.

use einsumc_ir::loops::{Cut, MAX_READAHEAD_LOOPS, Pack, Readahead, ReadaheadLoop};

use super::blocking::Blocking;
use super::footprint::Footprint;
use super::space::{IterationSpace, Lengths, volume};
use super::tuning::{LINES_WORTH_READING_AHEAD, PREFETCH_LEAST};
use crate::machine_model::CACHE_LINE;

/// For the packed input with the most lines to fetch each time round the kernel's innermost loop.
pub(super) fn for_kernel(
    space: &IterationSpace,
    blocking: &Blocking,
    loops: &[Cut],
    packs: &[Pack],
) -> Option<Readahead> {
    let lines_in_each_turn = |pack: &Pack| {
        let mut between_packs = Lengths::from_slice(&blocking.blocks);
        for cut in &loops[pack.depth..] {
            between_packs[cut.axis] = space.extents[cut.axis];
        }
        let turns = volume(&between_packs) / volume(&blocking.micro_kernel.tile.lengths);
        Footprint::of(space, pack.input, &blocking.blocks).lines() / turns
    };
    let (lines, input) = (packs.iter())
        .filter(|pack| pack.depth > 0 && space.whole_bytes[pack.input] >= PREFETCH_LEAST)
        .map(|pack| (lines_in_each_turn(pack), pack.input))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    let is_worthwhile = space.has_sum() && lines >= LINES_WORTH_READING_AHEAD;
    is_worthwhile.then(|| walk(space, input, &blocking.blocks))?
}

/// In the order of memory. Loops that are too many, or step too far, are left out.
fn walk(space: &IterationSpace, input: usize, blocks: &[usize]) -> Option<Readahead> {
    let size = space.sizes[input];
    let axes = space.orders[input].iter().filter(|&&axis| blocks[axis] > 1);
    let mut axes = axes.map(|&it| (blocks[it], space.stride(it, input) * size as isize)).peekable();
    let (mut start, mut run_bytes) = (0, size);
    while let Some((count, stride)) =
        axes.next_if(|it| it.1.unsigned_abs() < run_bytes + CACHE_LINE)
    {
        run_bytes += (count - 1) * stride.unsigned_abs();
        start += (count - 1) as isize * stride.min(0);
    }
    // A run seldom starts where a line does.
    let along_run = (run_bytes.div_ceil(CACHE_LINE) + 1, CACHE_LINE as isize);
    let mut covered = 0;
    let loops = [along_run].into_iter().chain(axes).map_while(|(count, stride)| {
        let step = i32::try_from(stride.checked_sub(covered)?).ok()?;
        covered = stride.checked_mul(count as isize)?;
        Some(ReadaheadLoop { count: count.try_into().ok()?, step })
    });
    let loops = loops.take(MAX_READAHEAD_LOOPS).collect();
    Some(Readahead { input, start: start.try_into().ok()?, loops })
}
