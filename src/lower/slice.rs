//! Slicing: a region around the ops of a tree, so that its intermediates fit a memory limit.

use std::ops::Range;

use einsumc_ir::tensor::{Block, Home, Label, Op, Program, Value, ValueId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::arena::{footprint, peak_bytes};
use super::dataflow::{Dataflow, bytes, volume};
use super::region::{Group, block_length, enclose};
use crate::error::{Error, ErrorKind, Result};
use crate::path::MOST_SLICES;

/// Each label with a short last block doubles the code of the region.
const MAX_RAGGED_LABELS: usize = 2;

/// Blocks the `sliced` labels one position at a time, and then halves others until the arena fits.
///
/// The path search sees neither alignment nor rounding nor windows, and may have been given its
/// slices, so this is where the limit is made to hold.
pub(super) fn slice(mut program: Program, sliced: &[Label], limit: usize) -> Result<Program> {
    if sliced.is_empty() && (limit == usize::MAX || peak_bytes(&program) <= limit) {
        return Ok(program);
    }
    let dataflow = Dataflow::new(&program);
    let (mut groups, mut needed) = (Vec::new(), 0);
    for tree in dataflow.trees(&program).filter(|tree| tree.len() > 1) {
        let shared = shared_bytes(&program, &dataflow, &tree);
        let (mut group, bytes) =
            slice_tree(&extract(&program, &dataflow, &tree), sliced, shared, limit)?;
        group.ops.iter_mut().for_each(|op| *op += tree.start);
        groups.extend((!group.blocks.is_empty()).then_some(group));
        needed = needed.max(bytes);
    }
    if needed > limit {
        let message = format!(
            "no slices were found that fit {limit} bytes; a limit that would do is {needed}"
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    enclose(&mut program, &groups);
    Ok(program)
}

/// The bytes of the intermediates that are live while a tree runs, and are not its own.
fn shared_bytes(program: &Program, dataflow: &Dataflow, tree: &Range<usize>) -> usize {
    let is_live = |&id: &ValueId| {
        dataflow.child(id).is_none()
            && dataflow.writers(id).first().is_some_and(|&first| first < tree.end)
            && dataflow.readers(id).last().is_some_and(|&last| last >= tree.start)
    };
    let live = (0..program.values.len() as u32).map(ValueId).filter(is_live);
    live.map(|id| footprint(program.value(id))).fold(0, usize::saturating_add)
}

/// One tree as a program, in which only its private values are in the arena.
fn extract(program: &Program, dataflow: &Dataflow, tree: &Range<usize>) -> Program {
    let (mut ops, mut values) = (program.ops[tree.clone()].to_vec(), Vec::new());
    let mut new_ids = FxHashMap::default();
    for access in ops.iter_mut().flat_map(Op::accesses_mut) {
        access.value = *new_ids.entry(access.value).or_insert_with_key(|&id| {
            let value = program.value(id).clone();
            let outside = Home::Output { position: 0 };
            values
                .push(Value { home: dataflow.child(id).map_or(outside, |_| value.home), ..value });
            ValueId(values.len() as u32 - 1)
        });
    }
    Program { labels: program.labels.clone(), values, ops, regions: Vec::new(), ..*program }
}

/// A region for a tree, and a limit that it keeps beside the `shared` bytes: `limit` itself, or else
/// the lowest that any attempt kept.
fn slice_tree(
    tree: &Program,
    sliced: &[Label],
    shared: usize,
    limit: usize,
) -> Result<(Group, usize)> {
    let dataflow = Dataflow::new(tree);
    let mut slicer = Slicer::new(tree, &dataflow, sliced);
    if slicer.count() > MOST_SLICES {
        let (kind, cause) = match limit {
            usize::MAX => (ErrorKind::Limit, "the path has"),
            _ => (ErrorKind::Memory, "the path that keeps the memory limit has"),
        };
        return Err(Error::new(kind, format!("{cause} too many slices to count: over 2^62")));
    }
    let needs = |sliced: &Program| peak_bytes(sliced).saturating_add(shared);
    let mut least = usize::MAX;
    loop {
        let varies = slicer.varying_ops();
        let hoisted_peak = needs(&slicer.build(&varies));
        if hoisted_peak <= limit {
            return Ok((slicer.group(&varies), limit));
        }
        let repeated = slicer.build(&vec![true; tree.ops.len()]);
        let peak = needs(&repeated);
        if peak <= limit {
            return Ok((slicer.group(&slicer.hoist_within(varies, limit - peak)), limit));
        }
        least = least.min(peak).min(hoisted_peak);
        if !slicer.halve_a_label(&repeated) {
            return Ok((slicer.group(&varies), least));
        }
    }
}

struct Slicer<'a> {
    program: &'a Program,
    dataflow: &'a Dataflow,
    blockable: FxHashSet<Label>,
    blocks: Vec<Block>,
}

impl<'a> Slicer<'a> {
    fn new(program: &'a Program, dataflow: &'a Dataflow, sliced: &[Label]) -> Slicer<'a> {
        let mut blockable = dataflow.blockable_labels(program, 0..program.ops.len());
        let labels = sliced.iter().filter(|&label| blockable.remove(label));
        let blocks = labels.map(|&label| Block { label, length: 1 }).collect();
        Slicer { program, dataflow, blockable, blocks }
    }

    fn count(&self) -> f64 {
        self.blocks.iter().map(|block| self.program.block_count(block) as f64).product()
    }

    /// By op: whether its result differs from slice to slice.
    fn varying_ops(&self) -> Vec<bool> {
        let mut is_blocked = vec![false; self.program.labels.len()];
        for block in &self.blocks {
            is_blocked[block.label.index()] = true;
        }
        let mut varies = Vec::<bool>::with_capacity(self.program.ops.len());
        for op in &self.program.ops {
            let mut labels = op.accesses().flat_map(|access| access.labels());
            let has_block = labels.any(|label| is_blocked[label.index()]);
            varies.push(has_block || self.dataflow.children(op).any(|child| varies[child]));
        }
        varies
    }

    /// The program whose region has the marked ops.
    fn build(&self, is_inside: &[bool]) -> Program {
        let mut sliced = self.program.clone();
        if !self.blocks.is_empty() {
            enclose(&mut sliced, &[self.group(is_inside)]);
        }
        sliced
    }

    fn group(&self, is_inside: &[bool]) -> Group {
        let ops = (0..=self.root()).filter(|&op| is_inside[op]).collect();
        // With the result's labels outermost, each part of it is finished in one go.
        let kept = self.program.ops[self.root()].result.distinct_labels();
        let mut blocks = self.blocks.clone();
        blocks.sort_by_key(|block| !kept.contains(&block.label));
        Group { ops, blocks }
    }

    /// The region's last op. One that rounds cannot accumulate, and then follows the region.
    fn root(&self) -> usize {
        let last = self.program.ops.len() - 1;
        let result = &self.program.ops[last].result;
        let rounds = self.program.value(result.value).dtype != self.program.arithmetic;
        let accumulates = self.blocks.iter().any(|b| result.labels().all(|label| label != b.label));
        if rounds && (accumulates || self.program.strips_exponent()) { last - 1 } else { last }
    }

    /// Marks the ops that stay in the region when only `room` bytes can be kept from before it.
    fn hoist_within(&self, varies: Vec<bool>, mut room: usize) -> Vec<bool> {
        let ops = &self.program.ops;
        let mut work = Vec::<f64>::with_capacity(ops.len());
        for op in ops {
            let below: f64 = self.dataflow.children(op).map(|child| work[child]).sum();
            work.push(volume(self.program, op) + below);
        }
        let size = |op: usize| footprint(self.program.value(ops[op].result.value));
        let worth = |op: usize| work[op] / size(op) as f64;

        let mut is_inside = varies;
        let inside = (0..ops.len()).filter(|&op| is_inside[op]);
        let children = inside.flat_map(|op| self.dataflow.children(&ops[op]));
        let mut subtrees: Vec<_> = children.filter(|&child| !is_inside[child]).collect();
        subtrees.sort_by(|&a, &b| worth(a).total_cmp(&worth(b)));
        while let Some(op) = subtrees.pop() {
            if size(op) <= room {
                room -= size(op);
            } else {
                is_inside[op] = true;
                subtrees.extend(self.dataflow.children(&ops[op]));
            }
        }
        is_inside
    }

    /// Halves the blocks of the label that the largest intermediates of `sliced` have most.
    fn halve_a_label(&mut self, sliced: &Program) -> bool {
        if 2.0 * self.count() > MOST_SLICES {
            return false;
        }
        let inside = sliced.regions.first().map_or(sliced.ops.len(), |region| region.ops.end - 1);
        let mut weights = vec![0.0; sliced.labels.len()];
        for result in sliced.ops[..inside].iter().map(|op| &op.result) {
            if sliced.value(result.value).is_intermediate() {
                let weight = bytes(sliced, result).powi(2);
                result.labels().for_each(|label| weights[label.index()] += weight);
            }
        }
        let may_block = |&l: &usize| weights[l] > 0.0 && self.blockable.contains(&Label(l as u32));
        let labels = (0..weights.len()).filter(may_block);
        // Among equals the first label wins, which tends to be the outermost.
        let Some(best) = labels.rev().max_by(|&a, &b| weights[a].total_cmp(&weights[b])) else {
            return false;
        };

        self.shorten_blocks(Label(best as u32));
        true
    }

    fn shorten_blocks(&mut self, label: Label) {
        let extent = self.program.extent(label);
        let old = self.blocks.extract_if(.., |block| block.label == label).next();
        let most = old.map_or(extent, |block| block.length).div_ceil(2);
        let is_ragged = |b: &&Block| !self.program.extent(b.label).is_multiple_of(b.length);
        // Rescaling looks at a whole value, and a short block would leave stale elements in it.
        let may_be_ragged = !self.program.strips_exponent()
            && self.blocks.iter().filter(is_ragged).count() < MAX_RAGGED_LABELS;
        let mut length = block_length(extent, most);
        while !may_be_ragged && !extent.is_multiple_of(length) {
            length = block_length(extent, length.div_ceil(2));
        }
        self.blocks.push(Block { label, length });
        if length == 1 {
            self.blockable.remove(&label);
        }
    }
}
