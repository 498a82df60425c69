//! Proves that a generic nest reaches no memory but its contraction's operands and its scratch.

use std::ops::Range;

use super::{Axis, Formula, GenericNest, GenericSum, OUTPUT, Offsets, Sweep};

impl GenericNest {
    /// For the contraction of these axes and this formula.
    pub fn verify(&self, axes: &[Axis], formula: &Formula) -> Result<(), String> {
        let mut allowed = [0, 1, OUTPUT].map(|operand| {
            let size = formula.dtype(operand).map_or(0, |dtype| dtype.size() as isize);
            let reaches =
                axes.iter().map(|axis| (axis.extent - 1) as isize * axis.strides[operand]);
            reaches.fold(0..size, |span, reach| stretched(span, reach * size))
        });
        for pack in &self.packs {
            let scratch = 0..self.scratch_bytes as isize - pack.scratch_offset as isize;
            let source = std::mem::replace(&mut allowed[pack.input], scratch.clone());
            pack.sweep.verify(&[source, 0..0, scratch])?;
        }
        self.sweep.verify(&allowed)
    }
}

impl Sweep {
    fn verify(&self, allowed: &[Range<isize>; 3]) -> Result<(), String> {
        let kernel = &self.kernel;
        let rows = self.extremes(&self.rows, kernel.rows.tile)?;
        let columns = self.extremes(&self.columns, kernel.columns.tile)?;
        for block in &self.blocks {
            let terms = self.extremes(&block.terms, 1)?;
            let lanes = match kernel.sum {
                GenericSum::Interleaved { has_short_rounds } => {
                    let is_even = block.length.is_multiple_of(kernel.lanes.tile);
                    if block.length == 0 || !(is_even || has_short_rounds) {
                        return Err(format!("the kernel cannot sum {} terms", block.length));
                    }
                    [block.length, block.length, 1]
                }
                _ => [kernel.lanes.tile; 3],
            };
            for operand in [0, 1, OUTPUT] {
                let Some(dtype) = kernel.formula.dtype(operand) else { continue };
                let is_vector = kernel.lanes.moves.get(operand) != Some(&false);
                let bytes = dtype.size() * if is_vector { lanes[operand] } else { 1 };
                let [start, end] = [0, 1].map(|side| {
                    rows[side][operand] + columns[side][operand] + terms[side][operand]
                });
                let reaches =
                    self.outer.iter().map(|(extent, by)| (extent - 1) as isize * by[operand]);
                let span = reaches.fold(start..end + bytes as isize, stretched);
                if span.start < allowed[operand].start || span.end > allowed[operand].end {
                    return Err(format!("a generic sweep leaves operand {operand}"));
                }
            }
        }
        Ok(())
    }

    /// The lowest and the highest offsets of a list. They include zero, which is what a kernel adds
    /// for an operand that it does not look up.
    fn extremes(&self, list: &Range<usize>, tile: usize) -> Result<[Offsets; 2], String> {
        let is_whole_tiles = !list.is_empty() && list.len().is_multiple_of(tile);
        let Some(entries) = self.offsets.get(list.clone()).filter(|_| is_whole_tiles) else {
            return Err(format!("the list {list:?} is not whole tiles of {tile}"));
        };
        let (mut lowest, mut highest) = ([0; 3], [0; 3]);
        for entry in entries {
            for operand in 0..=OUTPUT {
                lowest[operand] = entry[operand].min(lowest[operand]);
                highest[operand] = entry[operand].max(highest[operand]);
            }
        }
        Ok([lowest, highest])
    }
}

fn stretched(span: Range<isize>, reach: isize) -> Range<isize> {
    span.start + reach.min(0)..span.end + reach.max(0)
}
