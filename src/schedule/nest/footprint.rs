//! The shape in memory of the part of an operand that a box of indices touches.

use super::tuning::*;
use super::work::Work;

/// Equal runs of adjacent bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Footprint {
    pub runs: f64,
    pub run_bytes: f64,
    /// The largest power of two that divides the distances between runs.
    alignment: usize,
}

impl Footprint {
    pub fn of(work: &Work, operand: usize, lengths: &[usize]) -> Footprint {
        let size = work.sizes[operand];
        let mut footprint = Footprint::dense(size as f64);
        let (mut all_strides, mut last_stride, mut last_length) = (0, 0, 1.0);
        for &axis in work.orders[operand].iter().filter(|&&axis| lengths[axis] > 1) {
            let stride = work.stride(axis, operand).unsigned_abs() * size;
            let length = lengths[axis] as f64;
            if all_strides == 0 && (stride as f64) < footprint.run_bytes + CACHE_LINE {
                footprint.run_bytes += (length - 1.0) * stride as f64;
            } else if stride == last_stride {
                // The two axes of a window add up; they do not multiply.
                footprint.runs *= (last_length + length - 1.0) / last_length;
                last_length += length - 1.0;
            } else {
                footprint.runs *= length;
                (all_strides, last_stride, last_length) = (all_strides | stride, stride, length);
            }
        }
        footprint.alignment = all_strides & all_strides.wrapping_neg();
        footprint
    }

    pub fn dense(bytes: f64) -> Footprint {
        Footprint { runs: 1.0, run_bytes: bytes, alignment: 0 }
    }

    pub fn bytes(&self) -> f64 {
        self.runs * self.run_bytes
    }

    /// Runs seldom start where a line does, so on average each touches most of one more.
    pub fn lines(&self) -> f64 {
        self.runs * (self.run_bytes / CACHE_LINE + 0.75).max(1.0)
    }

    /// The runs past those that can be streamed at once.
    pub fn unfollowed_runs(&self) -> f64 {
        (self.runs - if self.alignment >= L1_WAY { ALIASED_STREAMS } else { STREAMS }).max(0.0)
    }

    pub fn share_of_l1(&self, work: &Work) -> f64 {
        self.occupancy(L1_WAY) / work.target.caches.l1 as f64
    }

    /// The room that it takes in a cache whose sets repeat every `way` bytes. Runs a large power of
    /// two apart crowd into a few sets, as if they filled the gaps between them too.
    pub fn occupancy(&self, way: usize) -> f64 {
        (self.lines() * CACHE_LINE).max(self.runs * self.alignment.min(way) as f64)
    }
}
