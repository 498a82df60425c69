//! Slicing: one region around the ops, so that the intermediates fit a memory limit.

use einsumc_ir::tensor::{Block, Home, Label, Program};

use super::arena::{footprint, peak_bytes};
use super::dataflow::{Dataflow, bytes, volume};
use super::region::{Group, block_count, block_length, enclose};
use crate::{Error, ErrorKind, Result};

/// Past this many slices, the next doubling could not be counted.
const MAX_SLICES: f64 = (1u64 << 61) as f64;

/// Each label with a short last block doubles the code of the region.
const MAX_RAGGED_LABELS: usize = 2;

/// Blocks the `sliced` labels one position at a time, and then halves others until the arena fits.
///
/// The path search sees neither alignment nor rounding nor windows, and may have been given its
/// slices, so this is where the limit is made to hold.
pub(super) fn slice(program: Program, sliced: &[u32], limit: usize) -> Result<Program> {
    if sliced.is_empty() && (limit == usize::MAX || peak_bytes(&program) <= limit) {
        return Ok(program);
    }
    let dataflow = Dataflow::new(&program);
    let mut slicer = Slicer::new(&program, &dataflow, sliced);
    if slicer.count() > 2.0 * MAX_SLICES {
        return Err(Error::new(ErrorKind::Limit, "there are too many slices to count"));
    }
    let mut least = usize::MAX;
    loop {
        let varies = slicer.varying_ops();
        let hoisted = slicer.build(&varies);
        let hoisted_peak = peak_bytes(&hoisted);
        if hoisted_peak <= limit {
            return Ok(hoisted);
        }
        let repeated = slicer.build(&vec![true; program.ops.len()]);
        let peak = peak_bytes(&repeated);
        if peak <= limit {
            return Ok(slicer.build(&slicer.hoist_within(varies, limit - peak)));
        }
        least = least.min(peak).min(hoisted_peak);
        if !slicer.halve_a_label(&repeated) {
            let message = format!(
                "the memory limit of {limit} bytes is too low: the least that would do is {least}"
            );
            return Err(Error::new(ErrorKind::Memory, message));
        }
    }
}

struct Slicer<'a> {
    program: &'a Program,
    dataflow: &'a Dataflow,
    /// By label.
    blockable: Vec<bool>,
    blocks: Vec<Block>,
}

impl<'a> Slicer<'a> {
    fn new(program: &'a Program, dataflow: &'a Dataflow, sliced: &[u32]) -> Slicer<'a> {
        let mut blockable = dataflow.blockable_labels(program);
        let blocks = (sliced.iter())
            .filter(|&&label| blockable.get_mut(label as usize).is_some_and(std::mem::take))
            .map(|&label| Block { label: Label(label), length: 1 })
            .collect();
        Slicer { program, dataflow, blockable, blocks }
    }

    fn count(&self) -> f64 {
        self.blocks.iter().map(|block| block_count(self.program, block)).product()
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
            let ops = (0..=self.root()).filter(|&op| is_inside[op]).collect();
            // With the result's labels outermost, each part of it is finished in one go.
            let kept = self.program.ops[self.root()].result.distinct_labels();
            let mut blocks = self.blocks.clone();
            blocks.sort_by_key(|block| !kept.contains(&block.label));
            enclose(&mut sliced, &[Group { ops, blocks }]);
        }
        sliced
    }

    /// The region's last op. One that rounds cannot accumulate, and then follows the region.
    fn root(&self) -> usize {
        let last = self.program.ops.len() - 1;
        let result = &self.program.ops[last].result;
        let rounds = self.program.value(result.value).dtype != self.program.arithmetic;
        let accumulates = self.blocks.iter().any(|b| result.labels().all(|label| label != b.label));
        if rounds && accumulates { last - 1 } else { last }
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
        if self.count() > MAX_SLICES {
            return false;
        }
        let inside = sliced.regions.first().map_or(sliced.ops.len(), |region| region.ops.end - 1);
        let mut weights = vec![0.0; sliced.labels.len()];
        for result in sliced.ops[..inside].iter().map(|op| &op.result) {
            if sliced.value(result.value).home != Home::Output {
                let weight = bytes(sliced, result).powi(2);
                result.labels().for_each(|label| weights[label.index()] += weight);
            }
        }
        let labels = (0..weights.len()).filter(|&l| self.blockable[l] && weights[l] > 0.0);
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
        let may_be_ragged = self.blocks.iter().filter(is_ragged).count() < MAX_RAGGED_LABELS;
        let mut length = block_length(extent, most);
        while !may_be_ragged && !extent.is_multiple_of(length) {
            length = block_length(extent, length.div_ceil(2));
        }
        self.blocks.push(Block { label, length });
        self.blockable[label.index()] = length > 1;
    }
}
