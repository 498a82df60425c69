//! Windows in the result.
//!
//! Where writes overlap, one label of the window is stepped through in order, a cache-sized block
//! of the result at a time. Where they may fall outside the result, the block is accumulated
//! inside a border, and its interior then added to the result.

use einsumc_ir::loops::{Contraction, OUTPUT, Place, Resume};
use einsumc_ir::tensor::Block;

use super::border::Bordered;
use super::builder::Builder;
use super::placed_op::{PlacedOp, Window};
use super::strip_mining::first_block;
use super::thresholds::BORDERED_BLOCK_BYTES;
use crate::error::Result;
use crate::tiling::divisors::greatest_common_divisor;

impl Builder<'_> {
    /// Adds the steps of any op. If it [`scatters`], it must resume into a filled result.
    pub fn scatter(&mut self, placed: PlacedOp) -> Result<()> {
        if !scatters(&placed) {
            return self.serialise(placed);
        }
        let preferred_bytes = BORDERED_BLOCK_BYTES;
        let blocks = self.bordered_blocks(&placed, &[OUTPUT], preferred_bytes);
        self.for_blocks_of(placed, blocks, Self::clip)
    }

    fn clip(&mut self, mut placed: PlacedOp) -> Result<()> {
        if !placed.is_padded(OUTPUT) {
            return self.serialise(placed);
        }
        let bordered = Bordered::new(&placed, OUTPUT);
        if bordered.is_all_border() {
            return Ok(());
        }
        self.with_temporary(bordered.bytes(), |builder, place| {
            let delivery = Contraction { axes: bordered.copy_axes(), formula: placed.delivery() };
            let places = [bordered.interior(&place), Place::default(), bordered.source.clone()];
            let coefficient = placed.coefficient;
            builder.fill_box(&bordered, &place)?;
            bordered.substitute(&mut placed);
            placed.redirect(place);
            placed.always_resume();
            builder.serialise(placed)?;
            builder.run(delivery, places, Resume::Always, coefficient)
        })
    }

    fn serialise(&mut self, mut placed: PlacedOp) -> Result<()> {
        let mut blocks = Vec::new();
        for window in placed.windows_of(OUTPUT) {
            blocks.extend(separating_block(&first_block(&placed, &blocks), window));
        }
        if blocks.is_empty() {
            placed.flatten(OUTPUT);
            return self.pad(placed);
        }
        // A label of two windows may be cut twice, and the shorter block serves both.
        blocks.sort_by_key(|block| (block.label, block.length));
        blocks.dedup_by_key(|block| block.label);
        self.for_blocks_of(placed, blocks, Self::serialise)
    }
}

/// Whether writes may fall on one another, or outside the result.
pub(super) fn scatters(placed: &PlacedOp) -> bool {
    let overlaps = |window| separating_block(placed, window).is_some();
    placed.is_padded(OUTPUT) || placed.windows_of(OUTPUT).any(overlaps)
}

/// If a window reaches a position twice, the fewest blocks within which it does not.
///
/// `a * i + b * j` repeats itself only when `i` moves by `b / gcd` and `j` by `a / gcd`.
fn separating_block(placed: &PlacedOp, window: &Window) -> Option<Block> {
    let [first, second] = window.terms[..] else { return None };
    let divisor = greatest_common_divisor(first.coefficient, second.coefficient);
    let candidates = [(first, second), (second, first)]
        .map(|(term, other)| Block { label: term.label, length: other.coefficient / divisor });
    let count = |block: &Block| placed.extent(block.label).div_ceil(block.length);
    candidates.into_iter().min_by_key(count).filter(|block| count(block) > 1)
}
