//! The ops of a program in order, and its regions a block at a time.

use std::ops::Range;

use einsumc_ir::loops::{ByteSpan, Function, OUTPUT, Place, Step, aligned};
use einsumc_ir::tensor::{Block, Home, Op, Region, Rescaling, Update, Value, ValueId};
use rustc_hash::FxHashSet;

use super::builder::Builder;
use super::partials::{SplitAxis, group};
use super::placed_op::{self, PlacedOp};
use super::scatter::scatters;
use super::strip_mining::{Order, block_count, first_block, separate};
use super::thresholds::{AMPLE_BLOCKS, MAX_PRIVATE_BYTES};
use crate::error::Result;

/// What is the same for every block of a region.
struct Body {
    /// All but the last.
    inner_ops: Vec<InnerOp>,
    last_op: usize,
    aligns: bool,
    relocation: Relocation,
}

struct InnerOp {
    number: usize,
    has_terms: bool,
    needs_fill: bool,
}

impl Builder<'_> {
    pub fn all_ops(&mut self) -> Result<()> {
        let program = self.program;
        program.stages().try_for_each(|(ops, region)| {
            match region {
                Some(region) if program.aligns(region) => self.aligning_region(region)?,
                Some(region) => self.region(region)?,
                None => self.op(&program.ops[ops.start])?,
            }
            self.rescale(&program.ops[ops.end - 1], program.rescaling_after(ops.end - 1))
        })
    }

    fn rescale(&mut self, op: &Op, rescaling: Option<Rescaling>) -> Result<()> {
        let Some(rescaling) = rescaling else { return Ok(()) };
        let result = self.program.value(op.result.value);
        self.builtin(Function::Rescale(rescaling), &[span(result)])
    }

    fn op(&mut self, op: &Op) -> Result<()> {
        self.prepare(op)?.map_or(Ok(()), |placed| self.scatter(placed))
    }

    /// Fills an op's result unless the op assigns all of it or adds to it, and places the op.
    fn prepare(&mut self, op: &Op) -> Result<Option<PlacedOp>> {
        let result = self.program.value(op.result.value);
        let mut placed = PlacedOp::new(self.program, op);
        if op.accumulates {
            placed.iter_mut().for_each(PlacedOp::always_resume);
        } else if !placed.as_ref().is_some_and(|placed| assigns_every_cell(placed, result)) {
            self.fill_result(op, placed_op::home(result))?;
            placed.iter_mut().for_each(resume_after_fill);
        }
        Ok(placed)
    }

    fn fill_result(&mut self, op: &Op, place: Place) -> Result<()> {
        let result = self.program.value(op.result.value);
        if result.element_count() == 0 {
            return Ok(());
        }
        let axes = result.shape.iter().copied().zip(result.strides.iter().copied());
        let mut formula = placed_op::formula(self.program, op);
        if !op.coefficient.is_one() {
            formula.update = Update::Assign;
        }
        self.fill(&formula, axes, place)
    }

    fn region(&mut self, region: &Region) -> Result<()> {
        let last_op = &self.program.ops[region.ops.end - 1];
        let Some(last) = self.prepare(last_op)? else { return Ok(()) };
        let blocks = self.proper_blocks(region);
        let (independent, accumulating) = separate(&last, blocks.clone());
        let (body, placed_ops) = self.body(region, last, &blocks);
        let parallel_repeats = self.resources.parallel_repeats;
        self.resources.parallel_repeats &= body.relocation.bytes <= MAX_PRIVATE_BYTES;
        let is_ample = block_count(&placed_ops, &independent) >= AMPLE_BLOCKS;
        self.for_blocks(&placed_ops, &independent, Order::Any, |builder, placed_ops, _| {
            let groups =
                if is_ample { Vec::new() } else { builder.groups(&placed_ops, &accumulating) };
            builder.in_partials(&placed_ops, &groups, |builder, placed_ops| {
                builder.for_blocks(
                    &placed_ops,
                    &accumulating,
                    Order::Sequential,
                    |builder, placed_ops, _| builder.block(&body, placed_ops),
                )
            })
        })?;
        self.resources.parallel_repeats = parallel_repeats;
        Ok(())
    }

    /// Each slice may rescale the whole sum so far, so that starts as zeros and the slices take turns.
    fn aligning_region(&mut self, region: &Region) -> Result<()> {
        let last_op = &self.program.ops[region.ops.end - 1];
        self.fill_result(last_op, placed_op::home(self.program.value(last_op.result.value)))?;
        let Some(mut last) = PlacedOp::new(self.program, last_op) else { return Ok(()) };
        last.always_resume();
        let blocks = self.proper_blocks(region);
        let (body, placed_ops) = self.body(region, last, &blocks);
        self.for_blocks(&placed_ops, &blocks, Order::Sequential, |builder, placed_ops, _| {
            builder.block(&body, placed_ops)
        })
    }

    /// Those that are shorter than their label.
    fn proper_blocks(&self, region: &Region) -> Vec<Block> {
        let blocks = region.blocks.iter().copied();
        blocks.filter(|block| block.length < self.program.extent(block.label)).collect()
    }

    /// A region's body, and each of its ops that has terms, placed.
    fn body(&self, region: &Region, last: PlacedOp, blocks: &[Block]) -> (Body, Vec<PlacedOp>) {
        let (numbers, last_op) = (region.ops.start..region.ops.end - 1, region.ops.end - 1);
        let ops = &self.program.ops[numbers.clone()];
        let value = |op: &Op| self.program.value(op.result.value);
        let inner_values: FxHashSet<ValueId> = ops.iter().map(|op| op.result.value).collect();
        let mark = |op: &Op, mut placed: PlacedOp| {
            for (operand, access) in placed_op::operands(op) {
                placed.holds_block[operand] = inner_values.contains(&access.value);
            }
            placed
        };
        let (mut inner_ops, mut placed_ops) = (Vec::new(), Vec::new());
        for (number, op) in numbers.zip(ops) {
            let mut placed = PlacedOp::new(self.program, op);
            let assigns = |placed| assigns_every_cell(&first_block(placed, blocks), value(op));
            let needs_fill = !placed.as_ref().is_some_and(assigns);
            if needs_fill {
                placed.iter_mut().for_each(resume_after_fill);
            }
            inner_ops.push(InnerOp { number, has_terms: placed.is_some(), needs_fill });
            placed_ops.extend(placed.map(|placed| mark(op, placed)));
        }
        placed_ops.push(mark(&self.program.ops[last_op], last));
        let relocation = Relocation::new(ops.iter().map(|op| arena_range(value(op))).collect());
        (Body { inner_ops, last_op, aligns: self.program.aligns(region), relocation }, placed_ops)
    }

    /// The groups of accumulating blocks that get a partial result each.
    fn groups(&self, placed_ops: &[PlacedOp], accumulating: &[Block]) -> Vec<Block> {
        let each: f64 =
            placed_ops.iter().map(|it| first_block(it, accumulating).rough_cycles()).sum();
        let cycles = each * block_count(placed_ops, accumulating) as f64;
        let split_axes: Vec<_> =
            accumulating.iter().map(|&unit| SplitAxis { unit, shortest: 1 }).collect();
        group(
            placed_ops,
            &split_axes,
            placed_ops.last().map_or(1, |last| self.partial_count(last, cycles)),
        )
    }

    /// Adds the steps of one block. Beside other blocks, it has its own copy of the intermediates.
    fn block(&mut self, body: &Body, mut placed_ops: Vec<PlacedOp>) -> Result<()> {
        let is_private = self.in_parallel;
        let bytes = if is_private { body.relocation.bytes } else { 0 };
        self.with_temporary(bytes, |builder, private| {
            let relocate = |place: &Place| match is_private {
                true => private.shifted(body.relocation.apply(place.offset)),
                false => place.clone(),
            };
            for placed in &mut placed_ops {
                for operand in 0..=OUTPUT {
                    if std::mem::take(&mut placed.holds_block[operand]) {
                        placed.places[operand] = relocate(&placed.places[operand]);
                    }
                }
            }
            let mut placed_ops = placed_ops.into_iter();
            let program = builder.program;
            for &InnerOp { number, has_terms, needs_fill } in &body.inner_ops {
                let op = &program.ops[number];
                if needs_fill {
                    let result = program.value(op.result.value);
                    builder.fill_result(op, relocate(&placed_op::home(result)))?;
                }
                placed_ops
                    .by_ref()
                    .take(has_terms.into())
                    .try_for_each(|placed| builder.scatter(placed))?;
                builder.rescale(op, body.aligns.then_some(Rescaling::Slice))?;
            }
            if body.aligns {
                let op = &program.ops[body.last_op];
                let spans = [&op.inputs[0], &op.result].map(|it| span(program.value(it.value)));
                builder.builtin(Function::Align, &spans)?;
            }
            placed_ops.try_for_each(|last| builder.scatter(last))?;
            builder.push(Step::CountSlice)
        })
    }
}

