//! Fusion: memory-bound ops run a block at a time, so that their intermediates stay in cache.
//!
//! A group grows around the largest intermediate for as long as that gains time. It is blocked along
//! labels that all of its intermediates have, so no term is computed twice. What it saves is their
//! trip to memory and their fresh pages; what it costs is reading again, for each block, every
//! operand that lacks a blocked label.

use einsumc_ir::tensor::{Access, Block, Home, Label, Program};
use einsumc_ir::{DType, real_type};
use rustc_hash::FxHashSet;

use super::dataflow::{Dataflow, bytes, volume};
use super::region::{Group, block_length, enclose};
use crate::machine_model::{CACHE_LINE, REFERENCE};

/// What the intermediates of one block may take together: a part of any current L2 cache.
const BLOCK_BYTES: f64 = REFERENCE.caches.l2 as f64 / 4.0;
/// Where blocks that small would read too much again, these stay in the last cache.
const LARGE_BLOCK_BYTES: f64 = REFERENCE.caches.l3 as f64 / 3.0;
/// An intermediate below this hardly leaves the cache anyway, and starts no group.
const LARGE_BYTES: f64 = 4.0 * BLOCK_BYTES;
/// Bounds the search. A longer chain becomes several regions, at little loss.
const MAX_OPS: usize = 24;
/// Nothing is rescaled inside a fused region, and the range of `f32` has room for few factors.
const MAX_STRIPPING_F32_OPS: usize = 8;

/// Cycles that a byte's trip to or from memory adds to an op. Arithmetic hides the other half.
const MEMORY_CYCLES: f64 = REFERENCE.from_memory.line / CACHE_LINE as f64 / 2.0;
/// Cycles to read and pack again a byte that is still in the core's cache.
const CACHE_CYCLES: f64 = MEMORY_CYCLES / 2.0;
/// Cycles of multiply-adds for each byte of the arithmetic type.
const TERM_CYCLES: f64 = REFERENCE.multiply_add(1);
/// Cycles to start an op on a block: the calls of its nest, two packs and a kernel.
const CALL_CYCLES: f64 = 4.0 * REFERENCE.call;
/// Jumping to another stretch of memory costs as much as reading this many bytes.
const JUMP_BYTES: f64 = 256.0;
/// Ops that gain less than this share of their arithmetic are left to the engine's own blocking.
const LEAST_GAIN: f64 = 0.1;

/// The program with its fused regions, if any pays.
pub(super) fn fuse(program: &Program) -> Option<Program> {
    let size = |op: usize| bytes(program, &program.ops[op].result);
    let is_seed = |&op: &usize| size(op) >= LARGE_BYTES;
    if !(0..program.ops.len() - 1).any(|op| is_seed(&op)) {
        return None;
    }
    let dataflow = &Dataflow::new(program);
    let mut is_taken = vec![false; program.ops.len()];
    let mut groups = Vec::new();
    for tree in dataflow.trees(program) {
        let mut seeds: Vec<_> = (tree.start..tree.end - 1).filter(is_seed).collect();
        seeds.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
        let fuser =
            Fuser { program, dataflow, blockable: dataflow.blockable_labels(program, tree) };
        for seed in seeds {
            if let Some(group) = fuser.grow(seed, &is_taken) {
                group.ops.iter().for_each(|&op| is_taken[op] = true);
                groups.push(group);
            }
        }
    }
    (!groups.is_empty()).then(|| {
        let mut fused = program.clone();
        enclose(&mut fused, &groups);
        fused
    })
}

struct Fuser<'a> {
    program: &'a Program,
    dataflow: &'a Dataflow,
    blockable: FxHashSet<Label>,
}

