//! What a compiled plan tells about itself.

use einsumc_ir::tensor::{Block, Label, Op, Program};
use einsumc_ir::{Kind, Semiring, kind_of};

use super::{Plan, Stage};
use crate::array::Layout;
use crate::bind::Subscripts;
use crate::error::{Error, ErrorKind, Result};
use crate::machine_model::REFERENCE;
use crate::path::Path;
use crate::target::Isa;

/// A label that a plan contracts one position at a time, and the axes that it stands for.
///
/// Cutting all those axes to one range gives an einsum of the same spec, whose result is its share
/// of the same range of the whole result. That is how slices are sent to other machines.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
#[non_exhaustive]
pub struct SlicedLabel {
    /// The label's name.
    pub name: String,
    /// Its size.
    pub size: usize,
    /// Each as the position of an operand, and an axis of that operand.
    pub operand_axes: Vec<(usize, usize)>,
    /// Empty if the label is summed.
    pub result_axes: Vec<usize>,
}

impl Plan {
    /// The layouts that the operands must have.
    #[inline]
    pub fn operands(&self) -> &[Layout] {
        &self.compiled.operands
    }

    /// The layout of the result, or of the first of several.
    #[inline]
    pub fn output(&self) -> &Layout {
        &self.compiled.outputs[0]
    }

    /// The layout of each result. Only a plan from IR text has more than one.
    #[inline]
    pub fn outputs(&self) -> &[Layout] {
        &self.compiled.outputs
    }

    /// The name of each result.
    #[doc(hidden)]
    pub fn output_names(&self) -> Vec<String> {
        let program = self.compiled.executable.program();
        let own: Option<_> = program.outputs().map(|output| output.name.clone()).collect();
        own.unwrap_or_else(|| {
            let names = program.values.iter().zip(program.value_names());
            names.filter(|(value, _)| value.is_output()).map(|(_, name)| name).collect()
        })
    }

    /// The order of contraction. A plan from IR text has none.
    pub fn path(&self) -> Option<&Path> {
        self.compiled.recipe.as_ref().map(|recipe| &recipe.path)
    }

    /// The labels that the path slices, outermost first.
    #[doc(hidden)]
    pub fn sliced_labels(&self) -> Vec<SlicedLabel> {
        let Some(recipe) = &self.compiled.recipe else { return Vec::new() };
        let problem = &recipe.problem;
        let describe = |label: Label| {
            let mut operand_axes = Vec::new();
            for (position, operand) in problem.operands.iter().enumerate() {
                operand_axes.extend(axes_of(label, operand)?.iter().map(|&axis| (position, axis)));
            }
            let info = &problem.labels[label.index()];
            let result_axes = axes_of(label, &problem.result)?;
            Some(SlicedLabel {
                name: info.name.clone(),
                size: info.extent,
                operand_axes,
                result_axes,
            })
        };
        let labels = recipe.tree.sliced.iter().filter_map(|&label| describe(Label(label)));
        labels.filter(|label| !label.operand_axes.is_empty()).collect()
    }

    /// The instruction set that runs the plan: the interpreter where the system refuses executable
    /// memory, and otherwise the one that was asked for.
    pub fn isa(&self) -> Isa {
        self.compiled.executable.isa()
    }

    /// The real additions and multiplications of one run. A complex multiply-add is eight.
    pub fn flops(&self) -> f64 {
        let program = self.compiled.executable.program();
        let stages = program.stages().flat_map(|(ops, region)| {
            let blocks = region.map_or(&[][..], |region| &region.blocks);
            program.ops[ops].iter().map(move |op| flops(program, op, blocks))
        });
        stages.fold(0.0, |total, flops| total + flops)
    }

    /// The cost model's guess at the time of a run on one thread: its order of magnitude.
    #[inline]
    pub fn estimated_seconds(&self) -> f64 {
        self.compiled.executable.cycles() as f64 * REFERENCE.cycles_per_second.recip()
    }

    /// The memory that a run needs besides its operands and its result, in bytes.
    pub fn working_bytes(&self) -> usize {
        self.compiled.executable.working_bytes()
    }

    /// One stage of the plan's compilation. A plan from IR text has no stage before that, and an
    /// interpreted one has none after it.
    pub fn text(&self, stage: Stage) -> Result<String> {
        let executable = &self.compiled.executable;
        let lacking = |plan: &str| {
            Error::new(ErrorKind::Option, format!("{plan} has no '{}' to show", stage.name()))
        };
        let recipe = || self.compiled.recipe.as_ref().ok_or_else(|| lacking("a plan from IR text"));
        Ok(match stage {
            Stage::Ast => recipe()?.spec.syntax_tree(),
            Stage::Path => recipe()?.path.to_string(),
            Stage::Dot => recipe()?.path.to_dot(),
            Stage::Ir => executable.program().to_string(),
            _ if self.isa() == Isa::Interpret => return Err(lacking("an interpreted plan")),
            Stage::Loops => executable.loops(),
            Stage::Clif => executable.clif(),
            Stage::Asm => executable.assembly(),
        })
    }

    /// An estimate of the memory that the plan itself takes.
    pub(crate) fn footprint(&self) -> usize {
        // An axis is described in the spec, the problem, the path, the program and the schedule.
        const BYTES_PER_AXIS: usize = 256;
        const BYTES_PER_OP: usize = 2048;
        let executable = &self.compiled.executable;
        let ops = &executable.program().ops;
        let axes: usize =
            ops.iter().flat_map(Op::accesses).map(|access| access.indices.len()).sum();
        let spec = self.compiled.recipe.as_ref().map_or(0, |recipe| recipe.spec.as_str().len());
        executable.code_bytes() + spec + ops.len() * BYTES_PER_OP + axes * BYTES_PER_AXIS
    }
}

/// None if the label is part of a window or a stride, where no range of an axis stands for it.
fn axes_of(label: Label, tensor: &Subscripts) -> Option<Vec<usize>> {
    (tensor.indices.iter().enumerate())
        .filter(|(_, index)| index.terms.iter().any(|term| term.label == label))
        .map(|(axis, index)| index.as_plain().map(|_| axis))
        .collect()
}

fn flops(program: &Program, op: &Op, blocks: &[Block]) -> f64 {
    let terms = program.terms(op, blocks);
    let (combine, reduce) = match (kind_of(program.arithmetic), program.semiring) {
        (Kind::Complex, Semiring::SumProduct) => (6, 2),
        (Kind::Complex, _) => (2, 2),
        _ => (1, 1),
    };
    let sums = !op.summed_labels().is_empty() || op.accumulates;
    terms * (combine * op.inputs.len().saturating_sub(1) + reduce * usize::from(sums)) as f64
}
