//! The prefetches of a tile, spread over its code. In a burst they would fill the core's few buffers
//! for misses, and stall the arithmetic behind them.

use super::Emitter;
use super::table::{Location, Table};
use crate::codegen::machine::Address;
use crate::machine_model::CACHE_LINE;

impl Emitter<'_> {
    /// Asks for the share of each operand's `lines` that goes before step `number` of `count`. No
    /// pointer may move between the steps.
    pub(super) fn prefetch(&mut self, lines: &[Vec<Address>], number: usize, count: usize) {
        for lines in lines.iter().filter(|lines| !lines.is_empty()) {
            let [first, end] = [number, number + 1].map(|it| (it * lines.len()).div_ceil(count));
            lines[first..end].iter().for_each(|&line| self.machine.prefetch(line));
        }
    }

    /// The lines that `locations` will be in, as far ahead as the schedule says.
    pub(super) fn lines_ahead(
        &self,
        operand: usize,
        table: &Table,
        locations: impl Iterator<Item = Location>,
    ) -> Vec<Address> {
        let Some(prefetch) = self.kernel.prefetches.iter().find(|p| p.operand == operand) else {
            return Vec::new();
        };
        let mut locations: Vec<Location> = locations.collect();
        locations.sort_unstable_by_key(|location| location.offset);
        locations.dedup();
        let mut offsets = Vec::with_capacity(locations.len() * self.lane_count());
        for Location { offset, pattern } in locations {
            offsets.extend(table.patterns[pattern].offsets.iter().map(|&lane| offset.plus(lane)));
        }
        offsets.sort_unstable();
        offsets.dedup_by(|next, kept| next.bytes.abs_diff(kept.bytes) < CACHE_LINE);
        let ahead = prefetch.distance.wrapping_mul(self.size(operand) as isize);
        offsets.into_iter().map(|offset| self.address(operand, offset).plus(ahead)).collect()
    }
}
