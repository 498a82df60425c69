//! Padded reads: a block of the input is copied, with its halo, inside a border of identities.
//!
//! The nest that follows sees valid windows, which are plain strides.

use einsumc_ir::loops::{Contraction, Input, OUTPUT, Place, Resume};

use super::border::Bordered;
use super::builder::Builder;
use super::work::Work;
use crate::Result;

impl Builder<'_> {
    /// Adds the steps of a work whose result has no windows.
    pub fn pad(&mut self, work: Work) -> Result<()> {
        let (padded, others): (Vec<_>, Vec<_>) =
            (0..OUTPUT).partition(|&input| work.is_padded(input));
        if padded.is_empty() {
            return self.pad_block(work);
        }
        // Half the cache, unless each block would then spend longer on packing the other input.
        let repacked: f64 = others.iter().map(|&input| work.footprint(input)).sum();
        let preferred_bytes = (self.resources.target.caches.l2 as f64 / 2.0).max(2.0 * repacked);
        let blocks = self.bordered_blocks(&work, &padded, preferred_bytes);
        self.for_blocks_of(work, blocks, Self::pad_block)
    }

    /// A block that lies inside its input is read where it is.
    fn pad_block(&mut self, mut work: Work) -> Result<()> {
        let Some(input) = (0..OUTPUT).find(|&input| work.is_padded(input)) else {
            (0..OUTPUT).for_each(|input| work.flatten(input));
            return self.contract(work);
        };
        let bordered = Bordered::new(&work, input);
        self.with_temporary(bordered.bytes(), |builder, place| {
            let original = work.formula.inputs[input];
            builder.copy_in(&bordered, Input { absorbing: false, ..original }, &place)?;
            bordered.substitute(&mut work);
            work.places[input] = place;
            work.formula.inputs[input] =
                Input { absorbing: original.absorbing, ..work.temporary_input() };
            builder.pad_block(work)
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
        self.run(Contraction { axes: bordered.copy_axes(), formula }, places, Resume::Never)
    }
}
