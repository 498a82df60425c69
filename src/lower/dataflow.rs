//! What the passes ask about the tree of ops.

use einsumc_ir::tensor::{Access, Op, Program, ValueId};

/// Which op writes each value, and which reads it.
pub(super) struct Dataflow {
    writers: Vec<Option<usize>>,
    readers: Vec<Option<usize>>,
}

impl Dataflow {
    pub fn new(program: &Program) -> Dataflow {
        let mut writers = vec![None; program.values.len()];
        let mut readers = writers.clone();
        for (number, op) in program.ops.iter().enumerate() {
            writers[op.result.value.index()] = Some(number);
            for input in &op.inputs {
                readers[input.value.index()] = Some(number);
            }
        }
        Dataflow { writers, readers }
    }

    /// None for an input.
    pub fn writer(&self, value: ValueId) -> Option<usize> {
        self.writers[value.index()]
    }

    /// None for the output.
    pub fn reader(&self, value: ValueId) -> Option<usize> {
        self.readers[value.index()]
    }

    /// The ops whose results `op` reads.
    pub fn children(&self, op: &Op) -> impl Iterator<Item = usize> {
        op.inputs.iter().filter_map(|input| self.writer(input.value))
    }

    /// By label: whether a region may block it. It must be in use, stand alone in every index, and
    /// be read from the axes that it was written to.
    pub fn blockable_labels(&self, program: &Program) -> Vec<bool> {
        let mut blockable = vec![false; program.labels.len()];
        for label in program.ops.iter().flat_map(Op::accesses).flat_map(Access::labels) {
            blockable[label.index()] = program.extent(label) > 1;
        }
        for access in program.ops.iter().flat_map(Op::accesses) {
            let written = self.writer(access.value).map_or(access, |op| &program.ops[op].result);
            for (index, written) in access.indices.iter().zip(&written.indices) {
                if index.as_plain().is_none() || index != written {
                    for term in index.terms.iter().chain(&written.terms) {
                        blockable[term.label.index()] = false;
                    }
                }
            }
        }
        blockable
    }
}

/// The number of terms in an op.
pub(super) fn volume(program: &Program, op: &Op) -> f64 {
    op.distinct_labels().iter().map(|&label| program.extent(label) as f64).product()
}

/// The size of the value behind an access, which may be too large for an integer.
pub(super) fn bytes(program: &Program, access: &Access) -> f64 {
    let value = program.value(access.value);
    value.shape.iter().fold(value.dtype.size() as f64, |bytes, &length| bytes * length as f64)
}
