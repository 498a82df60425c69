//! Strip mining: repeats ops over blocks of their labels.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::tensor::{Block, Label};

use super::builder::Builder;
use super::placed_op::{PlacedOp, Window};
use super::thresholds::{CELLS_PER_WORKER, SHARED_NEST_EFFICIENCY};
use crate::error::Result;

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
    /// Adds repeats over every block of some ops. `body` adds the steps of one block, and is
    /// called once for each combination of pieces.
    pub fn for_blocks(
        &mut self,
        placed_ops: &[PlacedOp],
        blocks: &[Block],
        order: Order,
        mut body: impl FnMut(&mut Self, Vec<PlacedOp>, &[Piece]) -> Result<()>,
    ) -> Result<()> {
        if blocks.is_empty() {
            return body(self, placed_ops.to_vec(), &[]);
        }
        let parallel = order == Order::Any && self.prefers_parallel(placed_ops, blocks);
        self.in_parallel |= parallel;
        let mut repeats = Vec::new();
        for mut pieces in self.combinations(placed_ops, blocks)? {
            let mut counts = Vec::new();
            for piece in pieces.iter_mut().filter(|piece| piece.count > 1) {
                piece.counter = Some(self.counts.len() + counts.len());
                counts.push(piece.count);
            }
            let mut placed_ops = placed_ops.to_vec();
            for placed in &mut placed_ops {
                pieces.iter().for_each(|piece| placed.select(piece));
            }
            repeats.push(self.repeat(counts, |builder| body(builder, placed_ops, &pieces))?);
        }
        if parallel {
            self.in_parallel = false;
            return self.push_parallel(repeats);
        }
        repeats.into_iter().try_for_each(|repeat| self.push_in_order(repeat))
    }

    /// Like `for_blocks`, for one op: first over the blocks that write different cells, and
    /// within each over those that accumulate.
    pub fn for_blocks_of(
        &mut self,
        placed: PlacedOp,
        blocks: Vec<Block>,
        body: impl Fn(&mut Self, PlacedOp) -> Result<()>,
    ) -> Result<()> {
        let (independent, accumulating) = separate(&placed, blocks);
        self.for_blocks(&[placed], &independent, Order::Any, |builder, placed_ops, _| {
            builder.for_blocks(
                &placed_ops,
                &accumulating,
                Order::Sequential,
                |builder, mut placed_ops, _| body(builder, placed_ops.remove(0)),
            )
        })
    }

    /// Every choice of one piece for each label, the one with the first blocks first.
    fn combinations(
        &mut self,
        placed_ops: &[PlacedOp],
        blocks: &[Block],
    ) -> Result<Vec<Vec<Piece>>> {
        let mut combinations = vec![Vec::new()];
        for block in blocks {
            let mut longer = Vec::new();
            for combination in &combinations {
                for piece in pieces(placed_ops, *block) {
                    self.spend_steps(1)?;
                    longer.push([combination, &[piece][..]].concat());
                }
            }
            combinations = longer;
        }
        Ok(combinations)
    }

    /// Whether threads do better with a block each than by sharing every nest of every block.
    fn prefers_parallel(&self, placed_ops: &[PlacedOp], blocks: &[Block]) -> bool {
        if self.threads() == 1 || !self.resources.parallel_repeats {
            return false;
        }
        let threads = self.threads() as f64;
        let tasks = block_count(placed_ops, blocks) as f64;
        let (mut alone, mut shared) = (0.0, 0.0);
        for placed in placed_ops {
            let placed = first_block(placed, blocks);
            let cycles = placed.rough_cycles();
            let useful = (cycles / self.resources.grain.worker_cycles as f64)
                .min(placed.cells(OUTPUT) / CELLS_PER_WORKER);
            alone += cycles;
            shared += cycles / (useful.min(threads) * SHARED_NEST_EFFICIENCY).max(1.0);
        }
        (tasks / threads).ceil() * alone < tasks * shared
    }
}

/// Splits blocks into those that write different cells of an op's result, and the others.
pub(super) fn separate(placed: &PlacedOp, blocks: Vec<Block>) -> (Vec<Block>, Vec<Block>) {
    let strides_result = |label| placed.axis(label).is_some_and(|axis| axis.strides[OUTPUT] != 0);
    blocks.into_iter().partition(|block| strides_result(block.label))
}

pub(super) fn first_block(placed: &PlacedOp, blocks: &[Block]) -> PlacedOp {
    let mut placed = placed.clone();
    for block in blocks {
        placed.set_extent(block.label, block.length.min(placed.extent(block.label)));
    }
    placed
}

pub(super) fn block_count(placed_ops: &[PlacedOp], blocks: &[Block]) -> usize {
    let counts = blocks.iter().map(|block| extent(placed_ops, block.label).div_ceil(block.length));
    counts.fold(1, usize::saturating_mul)
}

/// The extent of a label in whichever ops have it.
pub(super) fn extent(placed_ops: &[PlacedOp], label: Label) -> usize {
    placed_ops.iter().map(|placed| placed.extent(label)).max().unwrap_or(1)
}

/// The length, no more than `longest`, that cuts an extent into few and even blocks. A divisor is
/// worth a few more blocks, since a short last block needs nests of its own.
pub(super) fn even_length(extent: usize, longest: usize) -> usize {
    let fewest = extent.div_ceil(longest);
    let mut counts = fewest..=fewest + (fewest / 2).min(16);
    extent.div_ceil(counts.find(|&count| extent.is_multiple_of(count)).unwrap_or(fewest))
}

/// Cuts a label wherever the blocks change: at the ends of padded axes, and at a short last block.
fn pieces(placed_ops: &[PlacedOp], Block { label, length }: Block) -> impl Iterator<Item = Piece> {
    let extent = extent(placed_ops, label);
    let mut start = 0;
    std::iter::from_fn(move || {
        let length = length.min(extent - start);
        let mut piece = Piece { label, start, length, count: 1, counter: None };
        piece.count = (extent - start).checked_div(length)?;
        for placed in placed_ops {
            for window in placed.windows.iter().filter(|window| window.coefficient(label) != 0) {
                piece.count = blocks_alike(placed, window, &piece);
            }
        }
        start += piece.count * length;
        Some(piece)
    })
}

/// How many of a piece's blocks, from its first, lie wholly before a window's axis, wholly inside
/// it or wholly after it. A block across an end of the axis is like no other.
fn blocks_alike(placed: &PlacedOp, window: &Window, piece: &Piece) -> usize {
    let coefficient = window.coefficient(piece.label) as i128;
    let (size, step) = (window.size as i128, coefficient * piece.length as i128);
    let left_out = coefficient * (placed.extent(piece.label) - piece.length) as i128;
    let start = window.offset + coefficient * piece.start as i128;
    let end = start + placed.span(window) - left_out;
    let alike = match () {
        _ if start >= size => return piece.count,
        _ if end <= 0 => -end / step + 1,
        _ if start >= 0 && end <= size => (size - end) / step + 1,
        _ => 1,
    };
    alike.min(piece.count as i128) as usize
}
