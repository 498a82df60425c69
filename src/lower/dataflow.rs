//! What the passes ask about the graph of ops.

use std::ops::Range;

use einsumc_ir::tensor::{Access, Label, Op, Program, ValueId};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

/// Which ops write each value, and which read it.
pub(super) struct Dataflow {
    /// By value.
    uses: Vec<Uses>,
}

#[derive(Clone, Default)]
struct Uses {
    writers: SmallVec<[usize; 2]>,
    /// An op that reads the value twice stands here twice.
    readers: SmallVec<[usize; 2]>,
    is_private: bool,
}

impl Dataflow {
    pub fn new(program: &Program) -> Dataflow {
        let mut uses = vec![Uses::default(); program.values.len()];
        for (number, op) in program.ops.iter().enumerate() {
            for input in &op.inputs {
                let uses = &mut uses[input.value.index()];
                uses.readers.push(number);
                uses.is_private = match (&uses.writers[..], uses.readers.len()) {
                    (&[writer], 1) => {
                        // Under other labels, a statement shares no loop with the one that it reads.
                        let value = program.value(input.value);
                        let is_renamed = || program.ops[writer].result.indices != input.indices;
                        value.is_intermediate() && !(value.name.is_some() && is_renamed())
                    }
                    _ => false,
                };
            }
            uses[op.result.value.index()].writers.push(number);
        }
        Dataflow { uses }
    }

    pub fn writers(&self, value: ValueId) -> &[usize] {
        &self.uses[value.index()].writers
    }

    pub fn readers(&self, value: ValueId) -> &[usize] {
        &self.uses[value.index()].readers
    }

    /// The op that writes a private value. None for any other value.
    pub fn child(&self, value: ValueId) -> Option<usize> {
        self.uses[value.index()].is_private.then(|| self.writers(value)[0])
    }

    /// The op that reads the result of `op`, unless `op` is the root of its tree.
    pub fn parent(&self, op: &Op) -> Option<usize> {
        self.child(op.result.value).map(|_| self.readers(op.result.value)[0])
    }

    /// The ops whose private results `op` reads.
    pub fn children(&self, op: &Op) -> impl Iterator<Item = usize> {
        op.inputs.iter().filter_map(|input| self.child(input.value))
    }

    /// The ops of each tree, in a program that has been ordered.
    pub fn trees(&self, program: &Program) -> impl Iterator<Item = Range<usize>> {
        let roots = (0..program.ops.len()).filter(|&op| self.parent(&program.ops[op]).is_none());
        roots.scan(0, |start, root| Some(std::mem::replace(start, root + 1)..root + 1))
    }

    /// The labels that a region within a tree may block. Each stands alone in every index, is read
    /// from the axes that it was written to, and is one loop: all its ops hand it on to each other.
    pub fn blockable_labels(&self, program: &Program, tree: Range<usize>) -> FxHashSet<Label> {
        let mut loops = FxHashMap::<Label, isize>::default();
        let mut whole = Vec::new();
        for op in &program.ops[tree] {
            op.distinct_labels().into_iter().for_each(|l| *loops.entry(l).or_default() += 1);
            for access in op.accesses() {
                let written = self.child(access.value).map_or(access, |op| &program.ops[op].result);
                for (index, written) in access.indices.iter().zip(&written.indices) {
                    if index.as_plain().is_none() || index != written {
                        whole.extend(index.terms.iter().chain(&written.terms).map(|it| it.label));
                    }
                }
            }
            let private = op.inputs.iter().filter(|input| self.child(input.value).is_some());
            for label in private.flat_map(Access::distinct_labels) {
                *loops.entry(label).or_default() -= 1;
            }
        }
        whole.iter().for_each(|label| _ = loops.remove(label));
        loops.retain(|&label, &mut count| count == 1 && program.extent(label) > 1);
        loops.into_keys().collect()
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

/// Whether an access visits each cell of its value once.
pub(super) fn covers(program: &Program, access: &Access) -> bool {
    let extents = access.labels().map(|label| program.extent(label));
    access.is_permutation() && extents.eq(program.value(access.value).shape.iter().copied())
}
