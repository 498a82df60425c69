//! Padded reads: a block of the input is copied, with its halo, inside a border of identities.
//!
//! The nest that follows sees valid windows, which are plain strides. Where a copy would cost about
//! as much as the arithmetic, only the edges of the input are copied.

use std::ops::Range;

use einsumc_ir::loops::{Contraction, Input, OUTPUT, Place, Resume};
use einsumc_ir::tensor::{Coefficient, Label};

use super::border::Bordered;
use super::builder::Builder;
use super::placed_op::{PlacedOp, Window};
use super::thresholds::{BORDERED_BLOCK_BYTES, PEELED_SHARE, REUSE_TO_PEEL};
use crate::error::Result;

impl Builder<'_> {
    /// Adds the steps of an op whose result has no windows.
    pub fn pad(&mut self, placed: PlacedOp) -> Result<()> {
        let Some((label, interior)) = self.interior_to_peel(&placed) else {
            return self.pad_in_blocks(placed);
        };
        let narrowed = |kept: Range<usize>| {
            let mut part = placed.clone();
            part.narrow(label, kept);
            part
        };
        let edges = [0..interior.start, interior.end..placed.extent(label)];
        self.pad(narrowed(interior))?;
        let mut edges = edges.into_iter().filter(|edge| !edge.is_empty());
        edges.try_for_each(|edge| self.pad_in_blocks(narrowed(edge)))
    }

    /// A label of the result, and its positions at which some window stays inside its input, if
    /// reading those in place pays for the nests of the edges.
    fn interior_to_peel(&self, placed: &PlacedOp) -> Option<(Label, Range<usize>)> {
        let volume: f64 = placed.axes.iter().map(|axis| axis.extent as f64).product();
        let pays = |window: &&Window| {
            placed.overhangs(window)
                && placed.footprint(window.operand) >= self.resources.grain.peeled_bytes
                && volume <= REUSE_TO_PEEL * placed.cells(window.operand)
        };
        placed.windows.iter().filter(pays).find_map(|window| {
            let kept = window.terms.iter().filter(|term| placed.keeps(term.label));
            let term = kept.max_by_key(|term| placed.extent(term.label))?;
            let (step, extent) = (term.coefficient as i128, placed.extent(term.label) as i128);
            let width = placed.span(window) - placed.reach(term);
            let start = ((-window.offset).max(0) + step - 1) / step;
            let end =
                ((window.size as i128 - width - window.offset).div_euclid(step) + 1).min(extent);
            let is_most = (end - start) as f64 >= PEELED_SHARE * extent as f64;
            is_most.then_some((term.label, start as usize..end as usize))
        })
    }

    fn pad_in_blocks(&mut self, placed: PlacedOp) -> Result<()> {
        let (padded, others): (Vec<_>, Vec<_>) =
            (0..OUTPUT).partition(|&input| placed.is_padded(input));
        if padded.is_empty() {
            return self.pad_block(placed);
        }
        // Half the cache, unless each block would then spend longer on packing the other input.
        let repacked: f64 = others.iter().map(|&input| placed.footprint(input)).sum();
        let preferred_bytes = BORDERED_BLOCK_BYTES.max(2.0 * repacked);
        let blocks = self.bordered_blocks(&placed, &padded, preferred_bytes);
        self.for_blocks_of(placed, blocks, Self::pad_block)
    }

    /// A block that lies inside its input is read where it is.
    fn pad_block(&mut self, mut placed: PlacedOp) -> Result<()> {
        let Some(input) = (0..OUTPUT).find(|&input| placed.is_padded(input)) else {
            (0..OUTPUT).for_each(|input| placed.flatten(input));
            return self.contract(placed);
        };
        let bordered = Bordered::new(&placed, input);
        self.with_temporary(bordered.bytes(), |builder, place| {
            let original = placed.formula.inputs[input];
            builder.copy_in(&bordered, Input { absorbing: false, ..original }, &place)?;
            bordered.substitute(&mut placed);
            placed.places[input] = place;
            placed.formula.inputs[input] =
                Input { absorbing: original.absorbing, ..placed.temporary_input() };
            builder.pad_block(placed)
        })
    }

    fn copy_in(&mut self, bordered: &Bordered, input: Input, place: &Place) -> Result<()> {
        if bordered.is_all_border() {
            return self.fill_box(bordered, place);
        }
        self.fill_border(bordered, place)?;
        let mut formula = self.temporary_formula();
        formula.inputs.push(input);
        let places = [bordered.source.clone(), Place::default(), bordered.interior(place)];
        let copy = Contraction { axes: bordered.copy_axes(), formula };
        self.run(copy, places, Resume::Never, Coefficient::ONE)
    }
}
