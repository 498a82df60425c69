//! Prepares a nest for a run whose two inputs are the same array.

use einsumc_ir::loops::{Contraction, Cut, Triangle};

use super::blocking::Blocking;
use super::space::IterationSpace;
use super::tuning::{CYCLES_WORTH_HALVING, DEPTH_WORTH_HALVING, STRIP_ROWS};

/// It changes no block, so that a run on two arrays is as fast as without it.
pub(super) fn triangle(
    space: &IterationSpace,
    contraction: &Contraction,
    blocking: &Blocking,
    cycles: f64,
) -> Option<Triangle> {
    if cycles < CYCLES_WORTH_HALVING || space.depth < DEPTH_WORTH_HALVING {
        return None;
    }
    let own = contraction.symmetric_axes()?;
    let (rows, columns) = (own[1 - blocking.kept], own[blocking.kept]);
    // The rows have the innermost loop, unless both inputs are broadcast along another axis.
    if blocking.loops[0] != rows {
        return None;
    }
    let grain = &blocking.micro_kernel.grain;
    let rows = Cut { axis: rows, length: STRIP_ROWS.next_multiple_of(grain[rows]) };
    let columns = Cut { axis: columns, length: grain[columns] };
    // Each row overshoots the diagonal by half of both lengths.
    let saves = 2 * space.extents[rows.axis] >= 3 * (rows.length + columns.length);
    saves.then_some(Triangle { rows, columns })
}
