//! The shape in memory of the part of an operand that a box of indices touches.

use super::space::{IterationSpace, larger, real};
use super::tuning::*;

/// Equal runs of adjacent bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Footprint {
    pub runs: f64,
    pub run_bytes: f64,
    /// The largest power of two that divides the distances between runs.
    alignment: usize,
}

/// The distance between neighbours along an axis.
pub(super) struct Pitch {
    pub axis: usize,
    pub bytes: usize,
}

impl Footprint {
    pub fn of(space: &IterationSpace, operand: usize, lengths: &[usize]) -> Footprint {
        Footprint::along(&space.pitches[operand], space.sizes[operand], lengths)
    }

    /// For elements of `size` bytes, and pitches that go from short to long.
    pub fn along(pitches: &[Pitch], size: usize, lengths: &[usize]) -> Footprint {
        let (mut run_bytes, mut all_pitches) = (size, 0);
        // The runs are `inner_runs` times those along the last pitch.
        let (mut inner_runs, mut last_pitch, mut last_runs) = (1, 0, 1);
        for pitch in pitches {
            let length = lengths[pitch.axis];
            if all_pitches == 0 && pitch.bytes < run_bytes + CACHE_LINE as usize {
                run_bytes += (length - 1) * pitch.bytes;
            } else if pitch.bytes == last_pitch {
                // The two axes of a window add up; they do not multiply.
                last_runs += length - 1;
            } else if length > 1 {
                (inner_runs, last_pitch, last_runs) = (inner_runs * last_runs, pitch.bytes, length);
                all_pitches |= pitch.bytes;
            }
        }
        Footprint {
            runs: real(inner_runs * last_runs),
            run_bytes: real(run_bytes),
            alignment: all_pitches & all_pitches.wrapping_neg(),
        }
    }

    pub fn dense(bytes: f64) -> Footprint {
        Footprint { runs: 1.0, run_bytes: bytes, alignment: 0 }
    }

    pub fn bytes(&self) -> f64 {
        self.runs * self.run_bytes
    }

    /// Runs seldom start where a line does, so on average each touches most of one more.
    pub fn lines(&self) -> f64 {
        self.runs * larger(self.run_bytes / CACHE_LINE + 0.75, 1.0)
    }

    /// The runs past those that can be streamed at once.
    pub fn unfollowed_runs(&self) -> f64 {
        larger(self.runs - if self.alignment >= ALIASING { ALIASED_STREAMS } else { STREAMS }, 0.0)
    }

    pub fn share_of_l1(&self, space: &IterationSpace) -> f64 {
        self.occupancy(space.machine.caches.l1_way) / real(space.machine.caches.l1)
    }

    /// The room that it takes in a cache whose sets repeat every `way` bytes. Runs a large power of
    /// two apart crowd into a few sets, as if they filled the gaps between them too.
    pub fn occupancy(&self, way: usize) -> f64 {
        larger(self.lines() * CACHE_LINE, self.runs * real(self.alignment.min(way)))
    }
}
