//! The ops of a program in order, and its regions a block at a time.

use std::ops::Range;

use einsumc_ir::loops::{OUTPUT, Place, Step};
use einsumc_ir::tensor::{Block, Home, Op, Region, Update, Value, ValueId};
use rustc_hash::FxHashSet;

use super::aligned;
use super::blocks::{Order, block_count, first_block, separate};
use super::builder::Builder;
use super::partials::{Seam, group};
use super::scatter::scatters;
use super::thresholds::{AMPLE_BLOCKS, MAX_PRIVATE_BYTES};
use super::work::{self, Work};
use crate::Result;

/// What is the same for every block of a region.
struct Body<'a> {
    /// All but the last.
    inner_ops: Vec<InnerOp<'a>>,
    relocation: Relocation,
}

struct InnerOp<'a> {
    op: &'a Op,
    has_terms: bool,
    needs_fill: bool,
}

impl Builder<'_> {
    pub fn all_ops(&mut self) -> Result<()> {
        let program = self.program;
        program.stages().try_for_each(|(ops, region)| match region {
            Some(region) => self.region(region),
            None => self.op(&program.ops[ops.start]),
        })
    }

    fn op(&mut self, op: &Op) -> Result<()> {
        self.prepare(op)?.map_or(Ok(()), |work| self.scatter(work))
    }

    /// Fills an op's result unless the op will assign all of it, and returns the work that is left.
    fn prepare(&mut self, op: &Op) -> Result<Option<Work>> {
        let result = self.program.value(op.result.value);
        let mut work = Work::new(self.program, op);
        if !work.as_ref().is_some_and(|work| assigns_every_cell(work, result)) {
            self.fill_result(op, work::home(result))?;
            work.iter_mut().for_each(resume_after_fill);
        }
        Ok(work)
    }

    fn fill_result(&mut self, op: &Op, place: Place) -> Result<()> {
        let result = self.program.value(op.result.value);
        if result.element_count() == 0 {
            return Ok(());
        }
        let axes = result.shape.iter().copied().zip(result.strides.iter().copied());
        self.fill(&work::formula(self.program, op), axes, place)
    }

    fn region(&mut self, region: &Region) -> Result<()> {
        let program = self.program;
        let Some((last_op, inner_ops)) = program.ops[region.ops.clone()].split_last() else {
            return Ok(());
        };
        let Some(last) = self.prepare(last_op)? else { return Ok(()) };
        let mut blocks = region.blocks.clone();
        blocks.retain(|block| block.length < program.extent(block.label));

        let (independent, accumulating) = separate(&last, blocks.clone());
        let (body, works) = self.body(inner_ops, (last_op, last), &blocks);
        let parallel_repeats = self.resources.parallel_repeats;
        self.resources.parallel_repeats &= body.relocation.bytes <= MAX_PRIVATE_BYTES;
        let is_ample = block_count(&works, &independent) >= AMPLE_BLOCKS;
        self.for_blocks(&works, &independent, Order::Any, |builder, works, _| {
            let groups = if is_ample { Vec::new() } else { builder.groups(&works, &accumulating) };
            builder.in_partials(&works, &groups, |builder, works| {
                builder.for_blocks(&works, &accumulating, Order::Sequential, |builder, works, _| {
                    builder.block(&body, works)
                })
            })
        })?;
        self.resources.parallel_repeats = parallel_repeats;
        Ok(())
    }

    /// A region's body, and a work for each of its ops that has terms.
    fn body<'a>(
        &self,
        ops: &'a [Op],
        last: (&Op, Work),
        blocks: &[Block],
    ) -> (Body<'a>, Vec<Work>) {
        let value = |op: &Op| self.program.value(op.result.value);
        let inner_values: FxHashSet<ValueId> = ops.iter().map(|op| op.result.value).collect();
        let mark = |op: &Op, mut work: Work| {
            for (operand, access) in work::operands(op) {
                work.holds_block[operand] = inner_values.contains(&access.value);
            }
            work
        };
        let (mut inner_ops, mut works) = (Vec::new(), Vec::new());
        for op in ops {
            let mut work = Work::new(self.program, op);
            let assigns = |work| assigns_every_cell(&first_block(work, blocks), value(op));
            let needs_fill = !work.as_ref().is_some_and(assigns);
            if needs_fill {
                work.iter_mut().for_each(resume_after_fill);
            }
            inner_ops.push(InnerOp { op, has_terms: work.is_some(), needs_fill });
            works.extend(work.map(|work| mark(op, work)));
        }
        works.push(mark(last.0, last.1));
        let relocation = Relocation::new(ops.iter().map(|op| arena_range(value(op))).collect());
        (Body { inner_ops, relocation }, works)
    }

    /// The groups of accumulating blocks that get a partial result each.
    fn groups(&self, works: &[Work], accumulating: &[Block]) -> Vec<Block> {
        let target = &self.resources.target;
        let each: f64 =
            works.iter().map(|it| first_block(it, accumulating).rough_cycles(target)).sum();
        let cycles = each * block_count(works, accumulating) as f64;
        let seams: Vec<_> = accumulating.iter().map(|&unit| Seam { unit, shortest: 1 }).collect();
        group(works, &seams, works.last().map_or(1, |last| self.partial_count(last, cycles)))
    }

    /// Adds the steps of one block. Beside other blocks, it has its own copy of the intermediates.
    fn block(&mut self, body: &Body<'_>, mut works: Vec<Work>) -> Result<()> {
        let is_private = self.in_parallel;
        let bytes = if is_private { body.relocation.bytes } else { 0 };
        self.with_temporary(bytes, |builder, private| {
            let relocate = |place: &Place| match is_private {
                true => private.shifted(body.relocation.apply(place.offset)),
                false => place.clone(),
            };
            for work in &mut works {
                for operand in 0..=OUTPUT {
                    if std::mem::take(&mut work.holds_block[operand]) {
                        work.places[operand] = relocate(&work.places[operand]);
                    }
                }
            }
            let mut works = works.into_iter();
            for &InnerOp { op, has_terms, needs_fill } in &body.inner_ops {
                if needs_fill {
                    let result = builder.program.value(op.result.value);
                    builder.fill_result(op, relocate(&work::home(result)))?;
                }
                works.by_ref().take(has_terms.into()).try_for_each(|work| builder.scatter(work))?;
            }
            works.try_for_each(|last| builder.scatter(last))?;
            builder.push(Step::CountSlice)
        })
    }
}

/// Writes that neither overlap nor miss cover a result if there are as many as it has cells.
fn assigns_every_cell(work: &Work, result: &Value) -> bool {
    let kept = work.axes.iter().filter(|axis| work.keeps(axis.label));
    let written = kept.map(|axis| axis.extent).fold(1, usize::saturating_mul);
    !scatters(work) && written == result.element_count()
}

/// The fill has already applied `beta`, and overlapping writes have no first to assign.
fn resume_after_fill(work: &mut Work) {
    if work.formula.update == Update::ScaleAdd || scatters(work) {
        work.always_resume();
    }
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