/// Writes that neither overlap nor miss cover a result if there are as many as it has cells.
fn assigns_every_cell(placed: &PlacedOp, result: &Value) -> bool {
    let kept = placed.axes.iter().filter(|axis| placed.keeps(axis.label));
    let written = kept.map(|axis| axis.extent).fold(1, usize::saturating_mul);
    !scatters(placed) && written == result.element_count()
}

/// The fill has already applied `beta`, and overlapping writes have no first to assign.
fn resume_after_fill(placed: &mut PlacedOp) {
    if placed.formula.update == Update::ScaleAdd || scatters(placed) {
        placed.always_resume();
    }
}

/// Of a dense value.
fn span(value: &Value) -> ByteSpan {
    let Place { buffer, offset, .. } = placed_op::home(value);
    ByteSpan { buffer, bytes: offset as usize..offset as usize + value.bytes() }
}

fn arena_range(value: &Value) -> Range<usize> {
    let Home::Arena { offset } = value.home else { return 0..0 };
    offset..offset + value.bytes()
}

/// Packs some ranges of the arena together, keeping their overlaps and their alignment.
struct Relocation {
    /// The start of each run of overlapping ranges, in order, and where it moves to.
    starts: Vec<(usize, usize)>,
    bytes: usize,
}

impl Relocation {
    fn new(mut ranges: Vec<Range<usize>>) -> Relocation {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        let mut relocation = Relocation { starts: Vec::new(), bytes: 0 };
        let mut end = 0;
        for range in ranges {
            if range.start >= end {
                end = range.start;
                relocation.starts.push((end, relocation.bytes));
            }
            let grown = aligned(range.end).max(end);
            relocation.bytes += grown - end;
            end = grown;
        }
        relocation
    }

    /// The new offset of a byte in one of the ranges.
    fn apply(&self, offset: isize) -> isize {
        let after = self.starts.partition_point(|&(start, _)| start as isize <= offset);
        let (start, moved) = self.starts[..after].last().copied().unwrap_or_default();
        offset.wrapping_sub(start as isize).wrapping_add(moved as isize)
    }
}
