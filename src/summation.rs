//! The order in which a contraction's terms are added: a cheap, pure function of the contraction.
//!
//! It sees no cache of the host, no instruction set and no thread, so every tiling and every tier
//! gives the same bits. It picks the order that lets good tilings exist on the reference machine.

use std::cmp::Reverse;

use einsumc_ir::loops::{Axis, Formula, OUTPUT, Summation, SummedAxis};
use smallvec::SmallVec;

use crate::machine_model::{CACHE_LINE, Caches, REFERENCE};

pub(crate) type Axes = SmallVec<[Axis; 8]>;

/// A float sum goes to memory after this many rounds, and at most this many times, until both are
/// the square root of its length. Rounding errors grow with these, not with the length.
const MOST_ROUNDS: f64 = 2048.0;
/// What one cell's partial sums may take: eight of the narrowest registers, or four where a formula
/// needs others for conversions.
const PARTIAL_SUM_BYTES: [usize; 2] = [128, 64];
/// With few cells each multiply-add has two loads, and this many accumulators hide its latency.
const ACCUMULATORS: usize = 4;
/// A shorter sum overlaps with those of other cells, or is over too soon to matter.
const LONG_SUM: f64 = 64.0;
/// The rows of one tile: an input that no more rows use is read once, and in place.
const FEW_ROWS: f64 = 12.0;
/// Terms this many bytes apart are a stream each, of which the prefetcher follows only a few.
const STREAM_BYTES: f64 = 1024.0;
const STREAMS: f64 = 12.0;
/// Streams a multiple of this many bytes apart crowd the L1 cache, so there are fewer of them.
const ALIASING: f64 = 2048.0;
const FEW_STREAMS: f64 = 8.0;
/// A sum of up to this many streams is left whole.
const WHOLE_STREAMS: f64 = 20.0;
/// A visit to an output that is transposed costs more than the streams of this many terms do.
const TRANSPOSED_BLOCK: f64 = 64.0;
/// A cut inside a stretch of memory this short leaves cache lines half used.
const STRETCH_BYTES: f64 = 1024.0;
/// A block up to this long is one of streams, and is not lengthened to even the blocks out.
const SHORT_BLOCK: f64 = 16.0;

/// Merges and sorts the axes, and orders their sum. The free axes come first, by their stride in the
/// output, largest first; the summed ones follow, outermost first.
#[inline]
pub(crate) fn arrange(axes: &[Axis], formula: &Formula) -> (Axes, Summation) {
    let mut axes = Axes::from_slice(axes);
    merge(&mut axes, formula);
    let summation = order_sum(&mut axes, formula);
    (axes, summation)
}

fn order_sum(axes: &mut [Axis], formula: &Formula) -> Summation {
    let free = axes.iter().take_while(|axis| !axis.is_summed()).count();
    if free == axes.len() {
        return Summation::default();
    }
    let (free, summed) = axes.split_at_mut(free);
    let sum = Sum::new(free, summed, formula);
    let guide = sum.guide(summed);
    // No distance is zero but that of an input which stays put, and such an axis goes outermost.
    summed.sort_by_key(|axis| {
        Reverse([guide, 1 - guide].map(|x| axis.strides[x].unsigned_abs().wrapping_sub(1)))
    });
    let mut summation = rounds_of(summed, sum.partial_sums(summed));
    sum.cut_into_blocks(summed, &mut summation);
    summation
}

/// Drops axes of one position, and joins those that continue each other in every operand. The order
/// that the axes came in makes no difference.
fn merge(axes: &mut Axes, formula: &Formula) {
    let is_fill = formula.inputs.is_empty();
    axes.retain(|axis| axis.extent > 1 && !(is_fill && axis.is_summed()));
    axes.sort_unstable_by_key(|axis| {
        Reverse(([OUTPUT, 0, 1].map(|x| axis.strides[x].unsigned_abs()), axis.strides, axis.extent))
    });
    let mut kept = 0;
    for position in 0..axes.len() {
        let inner = axes[position];
        let continued = inner.strides.map(|stride| stride.checked_mul(inner.extent as isize));
        match axes[..kept].iter_mut().rfind(|outer| outer.strides.map(Some) == continued) {
            Some(outer) => *outer = Axis { extent: outer.extent * inner.extent, ..inner },
            None => (axes[kept], kept) = (inner, kept + 1),
        }
    }
    axes.truncate(kept);
}