impl Fuser<'_> {
    /// The group around the result of `seed`, if there is one that gains.
    fn grow(&self, seed: usize, is_taken: &[bool]) -> Option<Group> {
        let ops = &self.program.ops;
        let size = |writer: usize| bytes(self.program, &ops[writer].result);
        let mut group = Group { ops: Vec::new(), blocks: Vec::new() };
        let mut best_gain = 0.0;
        // The writers of the intermediates that enter or leave the group.
        let mut frontier = vec![seed];
        let strips = self.program.strips_exponent();
        let is_narrow = real_type(self.program.arithmetic) == DType::F32;
        while group.ops.len() < if strips && is_narrow { MAX_STRIPPING_F32_OPS } else { MAX_OPS } {
            frontier.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
            let Some(writer) = frontier.pop().filter(|&op| size(op) > BLOCK_BYTES) else { break };
            let Some(reader) = self.dataflow.parent(&ops[writer]) else { continue };
            let new: Vec<_> =
                [writer, reader].into_iter().filter(|op| !group.ops.contains(op)).collect();
            // A mantissa is normalised before it is rounded.
            let rounds =
                self.program.value(ops[reader].result.value).dtype != self.program.arithmetic;
            if strips && rounds || new.is_empty() || new.iter().any(|&op| is_taken[op]) {
                continue;
            }
            let mut members = [&group.ops[..], &new].concat();
            members.sort_unstable();
            if let Some((blocks, gain)) = self.plan(&members)
                && gain > best_gain
            {
                (group, best_gain) = (Group { ops: members, blocks }, gain);
                frontier.extend(
                    new.iter().flat_map(|&op| self.dataflow.children(&ops[op]).chain([op])),
                );
            }
        }
        (best_gain > 0.0).then_some(group)
    }

    /// The blocks that make these ops' intermediates fit, and the cycles that they gain.
    fn plan(&self, ops: &[usize]) -> Option<(Vec<Block>, f64)> {
        let program = self.program;
        let locals =
            || ops[..ops.len() - 1].iter().map(|&op| bytes(program, &program.ops[op].result));
        let traffic = 2.0 * MEMORY_CYCLES * locals().sum::<f64>();
        let paging: f64 = locals().map(|bytes| REFERENCE.fresh_pages(bytes)).sum();
        let terms: f64 = ops.iter().map(|&op| volume(program, &program.ops[op])).sum();
        let arithmetic = terms * program.arithmetic.size() as f64 * TERM_CYCLES;

        let mut sizes = vec![(BLOCK_BYTES, traffic + paging)];
        sizes.extend((paging > 0.0).then_some((LARGE_BLOCK_BYTES, traffic / 2.0 + paging)));
        let plans = sizes.into_iter().filter_map(|(block_bytes, saved)| {
            let (overhead, blocks) = self.cheapest_blocks(ops, block_bytes)?;
            Some((blocks, saved - overhead - LEAST_GAIN * arithmetic))
        });
        plans.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Blocks whose intermediates take `block_bytes`, after the cycles that they add.
    fn cheapest_blocks(&self, ops: &[usize], block_bytes: f64) -> Option<(f64, Vec<Block>)> {
        let excess = self.live_bytes(ops) / block_bytes;
        let mut labels: Vec<_> = (self.shared_labels(ops))
            .map(|label| {
                let block = self.cut(label, excess);
                (
                    self.overhead(ops, &[block])
                        / (self.program.block_count(&block) as f64).min(excess).ln(),
                    label,
                )
            })
            .collect();
        labels.sort_by(|a, b| a.0.total_cmp(&b.0));
        // As in a matrix product, square blocks may read less again than thin ones.
        [excess, excess.sqrt()]
            .into_iter()
            .filter_map(|first| self.cut_in_turn(labels.iter().map(|l| l.1), first, excess))
            .map(|blocks| (self.overhead(ops, &blocks), blocks))
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Cuts labels until a block is `excess` times smaller, the first by a factor of `first`.
    fn cut_in_turn(
        &self,
        mut labels: impl Iterator<Item = Label>,
        first: f64,
        mut excess: f64,
    ) -> Option<Vec<Block>> {
        let mut blocks = Vec::new();
        while excess > 1.0 {
            let block = self.cut(labels.next()?, if blocks.is_empty() { first } else { excess });
            excess *= block.length as f64 / self.program.extent(block.label) as f64;
            blocks.push(block);
        }
        Some(blocks)
    }

    /// Blocks that are at least `factor` times shorter than the label, or else of one position.
    fn cut(&self, label: Label, factor: f64) -> Block {
        let extent = self.program.extent(label);
        let most = ((extent as f64 / factor) as usize).clamp(1, extent - 1);
        Block { label, length: block_length(extent, most) }
    }

    /// The most bytes of intermediates that one of the ops reads and writes.
    fn live_bytes(&self, ops: &[usize]) -> f64 {
        let touched = |&op: &usize| {
            let locals = self.program.ops[op].accesses().filter(|a| self.is_local(ops, a));
            locals.map(|access| bytes(self.program, access)).sum()
        };
        ops.iter().map(touched).fold(0.0, f64::max)
    }

    fn is_local(&self, ops: &[usize], access: &Access) -> bool {
        let writers = &ops[..ops.len() - 1];
        self.dataflow.child(access.value).is_some_and(|op| writers.contains(&op))
    }

    /// The labels that every intermediate has, and that the last op can be cut along.
    fn shared_labels(&self, ops: &[usize]) -> impl Iterator<Item = Label> {
        let result = |op: usize| &self.program.ops[op].result;
        let (last, writers) = (result(ops[ops.len() - 1]), &ops[..ops.len() - 1]);
        let can_accumulate = self.program.value(last.value).dtype == self.program.arithmetic;
        result(ops[0]).distinct_labels().into_iter().filter(move |&label| {
            self.blockable.contains(&label)
                && writers.iter().all(|&op| has(result(op), label))
                && (can_accumulate || has(last, label))
        })
    }

    /// The cycles that blocking adds.
    fn overhead(&self, ops: &[usize], blocks: &[Block]) -> f64 {
        let calls = ops.len() as f64
            * blocks.iter().map(|b| self.program.block_count(b) as f64).product::<f64>();
        let inputs = ops.iter().flat_map(|&op| &self.program.ops[op].inputs);
        let outside = inputs.filter(|input| !self.is_local(ops, input));
        let reading: f64 = outside.map(|input| self.extra_traffic(input, blocks)).sum();
        let result = &self.program.ops[ops[ops.len() - 1]].result;
        calls * CALL_CYCLES + reading + 2.0 * self.extra_traffic(result, blocks)
    }

    /// The cycles that it adds to visit a value from outside the group block by block.
    fn extra_traffic(&self, access: &Access, blocks: &[Block]) -> f64 {
        let (value, size) = (self.program.value(access.value), bytes(self.program, access));
        let lacking = blocks.iter().filter(|block| !has(access, block.label));
        let visits: f64 = lacking.map(|block| self.program.block_count(block) as f64).product();
        let rate =
            if size <= 2.0 * BLOCK_BYTES { CACHE_CYCLES } else { MEMORY_CYCLES + CACHE_CYCLES };

        // An intermediate's layout is yet to be chosen, and will put short blocks outermost.
        let mut stretch = f64::INFINITY;
        if !matches!(value.home, Home::Arena { .. }) {
            for (index, stride) in access.indices.iter().zip(&value.strides) {
                let block = blocks.iter().find(|block| index.as_plain() == Some(block.label));
                if let Some(block) = block.filter(|_| *stride != 0) {
                    let elements = stride.unsigned_abs() as f64 * block.length as f64;
                    stretch = stretch.min(elements * value.dtype.size() as f64);
                }
            }
        }
        size * rate * (visits - 1.0 + visits * JUMP_BYTES / stretch)
    }
}

fn has(access: &Access, label: Label) -> bool {
    access.labels().any(|other| other == label)
}
