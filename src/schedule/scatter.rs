//! Windows in the result.
//!
//! Where writes overlap, one label of the window is stepped through in order, a cache-sized block
//! of the result at a time. Where they may fall outside the result, the block is accumulated
//! inside a border, and its interior then added to the result.

use einsumc_ir::loops::{Contraction, OUTPUT, Place, Resume};
use einsumc_ir::tensor::Block;

use super::blocks::first_block;
use super::border::Bordered;
use super::builder::Builder;
use super::divisors::greatest_common_divisor;
use super::work::{Window, Work};
use crate::Result;

impl Builder<'_> {
    /// Adds the steps of any work. If it [`scatters`], it must resume into a filled result.
    pub fn scatter(&mut self, work: Work) -> Result<()> {
        if !scatters(&work) {
            return self.serialise(work);
        }
        let preferred_bytes = self.resources.target.caches.l2 as f64 / 2.0;
        let blocks = self.bordered_blocks(&work, &[OUTPUT], preferred_bytes);
        self.for_blocks_of(work, blocks, Self::clip)
    }

    fn clip(&mut self, mut work: Work) -> Result<()> {
        if !work.is_padded(OUTPUT) {
            return self.serialise(work);
        }
        let bordered = Bordered::new(&work, OUTPUT);
        if bordered.is_all_border() {
            return Ok(());
        }
        self.with_temporary(bordered.bytes(), |builder, place| {
            let delivery = Contraction { axes: bordered.copy_axes(), formula: work.delivery() };
            let places = [bordered.interior(&place), Place::default(), bordered.source.clone()];
            builder.fill_box(&bordered, &place)?;
            bordered.substitute(&mut work);
            work.redirect(place);
            work.always_resume();
            builder.serialise(work)?;
            builder.run(delivery, places, Resume::Always)
        })
    }

    fn serialise(&mut self, mut work: Work) -> Result<()> {
        let mut blocks = Vec::new();
        for window in work.windows_of(OUTPUT) {
            blocks.extend(separating_block(&first_block(&work, &blocks), window));
        }
        if blocks.is_empty() {
            work.flatten(OUTPUT);
            return self.pad(work);
        }
        // A label of two windows may be cut twice, and the shorter block serves both.
        blocks.sort_by_key(|block| (block.label, block.length));
        blocks.dedup_by_key(|block| block.label);
        self.for_blocks_of(work, blocks, Self::serialise)
    }
}

/// Whether writes may fall on one another, or outside the result.
pub(super) fn scatters(work: &Work) -> bool {
    let overlaps = |window| separating_block(work, window).is_some();
    work.is_padded(OUTPUT) || work.windows_of(OUTPUT).any(overlaps)
}

/// If a window reaches a position twice, the fewest blocks within which it does not.
///
/// `a * i + b * j` repeats itself only when `i` moves by `b / gcd` and `j` by `a / gcd`.
fn separating_block(work: &Work, window: &Window) -> Option<Block> {
    let [first, second] = window.terms[..] else { return None };
    let divisor = greatest_common_divisor(first.coefficient, second.coefficient);
    let candidates = [(first, second), (second, first)]
        .map(|(term, other)| Block { label: term.label, length: other.coefficient / divisor });
    let count = |block: &Block| work.extent(block.label).div_ceil(block.length);
    candidates.into_iter().min_by_key(count).filter(|block| count(block) > 1)
}