/// Rounds of up to `terms` terms, in a sum that is one block.
fn rounds_of(summed: &[Axis], mut terms: usize) -> Summation {
    let mut axes: SmallVec<[SummedAxis; 4]> =
        summed.iter().map(|axis| SummedAxis { round: 1, block: axis.extent }).collect();
    for axis in axes.iter_mut().rev() {
        axis.round = axis.block.min(terms);
        terms /= axis.round;
    }
    Summation { axes }
}

/// What the order of a sum depends on, besides the summed axes.
struct Sum<'a> {
    free: &'a [Axis],
    formula: &'a Formula,
    /// Of an element in a register.
    size: usize,
    cells: usize,
    /// The terms of one cell.
    depth: f64,
    /// What each input covers.
    bytes: [f64; 2],
    larger: usize,
    /// The cells that use each element of the larger input.
    reuse: f64,
}

impl<'a> Sum<'a> {
    fn new(free: &'a [Axis], summed: &[Axis], formula: &'a Formula) -> Sum<'a> {
        let bytes = [0, 1].map(|input| {
            let (mut positions, mut span) = (1.0, 1.0);
            for axis in free.iter().chain(summed).filter(|axis| axis.strides[input] != 0) {
                positions *= axis.extent as f64;
                span += (axis.extent - 1) as f64 * axis.strides[input].unsigned_abs() as f64;
            }
            f64::min(positions, span) * formula.dtype(input).map_or(0, |it| it.size()) as f64
        });
        let larger = usize::from(bytes[1] > bytes[0]);
        Sum {
            free,
            formula,
            size: formula.register_dtype().size(),
            cells: volume(free),
            depth: volume(summed) as f64,
            bytes,
            larger,
            reuse: volume(free.iter().filter(|axis| axis.strides[larger] == 0)) as f64,
        }
    }

    /// The input whose memory order the sum follows: the larger, unless that will be packed anyway.
    fn guide(&self, summed: &[Axis]) -> usize {
        let smaller = 1 - self.larger;
        let is_packed = if self.least_pitch(summed) < CACHE_LINE as f64 {
            // It has the output's lanes, and too few adjacent terms to be transposed in squares.
            let is_long = |axis: &Axis| is_unit(axis, self.larger) && axis.extent >= 8;
            self.free.last().is_some_and(|axis| axis.strides[smaller] == 0)
                && !summed.iter().any(is_long)
        } else {
            summed.iter().any(|axis| is_unit(axis, smaller))
        };
        if is_packed && self.reuse > FEW_ROWS { smaller } else { self.larger }
    }

    /// Several partial sums let the terms lie along the lanes, or else make up for few cells.
    fn partial_sums(&self, summed: &[Axis]) -> usize {
        let (lanes, parts) = (REFERENCE.vector_bytes / self.size, self.formula.parts());
        let most = PARTIAL_SUM_BYTES[usize::from(!self.formula.is_plain())] / (self.size * parts);
        let lacking = ACCUMULATORS / self.cells.div_ceil(lanes).saturating_mul(parts);
        let for_latency = match self.depth {
            ..LONG_SUM => 1,
            // More partial sums make fewer blocks, and so a smaller error.
            MOST_ROUNDS.. if self.cells == 1 => most,
            _ => 1 << lacking.max(1).ilog2(),
        };

        let mut adjacent = 1;
        for axis in summed.iter().rev() {
            if axis.strides[self.larger].unsigned_abs() != adjacent {
                break;
            }
            adjacent *= axis.extent;
        }
        let wanted = match self.cells < ACCUMULATORS {
            true if adjacent >= 8 * lanes => 2 * lanes,
            // Loads set the pace, and narrower registers then hold as many cells as they can.
            false if self.formula.is_plain() => lanes / 2,
            _ => lanes,
        };
        let along_lanes = adjacent.next_power_of_two().min(wanted).min(most);
        let pays = along_lanes > for_latency && self.pays_along_lanes(adjacent, along_lanes);
        if pays { along_lanes } else { for_latency.min(most) }
    }

    /// Whether a cell costs less with its terms along the lanes than with other cells there. Those
    /// come from the smaller input, or else from transposing the larger.
    fn pays_along_lanes(&self, adjacent: usize, partial_sums: usize) -> bool {
        let lanes = REFERENCE.vector_bytes / self.size;
        let width = partial_sums.min(lanes);
        let vectors = self.depth / adjacent as f64 * adjacent.div_ceil(width) as f64;
        let folding = REFERENCE.lane_sum * f64::from(width.ilog2());
        if self.reuse == 1.0 {
            return vectors * REFERENCE.unaligned_load + folding < self.depth * REFERENCE.transpose;
        }
        // A short vector of cells waits for the broadcast of each term.
        let each = REFERENCE.vector_op * if 2.0 * self.reuse <= lanes as f64 { 2.0 } else { 1.0 };
        let across_cells = self.depth * each / self.reuse.min(lanes as f64);
        vectors * REFERENCE.unaligned_load / 2.0 + folding < across_cells
    }

    /// The distance between neighbours in an input, in bytes. It is infinite where there are none.
    fn pitch(&self, axis: &Axis, input: usize) -> f64 {
        let size = self.formula.dtype(input).map_or(0, |dtype| dtype.size());
        match axis.strides[input].unsigned_abs() {
            0 => f64::INFINITY,
            stride => stride as f64 * size as f64,
        }
    }

    /// The shortest distance between two terms of the larger input.
    fn least_pitch(&self, summed: &[Axis]) -> f64 {
        summed.iter().map(|axis| self.pitch(axis, self.larger)).fold(f64::INFINITY, f64::min)
    }

    /// Fills each block from the innermost axis outwards. But first it takes what a large input
    /// needs to use whole cache lines: all of a short stretch, or a fair share of a long one.
    fn cut_into_blocks(&self, summed: &[Axis], summation: &mut Summation) {
        let longest = MOST_ROUNDS.max(self.depth.sqrt()) * summation.round() as f64;
        let shortest = (self.depth / MOST_ROUNDS).min(self.depth.sqrt()).min(MOST_ROUNDS);
        let mut room = self.terms_in_block(summed).min(longest).max(shortest);
        if self.depth <= room {
            return;
        }
        let pitch = |position: usize| {
            let large = (0..2).filter(|&x| self.bytes[x] > REFERENCE.caches.l2 as f64 / 4.0);
            large.map(|input| self.pitch(&summed[position], input)).fold(f64::INFINITY, f64::min)
        };
        let is_short = |at: usize| pitch(at) * summed[at].extent as f64 <= STRETCH_BYTES;
        // A round's axes have to be whole before the next one is cut.
        let in_round = summation.axes.iter().filter(|axis| axis.round > 1).count().max(1);
        let crosses = |at: usize| at + in_round < summed.len() && pitch(at) < CACHE_LINE as f64;
        let mut order: SmallVec<[usize; 8]> = (0..summed.len()).rev().collect();
        order.sort_by_key(|&position| (!is_short(position), !crosses(position)));
        for position in order {
            let axis = &mut summation.axes[position];
            if !is_short(position) {
                let wanted = if crosses(position) { room.sqrt() } else { room };
                axis.block = even_block(summed[position].extent, wanted, axis.round);
            }
            room /= axis.block as f64;
        }
    }

    /// What suits the caches.
    fn terms_in_block(&self, summed: &[Axis]) -> f64 {
        let (l2, size) = (REFERENCE.caches.l2 as f64, self.size as f64);
        // Blocks cost little where everything fits, and their lack costs much where it does not.
        let modest_l2 = Caches::MODEST.l2 as f64;
        if self.bytes[0] + self.bytes[1] + self.cells as f64 * size <= 0.65 * modest_l2 {
            return f64::INFINITY;
        }
        // As KC in a matrix product: a tile's rows stay in L1, and many columns fit in L2.
        let usual: f64 = match self.size {
            4 => 448.0,
            8 => 288.0,
            _ => 192.0,
        };
        // A narrow panel of the smaller input stays in L2 with more terms.
        let is_panel = 2.0 * self.bytes[1 - self.larger] <= self.bytes[self.larger];
        let long = usual.max(l2 / 3.0 / (size * self.reuse));
        let long = if is_panel || self.reuse <= FEW_ROWS { long } else { usual };
        let (pitch, bytes) = (self.least_pitch(summed), self.bytes[self.larger]);
        let last = self.free.last().filter(|axis| axis.strides[self.larger] != 0);
        let is_transposed = last.is_some_and(|axis| !is_unit(axis, self.larger));
        if pitch < CACHE_LINE as f64 {
            long
        } else if bytes <= modest_l2 / 2.0 {
            usual
        } else if self.reuse <= FEW_ROWS && pitch.min(self.cells as f64 * size) >= STREAM_BYTES {
            self.streams_in_block(pitch, is_transposed || self.interleaves_rows())
        } else if is_transposed && self.reuse > FEW_ROWS && bytes > 4.0 * l2 {
            // The block needs room for long runs of both the input and the output.
            self.reuse.clamp(TRANSPOSED_BLOCK, usual)
        } else if self.reuse <= 4.0 * FEW_ROWS && pitch < STREAM_BYTES && !is_transposed {
            // Too few rows use the input to pack it, so its short rows are read in place from L1.
            REFERENCE.caches.l1 as f64 / 2.0 / pitch
        } else if let Some(batch) = last.filter(|axis| axis.strides[1 - self.larger] != 0) {
            // Lanes along a batch axis multiply what each row and each column takes.
            usual / (batch.extent as f64).min(2.0 * REFERENCE.vector_bytes as f64 / size).sqrt()
        } else {
            usual
        }
    }

    /// Whether the output interleaves a few rows of narrow elements, which takes as many shuffles as
    /// transposing them.
    fn interleaves_rows(&self) -> bool {
        let is_few_rows = |axis: &Axis| axis.strides[self.larger] == 0 && axis.extent < 8;
        self.size <= 4 && self.free.last().is_some_and(is_few_rows)
    }

    /// For a larger input that is read in place, with terms `pitch` bytes apart.
    fn streams_in_block(&self, pitch: f64, is_transposed: bool) -> f64 {
        // More streams save visits to the output, which are few anyway if it has one row.
        let (streams, longest_whole) = if is_transposed {
            (TRANSPOSED_BLOCK, 2.5 * TRANSPOSED_BLOCK)
        } else if self.reuse == 1.0 || pitch % ALIASING == 0.0 {
            (FEW_STREAMS, WHOLE_STREAMS)
        } else {
            (STREAMS, WHOLE_STREAMS)
        };
        if self.depth <= longest_whole { self.depth } else { streams }
    }
}

/// A length near `wanted` that leaves no scrap at the end, and that kernels can unroll into.
fn even_block(extent: usize, wanted: f64, round: usize) -> usize {
    let count = (extent as f64 / wanted.max(1.0)).round().max(1.0) as usize;
    let is_short = count > 1 && wanted <= SHORT_BLOCK;
    let length = if is_short { wanted.round().max(1.0) as usize } else { extent.div_ceil(count) };
    let unrolled = 1 << (length / round / 4).clamp(1, 8).ilog2();
    length.next_multiple_of(round * unrolled).min(extent)
}

fn is_unit(axis: &Axis, input: usize) -> bool {
    axis.strides[input].unsigned_abs() == 1
}

pub(crate) fn volume<'a>(axes: impl IntoIterator<Item = &'a Axis>) -> usize {
    axes.into_iter().map(|axis| axis.extent).product()
}
