//! Dense stand-ins for a block of an operand, with room for the positions outside its axes.

use std::cmp::Reverse;
use std::ops::Range;

use einsumc_ir::loops::{Axis, OUTPUT, Place};
use einsumc_ir::tensor::{Block, Label, Term};

use super::builder::Builder;
use super::placed_op::PlacedOp;
use super::strip_mining::even_length;
use super::thresholds::HALOS_PER_BLOCK;
use crate::error::Result;

/// A box of the arithmetic type around all that an op reaches of one operand.
pub(super) struct Bordered {
    operand: usize,
    /// In the operand's memory order, innermost first.
    sides: Vec<Side>,
    element_size: usize,
    /// The operand's first element that is inside all its axes.
    pub source: Place,
}

struct Side {
    of: Owner,
    extent: usize,
    /// The positions that are inside the operand's axis.
    inside: Range<usize>,
    stride: isize,
    source_stride: isize,
}

/// An index into an op's axes or windows.
enum Owner {
    Axis(usize),
    Window(usize),
}

impl Bordered {
    /// The op must have been cut by [`Builder::bordered_blocks`], so that the box is small.
    pub fn new(placed: &PlacedOp, operand: usize) -> Bordered {
        let side = |of, extent, inside, source_stride| Side {
            of,
            extent,
            inside,
            stride: 0,
            source_stride,
        };
        let mut sides = Vec::new();
        let mut source = placed.places[operand].clone();
        for (index, axis) in placed.axes.iter().enumerate() {
            if axis.strides[operand] != 0 {
                sides.push(side(
                    Owner::Axis(index),
                    axis.extent,
                    0..axis.extent,
                    axis.strides[operand],
                ));
            }
        }
        for (index, window) in placed.windows.iter().enumerate() {
            if window.operand == operand {
                let span = placed.span(window);
                let local = |position: i128| (position - window.offset).clamp(0, span) as usize;
                let inside = local(0)..local(window.size as i128);
                sides.push(side(Owner::Window(index), span as usize, inside, window.stride));
                let first = window.stride.wrapping_mul(window.offset.max(0) as isize);
                source = source.shifted(placed.bytes(operand, first));
            }
        }
        sides.sort_by_key(|side| side.source_stride.unsigned_abs());
        let mut stride = 1;
        for side in &mut sides {
            side.stride = stride;
            stride *= side.extent as isize;
        }
        Bordered { operand, sides, element_size: placed.formula.arithmetic.size(), source }
    }

    pub fn bytes(&self) -> usize {
        self.sides.iter().map(|side| side.extent).product::<usize>() * self.element_size
    }

    /// Whether the box misses the operand altogether.
    pub fn is_all_border(&self) -> bool {
        self.sides.iter().any(|side| side.inside.is_empty())
    }

    /// Gives the op the box's strides, and windows that no longer overhang.
    pub fn substitute(&self, placed: &mut PlacedOp) {
        for side in &self.sides {
            match side.of {
                Owner::Axis(index) => placed.axes[index].strides[self.operand] = side.stride,
                Owner::Window(index) => {
                    let window = &mut placed.windows[index];
                    (window.offset, window.size, window.stride) = (0, side.extent, side.stride);
                }
            }
        }
    }

    /// The axes of a copy of what is inside the operand: into the box for an input, and out of it
    /// for the result.
    pub fn copy_axes(&self) -> Vec<Axis> {
        let axis = |side: &Side| Axis {
            extent: side.inside.len(),
            strides: match self.operand {
                OUTPUT => [side.stride, 0, side.source_stride],
                _ => [side.source_stride, 0, side.stride],
            },
        };
        self.sides.iter().rev().map(axis).filter(|axis| axis.extent > 1).collect()
    }

    /// Where `source` belongs in a box at `place`.
    pub fn interior(&self, place: &Place) -> Place {
        let elements = self.sides.iter().map(|side| side.inside.start as isize * side.stride);
        place.shifted(elements.sum::<isize>() * self.element_size as isize)
    }
}

