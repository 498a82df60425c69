//! Repeats work over blocks of its labels.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::tensor::{Block, Label};

use super::builder::Builder;
use super::thresholds::{CELLS_PER_WORKER, SHARED_NEST_EFFICIENCY};
use super::work::{Window, Work};
use crate::Result;

/// Consecutive blocks of a label that can share their steps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub label: Label,
    pub start: usize,
    /// Of each block.
    pub length: usize,
    pub count: usize,
    /// The counter that runs over the blocks, if there are several.
    pub counter: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Sequential,
    /// The blocks write different cells.
    Any,
}

impl Builder<'_> {
    /// Adds repeats over every block of some works. `body` adds the steps of one block, and is
    /// called once for each combination of pieces.
    pub fn for_blocks(
        &mut self,
        works: &[Work],
        blocks: &[Block],
        order: Order,
        mut body: impl FnMut(&mut Self, Vec<Work>, &[Piece]) -> Result<()>,
    ) -> Result<()> {
        if blocks.is_empty() {
            return body(self, works.to_vec(), &[]);
        }
        let parallel = order == Order::Any && self.prefers_parallel(works, blocks);
        self.in_parallel |= parallel;
        let mut repeats = Vec::new();
        for mut pieces in self.combinations(works, blocks)? {
            let mut counts = Vec::new();
            for piece in pieces.iter_mut().filter(|piece| piece.count > 1) {
                piece.counter = Some(self.counts.len() + counts.len());
                counts.push(piece.count);
            }
            let mut works = works.to_vec();
            for work in &mut works {
                pieces.iter().for_each(|piece| work.select(piece));
            }
            repeats.push(self.repeat(counts, |builder| body(builder, works, &pieces))?);
        }
        if parallel {
            self.in_parallel = false;
            return self.push_parallel(repeats);
        }
        repeats.into_iter().try_for_each(|repeat| self.push_in_order(repeat))
    }

    /// Like `for_blocks`, for one work: first over the blocks that write different cells, and
    /// within each over those that accumulate.
    pub fn for_blocks_of(
        &mut self,
        work: Work,
        blocks: Vec<Block>,
        body: impl Fn(&mut Self, Work) -> Result<()>,
    ) -> Result<()> {
        let (independent, accumulating) = separate(&work, blocks);
        self.for_blocks(&[work], &independent, Order::Any, |builder, works, _| {
            builder.for_blocks(&works, &accumulating, Order::Sequential, |builder, mut works, _| {
                body(builder, works.remove(0))
            })
        })
    }

    /// Every choice of one piece for each label, the one with the first blocks first.
    fn combinations(&mut self, works: &[Work], blocks: &[Block]) -> Result<Vec<Vec<Piece>>> {
        let mut combinations = vec![Vec::new()];
        for block in blocks {
            let mut longer = Vec::new();
            for combination in &combinations {
                for piece in pieces(works, *block) {
                    self.spend_steps(1)?;
                    longer.push([combination, &[piece][..]].concat());
                }
            }
            combinations = longer;
        }
        Ok(combinations)
    }

    /// Whether threads do better with a block each than by sharing every nest of every block.
    fn prefers_parallel(&self, works: &[Work], blocks: &[Block]) -> bool {
        if self.threads() == 1 || !self.resources.parallel_repeats {
            return false;
        }
        let threads = self.threads() as f64;
        let tasks = block_count(works, blocks) as f64;
        let (mut alone, mut shared) = (0.0, 0.0);
        for work in works {
            let work = first_block(work, blocks);
            let cycles = work.rough_cycles(&self.resources.target);
            let useful = (cycles / self.resources.grain.worker_cycles as f64)
                .min(work.cells(OUTPUT) / CELLS_PER_WORKER);
            alone += cycles;
            shared += cycles / (useful.min(threads) * SHARED_NEST_EFFICIENCY).max(1.0);
        }
        (tasks / threads).ceil() * alone < tasks * shared
    }
}

/// Splits blocks into those that write different cells of a work's result, and the others.
pub(super) fn separate(work: &Work, blocks: Vec<Block>) -> (Vec<Block>, Vec<Block>) {
    let strides_result = |label| work.axis(label).is_some_and(|axis| axis.strides[OUTPUT] != 0);
    blocks.into_iter().partition(|block| strides_result(block.label))
}

pub(super) fn first_block(work: &Work, blocks: &[Block]) -> Work {
    let mut work = work.clone();
    for block in blocks {
        work.set_extent(block.label, block.length.min(work.extent(block.label)));
    }
    work
}

pub(super) fn block_count(works: &[Work], blocks: &[Block]) -> usize {
    let counts = blocks.iter().map(|block| extent(works, block.label).div_ceil(block.length));
    counts.fold(1, usize::saturating_mul)
}

/// The extent of a label in whichever works have it.
pub(super) fn extent(works: &[Work], label: Label) -> usize {
    works.iter().map(|work| work.extent(label)).max().unwrap_or(1)
}

/// The length, no more than `longest`, that cuts an extent into few and even blocks. A divisor is
/// worth a few more blocks, since a short last block needs nests of its own.
pub(super) fn even_length(extent: usize, longest: usize) -> usize {
    let fewest = extent.div_ceil(longest);
    let mut counts = fewest..=fewest + (fewest / 2).min(16);
    extent.div_ceil(counts.find(|&count| extent.is_multiple_of(count)).unwrap_or(fewest))
}

/// Cuts a label wherever the blocks change: at the ends of padded axes, and at a short last block.
fn pieces(works: &[Work], Block { label, length }: Block) -> impl Iterator<Item = Piece> {
    let extent = extent(works, label);
    let mut start = 0;
    std::iter::from_fn(move || {
        let length = length.min(extent - start);
        let mut piece = Piece { label, start, length, count: 1, counter: None };
        piece.count = (extent - start).checked_div(length)?;
        for work in works {
            for window in work.windows.iter().filter(|window| window.coefficient(label) != 0) {
                piece.count = blocks_alike(work, window, &piece);
            }
        }
        start += piece.count * length;
        Some(piece)
    })
}

/// How many of a piece's blocks, from its first, lie wholly before a window's axis, wholly inside
/// it or wholly after it. A block across an end of the axis is like no other.
fn blocks_alike(work: &Work, window: &Window, piece: &Piece) -> usize {
    let coefficient = window.coefficient(piece.label) as i128;
    let (size, step) = (window.size as i128, coefficient * piece.length as i128);
    let left_out = coefficient * (work.extent(piece.label) - piece.length) as i128;
    let start = window.offset + coefficient * piece.start as i128;
    let end = start + work.span(window) - left_out;
    let alike = match () {
        _ if start >= size => return piece.count,
        _ if end <= 0 => -end / step + 1,
        _ if start >= 0 && end <= size => (size - end) / step + 1,
        _ => 1,
    };
    alike.min(piece.count as i128) as usize
}
