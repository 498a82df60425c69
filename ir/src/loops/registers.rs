//! The register budget: what a kernel's accumulators may take, and what they must leave.

use super::{Formula, Kernel};

/// The vector registers that a nest's kernels are made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RegisterFile {
    pub vector_bytes: usize,
    pub count: usize,
}

/// Finishing a complex cell takes three registers, which at other times hold loaded vectors.
const FOR_LOADS: usize = 3;
/// A formula that is not plain takes this many more for its conversions and comparisons.
const FOR_CONVERSIONS: usize = 3;
/// And a code generator may keep this many for operations that its instruction set lacks.
const FOR_EMULATION: usize = 3;

impl RegisterFile {
    /// The registers that a kernel names. The code generator has the others.
    pub fn for_kernel(&self, formula: &Formula) -> usize {
        self.count - if formula.is_plain() { 0 } else { FOR_EMULATION }
    }

    /// Those that hold accumulators and loaded vectors.
    pub fn for_tile(&self, formula: &Formula) -> usize {
        self.for_kernel(formula) - if formula.is_plain() { 0 } else { FOR_CONVERSIONS }
    }

    pub fn for_accumulators(&self, formula: &Formula) -> usize {
        self.for_tile(formula) - FOR_LOADS
    }

    /// The elements in one vector.
    pub fn lanes(&self, formula: &Formula) -> usize {
        self.vector_bytes / formula.register_dtype().size()
    }
}

impl Kernel {
    /// The registers that hold sums. With nothing to sum, a tile finishes one cell at a time.
    pub fn accumulators(&self, registers: &RegisterFile) -> usize {
        if self.axes.iter().all(|axis| !axis.summed) {
            return self.formula.parts();
        }
        let (mut rows, mut along_lanes) = (1, 1_usize);
        for (position, axis) in self.axes.iter().enumerate().filter(|(_, axis)| !axis.summed) {
            *if self.lanes.contains(&position) { &mut along_lanes } else { &mut rows } *= axis.tile;
        }
        let vectors = along_lanes.div_ceil(registers.lanes(&self.formula));
        rows * vectors * self.chains * self.formula.parts()
    }
}