impl Builder<'_> {
    pub fn fill_box(&mut self, bordered: &Bordered, place: &Place) -> Result<()> {
        let cells = bordered.bytes() / bordered.element_size;
        self.fill(&self.temporary_formula(), [(cells, 1)].into_iter(), place.clone())
    }

    /// Fills a slab at each end that overhangs. Slabs run the whole width of the box, corners
    /// included, so that opposite ends and all blocks share a nest.
    pub fn fill_border(&mut self, bordered: &Bordered, place: &Place) -> Result<()> {
        for (across, side) in bordered.sides.iter().enumerate() {
            for slab in [0..side.inside.start, side.inside.end..side.extent] {
                if slab.is_empty() {
                    continue;
                }
                let axes = bordered.sides.iter().enumerate().rev().map(|(index, side)| {
                    (if index == across { slab.len() } else { side.extent }, side.stride)
                });
                let start = (slab.start * bordered.element_size) as isize * side.stride;
                self.fill(&self.temporary_formula(), axes, place.shifted(start))?;
            }
        }
        Ok(())
    }

    /// Chooses blocks for which the boxes of some operands take about `preferred_bytes` together,
    /// and never more than a temporary may.
    pub fn bordered_blocks(
        &self,
        placed: &PlacedOp,
        operands: &[usize],
        preferred_bytes: f64,
    ) -> Vec<Block> {
        let most = self.temporary_budget().max(self.resources.grain.bordered_bytes) as f64;
        let mut search = Search { whole: placed, block: placed.clone(), operands };
        let budget = preferred_bytes.min(most);
        for label in search.outer_labels() {
            search.shorten(label, 1, budget);
        }
        for (long, short) in search.window_terms() {
            let halo = short.map_or(0, |term| search.block.reach(&term));
            let shortest = halo.saturating_mul(HALOS_PER_BLOCK as i128) / long.coefficient as i128;
            search.shorten(long.label, shortest.clamp(1, isize::MAX as i128) as usize, budget);
        }
        while search.bytes() > most {
            search.halve();
        }
        let cut = search.block.axes.iter().filter(|axis| axis.extent < placed.extent(axis.label));
        cut.map(|axis| Block { label: axis.label, length: axis.extent }).collect()
    }
}

/// A block that shrinks until it fits.
struct Search<'a> {
    whole: &'a PlacedOp,
    block: PlacedOp,
    operands: &'a [usize],
}

impl Search<'_> {
    fn bytes(&self) -> f64 {
        self.operands.iter().map(|&operand| self.block.footprint(operand)).sum()
    }

    fn bytes_with(&mut self, label: Label, length: usize) -> f64 {
        let current = self.block.extent(label);
        self.block.set_extent(label, length);
        let bytes = self.bytes();
        self.block.set_extent(label, current);
        bytes
    }

    /// The result's labels that lie outside a window in memory, outermost first. Cutting them
    /// copies nothing twice and keeps rows long.
    fn outer_labels(&self) -> Vec<Label> {
        let mut labels = Vec::new();
        for &operand in self.operands {
            let windows = self.whole.windows_of(operand);
            let innermost = windows.map(|window| window.stride.unsigned_abs()).min().unwrap_or(0);
            for axis in self.whole.axes.iter().filter(|axis| self.whole.keeps(axis.label)) {
                let stride = axis.strides[operand].unsigned_abs();
                labels.extend((stride > innermost).then_some((Reverse(stride), axis.label)));
            }
        }
        labels.sort();
        labels.into_iter().map(|(_, label)| label).collect()
    }

    /// For each window, outermost first, the term that reaches furthest and then the other.
    fn window_terms(&self) -> Vec<(Term, Option<Term>)> {
        let mut windows: Vec<_> =
            self.operands.iter().flat_map(|&operand| self.whole.windows_of(operand)).collect();
        windows.sort_by_key(|window| Reverse(window.stride.unsigned_abs()));
        let by_reach = windows.into_iter().filter_map(|window| {
            let mut terms = window.terms.clone();
            terms.sort_by_key(|term| self.whole.reach(term));
            Some((terms.pop()?, terms.pop()))
        });
        by_reach.collect()
    }

    /// Makes a label as long as `budget` allows, but no shorter than about `shortest`.
    fn shorten(&mut self, label: Label, shortest: usize, budget: f64) {
        let (mut fitting, mut too_long) = (shortest, self.block.extent(label));
        if shortest >= too_long || self.bytes() <= budget {
            return;
        }
        while too_long - fitting > 1 {
            let length = fitting.midpoint(too_long);
            if self.bytes_with(label, length) <= budget {
                fitting = length;
            } else {
                too_long = length;
            }
        }
        self.block.set_extent(label, even_length(self.whole.extent(label), fitting));
    }

    /// Halves the label that saves most, and of equals the longest.
    fn halve(&mut self) {
        let halves: Vec<_> = (self.block.axes.iter())
            .filter(|axis| {
                self.operands.iter().any(|&operand| self.block.uses(operand, axis.label))
            })
            .filter(|axis| axis.extent > 1)
            .map(|axis| (axis.label, axis.extent.div_ceil(2)))
            .collect();
        let ranked =
            halves.into_iter().map(|(label, half)| (self.bytes_with(label, half), label, half));
        if let Some((_, label, half)) =
            ranked.min_by(|a, b| a.0.total_cmp(&b.0).then(b.2.cmp(&a.2)))
        {
            self.block.set_extent(label, half);
        }
    }
}
