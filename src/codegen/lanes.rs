//! Where the lanes of a vector lie in memory, and the few moves that fetch or write them.
//!
//! Contiguous, broadcast, partial and strided vectors are all one table of constant offsets. Two
//! lanes may be almost `isize::MAX` apart, so a position beside them wraps, as an address does.

use smallvec::SmallVec;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Lanes {
    /// The size of one element in bytes.
    pub size: usize,
    /// In bytes, for each lane in use. Never empty.
    pub offsets: SmallVec<[isize; 16]>,
}

/// `width` bytes at `offset`, repeated across a register, of which `mask` picks the bytes to keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fetch {
    pub offset: isize,
    pub width: usize,
    pub mask: u64,
    /// Whether the bytes outside the mask may lie outside the operand.
    pub overhangs: bool,
}

/// The `width` bytes of a register that start at `position`, a multiple of `width`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub offset: isize,
    pub width: usize,
    pub position: usize,
}

impl Lanes {
    pub fn broadcast(size: usize, count: usize) -> Lanes {
        Lanes { size, offsets: SmallVec::from_elem(0, count) }
    }

    pub fn is_broadcast(&self) -> bool {
        self.offsets.iter().all(|&offset| offset == self.offsets[0])
    }

    /// Whether the first lanes are neither equal nor adjacent.
    pub fn is_strided(&self) -> bool {
        matches!(self.offsets[..], [first, second, ..] if second != first && second != first.wrapping_add_unsigned(self.size))
    }

    /// The width of the one fetch, at offset zero, that a broadcast or a contiguous vector takes.
    pub fn single_fetch(&self) -> Option<usize> {
        let (mut is_broadcast, mut is_contiguous) = (true, self.offsets.len().is_power_of_two());
        for (lane, &offset) in self.offsets.iter().enumerate() {
            is_broadcast &= offset == 0;
            is_contiguous &= offset == (lane * self.size) as isize;
        }
        (is_broadcast.then_some(self.size))
            .or(is_contiguous.then(|| self.offsets.len() * self.size))
    }

    /// Covers the lanes greedily, with fetches at most `widest` bytes wide.
    ///
    /// A fetch may read between the lowest and the highest lane, which is inside the operand's
    /// allocation. With `masked`, one of the widest may reach further.
    pub fn fetches(&self, widest: usize, masked: bool) -> SmallVec<[Fetch; 4]> {
        let lowest = self.offsets.iter().copied().min().unwrap_or(0);
        let span = self.offsets.iter().copied().max().unwrap_or(0).abs_diff(lowest) + self.size;
        let mut fetches = SmallVec::new();
        let mut missing = byte_mask(0, self.offsets.len() * self.size);
        while missing != 0 {
            let lane = missing.trailing_zeros() as usize / self.size;
            let mut best = self.fetch_around(lane, self.size, missing);
            let mut width = 2 * self.size;
            while width <= widest && best.mask != missing {
                let mut fetch = self.fetch_around(lane, width, missing);
                // A start below the lowest lane wraps to one beyond the span.
                let start = fetch.offset.wrapping_sub(lowest).cast_unsigned();
                fetch.overhangs = start.saturating_add(width) > span;
                let allowed = !fetch.overhangs || (masked && width == widest);
                if allowed && fetch.mask.count_ones() > best.mask.count_ones() {
                    best = fetch;
                }
                width *= 2;
            }
            missing &= !best.mask;
            fetches.push(best);
        }
        fetches
    }

    /// Groups the lanes that one masked move of a whole register could reach.
    pub fn segments(&self, vector_bytes: usize) -> SmallVec<[Fetch; 4]> {
        let mut segments = SmallVec::new();
        let mut missing = byte_mask(0, self.offsets.len() * self.size);
        while missing != 0 {
            let lane = missing.trailing_zeros() as usize / self.size;
            let segment = self.fetch_around(lane, vector_bytes, missing);
            missing &= !segment.mask;
            segments.push(segment);
        }
        segments
    }

    /// Cuts the lanes into the fewest aligned pieces that touch nothing else.
    pub fn pieces(&self) -> SmallVec<[Piece; 4]> {
        let mut pieces = SmallVec::new();
        let mut lane = 0;
        while lane < self.offsets.len() {
            let offset = self.offsets[lane];
            let adjacent = (self.offsets[lane..].iter().zip(0..))
                .take_while(|&(&next, step)| next == offset.wrapping_add_unsigned(step * self.size))
                .count();
            let count = 1 << adjacent.ilog2().min(lane.trailing_zeros());
            pieces.push(Piece { offset, width: count * self.size, position: lane * self.size });
            lane += count;
        }
        pieces
    }

    /// The fetch of `width` bytes that puts `lane` in its place.
    fn fetch_around(&self, lane: usize, width: usize, missing: u64) -> Fetch {
        let start = |lane: usize| {
            self.offsets[lane].wrapping_sub_unsigned((lane * self.size) & (width - 1))
        };
        let offset = start(lane);
        let mask = (lane..self.offsets.len())
            .filter(|&other| start(other) == offset)
            .fold(0, |mask, other| mask | byte_mask(other * self.size, self.size));
        Fetch { offset, width, mask: mask & missing, overhangs: false }
    }
}

pub(super) fn byte_mask(start: usize, count: usize) -> u64 {
    (u64::MAX >> (64 - count)) << start
}

#[cfg(test)]
mod tests {
    use super::*;

    fn doubles(elements: &[isize]) -> Lanes {
        Lanes { size: 8, offsets: elements.iter().map(|element| 8 * element).collect() }
    }

    fn fetched(elements: &[isize]) -> Vec<(isize, usize)> {
        doubles(elements).fetches(32, false).iter().map(|f| (f.offset / 8, f.width / 8)).collect()
    }

    #[test]
    fn regular_patterns_take_one_fetch() {
        assert_eq!(fetched(&[0, 1, 2, 3]), [(0, 4)]);
        assert_eq!(fetched(&[0, 0, 0, 0]), [(0, 1)]);
        assert_eq!(fetched(&[0, 1, 0, 1]), [(0, 2)]);
    }

    #[test]
    fn a_fetch_stays_between_the_outermost_lanes() {
        assert_eq!(fetched(&[0, 1, 2]), [(0, 2), (2, 1)]);
        assert_eq!(fetched(&[0, 1, 2, 10]), [(0, 4), (10, 1)]);
        assert_eq!(fetched(&[0, 1, 2, -10]), [(0, 2), (2, 1), (-10, 1)]);
    }

    #[test]
    fn lanes_may_be_as_far_apart_as_addresses() {
        for far in [isize::MAX / 8 - 1, 1 - isize::MAX / 8] {
            let lanes = doubles(&[0, 0, 0, far]);
            let fetches = lanes.fetches(64, true);
            assert_eq!(fetches.iter().map(|fetch| fetch.mask).sum::<u64>(), byte_mask(0, 32));
            assert_eq!(fetched(&[0, far]), [(0, 1), (far, 1)]);
            assert_eq!((lanes.segments(64).len(), doubles(&[far, 0, 1]).pieces().len()), (4, 3));
        }
    }

    #[test]
    fn pieces_are_aligned_in_the_register() {
        let pieces = doubles(&[0, 10, 11, 12]).pieces();
        let found: Vec<_> = pieces.iter().map(|p| (p.offset / 8, p.width / 8)).collect();
        assert_eq!(found, [(0, 1), (10, 1), (11, 2)]);
    }
}
