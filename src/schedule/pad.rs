//! Padded reads: a block of the input is copied, with its halo, inside a border of identities.
//!
//! The nest that follows sees valid windows, which are plain strides.

use einsumc_ir::loops::{Contraction, Input, OUTPUT, Place, Resume};
use einsumc_ir::tensor::Coefficient;

use super::border::Bordered;
use super::builder::Builder;
use super::placed_op::PlacedOp;
use super::thresholds::BORDERED_BLOCK_BYTES;
use crate::error::Result;

impl Builder<'_> {
    /// Adds the steps of an op whose result has no windows.
    pub fn pad(&mut self, placed: PlacedOp) -> Result<()> {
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
