//! A tree to ops: one `contract` a step, lone labels summed early, and a final rounding.
//!
//! A window stays folded, as an opaque axis of the operand's own length, until an op meets one of
//! its labels in the other input. So the ops before that one neither repeat work for each position
//! of the kernel nor store its copies.

use einsumc_ir::Semiring;
use einsumc_ir::tensor::{
    Access, Home, Index, Label, LabelInfo, Op, OpKind, Program, Update, Value, ValueId,
    row_major_strides,
};
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

use super::Signature;
use crate::bind::Problem;
use crate::path::Tree;
use crate::{Error, ErrorKind, Result};

/// What one more op costs, in terms. Below this, summing early saves nothing.
const OP_OVERHEAD: f64 = 512.0;

/// Intermediates have no axis of length 1, so past this rank no slicing makes one countable.
const MAX_RANK: usize = 128;

/// The ops of `tree`, in its order, with row-major intermediates that have no offsets yet.
pub(super) fn translate(problem: &Problem, tree: &Tree, signature: &Signature) -> Result<Program> {
    let mut builder = Builder::new(problem, signature);
    let operands = builder.add_inputs();
    let last_inputs = match builder.empty_operand(&operands) {
        Some(operand) => smallvec![operands[operand].clone()],
        None => builder.add_steps(operands, tree)?,
    };
    builder.add_last_op(last_inputs);
    Ok(builder.program)
}

/// An operand or an intermediate that no op has read yet.
#[derive(Clone)]
struct Tensor {
    access: Access,
    /// The distinct labels of `access`, sorted.
    labels: SmallVec<[Label; 16]>,
}

impl Tensor {
    fn new(access: Access) -> Tensor {
        Tensor { labels: access.distinct_labels(), access }
    }

    fn has(&self, label: Label) -> bool {
        self.labels.binary_search(&label).is_ok()
    }
}

/// The inputs of one op.
type Inputs = SmallVec<[Tensor; 2]>;

struct Builder<'a> {
    problem: &'a Problem,
    signature: &'a Signature,
    program: Program,
    /// By label: how many unread tensors have it, plus one if the result does.
    holders: Vec<u32>,
    /// Every label's name, once a new label has needed one.
    names: FxHashSet<String>,
}

impl<'a> Builder<'a> {
    fn new(problem: &'a Problem, signature: &'a Signature) -> Builder<'a> {
        let program = Program {
            arithmetic: signature.arithmetic,
            semiring: signature.semiring,
            update: signature.update,
            labels: problem.labels.clone(),
            values: Vec::with_capacity(2 * problem.operands.len()),
            ops: Vec::with_capacity(problem.operands.len()),
            regions: Vec::new(),
        };
        let mut holders = vec![0; problem.labels.len()];
        for term in problem.result.indices.iter().flat_map(|index| &index.terms) {
            holders[term.label.index()] = 1;
        }
        Builder { problem, signature, program, holders, names: FxHashSet::default() }
    }

    fn add_inputs(&mut self) -> Vec<Tensor> {
        let operands = self.problem.operands.iter().zip(&self.signature.inputs).enumerate();
        operands
            .map(|(position, (operand, input))| {
                let value = self.add_value(Value {
                    dtype: input.dtype,
                    shape: operand.shape.clone(),
                    strides: input.strides.clone(),
                    home: Home::Input { position, conjugate: input.conjugate },
                });
                self.hold(Access { value, indices: operand.indices.clone() })
            })
            .collect()
    }

    /// If the einsum has no terms, an operand whose reduction into the result has none either.
    fn empty_operand(&self, operands: &[Tensor]) -> Option<usize> {
        let is_empty = |label: &Label| self.program.extent(*label) == 0;
        let mut result = self.problem.result.indices.iter().flat_map(|index| &index.terms);
        (operands.iter().position(|operand| operand.labels.iter().any(is_empty)))
            .or_else(|| result.any(|term| is_empty(&term.label)).then_some(0))
    }

    /// Adds every step but the last, and returns the inputs of that one.
    fn add_steps(&mut self, operands: Vec<Tensor>, tree: &Tree) -> Result<Inputs> {
        if self.signature.semiring == Semiring::SumPlus && operands.len() > 2 {
            let message = "sum-plus does not distribute, so it takes at most two operands";
            return Err(Error::new(ErrorKind::Option, message));
        }
        let invalid = || Error::new(ErrorKind::Path, "the path does not use every operand once");
        if tree.steps.len() + 1 != operands.len() {
            return Err(invalid());
        }
        let mut tensors: Vec<_> = operands.into_iter().map(Some).collect();
        for (number, step) in tree.steps.iter().enumerate() {
            let [Some(left), Some(right)] = step.map(|id| tensors.get_mut(id)?.take()) else {
                return Err(invalid());
            };
            let left = self.sum_early(left, &right)?;
            let right = self.sum_early(right, &left)?;
            if number + 1 == tree.steps.len() {
                return Ok(smallvec![left, right]);
            }
            tensors.push(Some(self.add_op(smallvec![left, right])?));
        }
        Ok(tensors.into_iter().flatten().collect())
    }

    /// Reduces the labels that only `tensor` has, if that saves work in its step with `partner`.
    fn sum_early(&mut self, tensor: Tensor, partner: &Tensor) -> Result<Tensor> {
        let extent = |label: &Label| self.program.extent(*label) as f64;
        let size: f64 = tensor.labels.iter().map(extent).product();
        let lone: f64 = tensor.labels.iter().filter(|l| self.is_lone(**l)).map(extent).product();
        let repeats: f64 = partner.labels.iter().filter(|l| !tensor.has(**l)).map(extent).product();
        let pays = size + size / lone * repeats + OP_OVERHEAD < size * repeats;
        if pays && self.signature.semiring != Semiring::SumPlus {
            return self.add_op(smallvec![tensor]);
        }
        Ok(tensor)
    }

    fn is_lone(&self, label: Label) -> bool {
        self.holders[label.index()] == 1
    }

    /// Adds an op whose result is an intermediate.
    fn add_op(&mut self, mut inputs: Inputs) -> Result<Tensor> {
        let absorbs = self.padding_absorbs() && inputs.iter().any(|i| i.access.has_padding());
        let windows = self.fold_windows(&mut inputs);
        for label in inputs.iter().flat_map(|input| &input.labels) {
            self.holders[label.index()] -= 1;
        }

        let mut labels: SmallVec<[Label; 16]> = SmallVec::new();
        let is_in_window = |label| {
            windows.iter().any(|(_, window)| window.terms.iter().any(|term| term.label == label))
        };
        let window_of = |label| windows.iter().find(|(axis, _)| *axis == label);
        for label in inputs.iter().flat_map(|input| input.access.labels()) {
            let is_needed = self.holders[label.index()] > 0 || is_in_window(label);
            let is_kept = window_of(label).is_some() || is_needed && self.program.extent(label) > 1;
            if is_kept && !labels.contains(&label) {
                labels.push(label);
            }
            if labels.len() > MAX_RANK {
                let message = format!("an intermediate would have more than {MAX_RANK} axes");
                return Err(Error::new(ErrorKind::Limit, message));
            }
        }

        let mut shape: Vec<_> = labels.iter().map(|&label| self.program.extent(label)).collect();
        let mut written: Vec<_> = labels.iter().map(|&label| Index::plain(label)).collect();
        let read_as = |&label| window_of(label).map_or(Index::plain(label), |(_, w)| w.clone());
        let mut read: Vec<_> = labels.iter().map(read_as).collect();
        if absorbs {
            // The result may hold the identity that padding gave, and only a padded read absorbs it.
            shape.push(1);
            written.push(Index::fixed(0));
            read.push(Index { padded: true, ..Index::fixed(0) });
        }
        let value = self.add_intermediate(shape);
        self.push_op(inputs, Access { value, indices: written });
        Ok(self.hold(Access { value, indices: read }))
    }

    /// Replaces each window that this op need not open by a new label for its whole axis.
    fn fold_windows(&mut self, inputs: &mut Inputs) -> Vec<(Label, Index)> {
        let mut windows = Vec::new();
        for side in 0..inputs.len() {
            for axis in 0..inputs[side].access.indices.len() {
                let access = &inputs[side].access;
                let [position, kernel] = access.indices[axis].terms[..] else { continue };
                let labels = [position.label, kernel.label];
                let length = self.program.value(access.value).shape[axis];
                let [positions, taps] = labels.map(|label| self.program.extent(label));
                let is_met = |&label: &Label| {
                    self.is_lone(label) || inputs.get(1 - side).is_some_and(|i| i.has(label))
                };
                if labels.iter().any(is_met) || positions.saturating_mul(taps) <= length {
                    continue;
                }
                let [position, kernel] = labels.map(|l| &self.program.labels[l.index()].name);
                let label = self.add_label(format!("{position}_{kernel}"), length);
                let index = &mut inputs[side].access.indices[axis];
                let padded = index.padded && self.padding_absorbs();
                let whole_axis = Index { padded, ..Index::plain(label) };
                windows.push((label, std::mem::replace(index, whole_axis)));
            }
        }
        windows
    }

    /// Whether a padded read differs from a plain one even inside its axis.
    fn padding_absorbs(&self) -> bool {
        einsumc_ir::identity_wraps(self.signature.semiring, self.signature.arithmetic)
    }

    /// Adds the op that has the result's indices, and a `permute` that rounds if that op may not.
    fn add_last_op(&mut self, inputs: Inputs) {
        let result = &self.problem.result;
        let value = ValueId(self.program.values.len() as u32);
        self.push_op(inputs, Access { value, indices: result.indices.clone() });
        if self.needs_rounding_op() {
            self.add_intermediate(result.shape.clone());
            let written = &self.program.ops[self.program.ops.len() - 1].result;
            let indices: Vec<_> = if written.is_permutation() {
                result.indices.clone()
            } else {
                let axes = result.shape.iter().enumerate();
                axes.map(|(axis, &length)| Index::plain(self.add_label(format!("r{axis}"), length)))
                    .collect()
            };
            self.program.ops.push(Op {
                inputs: smallvec![Access { value, indices: indices.clone() }],
                result: Access { value: ValueId(value.0 + 1), indices },
            });
        }
        self.add_value(Value {
            dtype: self.signature.output_dtype,
            shape: result.shape.clone(),
            strides: self.signature.output_strides.clone(),
            home: Home::Output,
        });
    }

    /// A sum in any op counts, because slicing it would make the last op accumulate.
    fn needs_rounding_op(&self) -> bool {
        let ops = &self.program.ops;
        let last = &ops[ops.len() - 1];
        self.signature.output_dtype != self.signature.arithmetic
            && (ops.iter().any(|op| !op.summed_labels().is_empty())
                || !last.result.is_permutation()
                || self.signature.update == Update::ScaleAdd && last.kind() != OpKind::Permute)
    }

    fn push_op(&mut self, inputs: Inputs, result: Access) {
        let inputs = inputs.into_iter().map(|input| input.access).collect();
        self.program.ops.push(Op { inputs, result });
    }

    fn hold(&mut self, access: Access) -> Tensor {
        let tensor = Tensor::new(access);
        for label in &tensor.labels {
            self.holders[label.index()] += 1;
        }
        tensor
    }

    fn add_intermediate(&mut self, shape: Vec<usize>) -> ValueId {
        let (dtype, strides) = (self.signature.arithmetic, row_major_strides(&shape));
        self.add_value(Value { dtype, shape, strides, home: Home::Arena { offset: 0 } })
    }

    fn add_value(&mut self, value: Value) -> ValueId {
        self.program.values.push(value);
        ValueId(self.program.values.len() as u32 - 1)
    }

    fn add_label(&mut self, mut name: String, extent: usize) -> Label {
        let label = Label(self.program.labels.len() as u32);
        if self.names.is_empty() {
            self.names.extend(self.program.labels.iter().map(|label| label.name.clone()));
        }
        while !self.names.insert(name.clone()) {
            name = format!("{name}_{}", label.0);
        }
        self.program.labels.push(LabelInfo { name, extent });
        self.holders.push(0);
        label
    }
}
