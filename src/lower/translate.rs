//! Einsums to the steps of their trees: one `contract` a step, and lone labels summed early.
//!
//! A window stays folded, as an opaque axis of the operand's own length, until an op meets one of
//! its labels in the other input. So the ops before that one neither repeat work for each position
//! of the kernel nor store its copies.

use einsumc_ir::Semiring;
use einsumc_ir::tensor::{Access, Home, Index, Label, Op, Program, Value};
use smallvec::{SmallVec, smallvec};

use super::labels::FreshLabels;
use crate::error::{Error, ErrorKind, Result};
use crate::machine_model::REFERENCE;
use crate::path::Tree;

/// What one more op costs, in terms of a small op, which take about a tenth of a cycle each. Below
/// this, summing early saves nothing.
const OP_OVERHEAD: f64 = 10.0 * REFERENCE.call;

/// Intermediates have no axis of length 1, so past this rank no slicing makes one countable.
const MAX_RANK: usize = 128;

/// Replaces each op by those of its tree, with row-major intermediates that have no offsets yet.
/// Returns the labels that the trees slice.
pub(super) fn translate(program: &mut Program, trees: &[Tree]) -> Result<Vec<Label>> {
    let einsums = std::mem::take(&mut program.ops);
    let holders = vec![0; program.labels.len()];
    let mut builder = Builder { program, holders, fresh: FreshLabels::default() };
    let mut all_sliced = Vec::new();
    for (mut einsum, tree) in einsums.into_iter().zip(trees) {
        let mut sliced: Vec<_> = tree.sliced.iter().map(|&label| Label(label)).collect();
        if trees.len() > 1 {
            sliced.iter_mut().for_each(|label| *label = builder.set_apart(&mut einsum, *label));
        }
        all_sliced.extend(sliced);
        builder.add_einsum(einsum, tree)?;
    }
    Ok(all_sliced)
}

/// For a tensor of `size` elements, whose own summed labels have `lone` positions, and whose partner
/// adds labels with `repeats` positions.
pub(crate) fn pays_to_sum_early(size: f64, lone: f64, repeats: f64) -> bool {
    size + size / lone * repeats + OP_OVERHEAD < size * repeats
}

/// An operand or an intermediate that no op has read yet.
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
    program: &'a mut Program,
    /// By label: how many unread tensors of the einsum at hand have it, plus one if its result does.
    holders: Vec<u32>,
    fresh: FreshLabels,
}

impl Builder<'_> {
    /// Gives an einsum its own copy of a label, which can be sliced without slicing other einsums.
    fn set_apart(&mut self, einsum: &mut Op, label: Label) -> Label {
        let info = self.program.labels[label.index()].clone();
        let copy = self.add_label(info.name, info.extent);
        for access in einsum.accesses_mut() {
            access.relabel(|old| if old == label { copy } else { old });
        }
        copy
    }

    fn add_einsum(&mut self, mut einsum: Op, tree: &Tree) -> Result<()> {
        if einsum.inputs.len() > 1 {
            einsum.accesses().flat_map(Access::labels).for_each(|l| self.holders[l.index()] = 0);
            einsum.result.labels().for_each(|label| self.holders[label.index()] = 1);
            let mut operands: Vec<_> = einsum.inputs.drain(..).map(|it| self.hold(it)).collect();
            let last_inputs = match self.empty_operand(&operands, &einsum.result) {
                Some(operand) => smallvec![operands.swap_remove(operand)],
                None => self.add_steps(operands, tree)?,
            };
            einsum.inputs = last_inputs.into_iter().map(|input| input.access).collect();
        }
        self.program.ops.push(einsum);
        Ok(())
    }

    /// If the einsum has no terms, an operand whose reduction into the result has none either.
    fn empty_operand(&self, operands: &[Tensor], result: &Access) -> Option<usize> {
        let is_empty = |label: &Label| self.program.extent(*label) == 0;
        (operands.iter().position(|operand| operand.labels.iter().any(is_empty)))
            .or_else(|| result.labels().any(|label| is_empty(&label)).then_some(0))
    }

    /// Adds every step but the last, and returns the inputs of that one.
    fn add_steps(&mut self, operands: Vec<Tensor>, tree: &Tree) -> Result<Inputs> {
        if self.program.semiring == Semiring::SumPlus && operands.len() > 2 {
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
        let pays = pays_to_sum_early(size, lone, repeats);
        if pays && self.program.semiring != Semiring::SumPlus {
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
        let value = Value::row_major(self.program.arithmetic, shape, Home::Arena { offset: 0 });
        let value = self.program.add_value(value);
        let inputs = inputs.into_iter().map(|input| input.access);
        self.program.ops.push(Op::new(inputs, Access::new(value, written)));
        Ok(self.hold(Access::new(value, read)))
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
        einsumc_ir::identity_wraps(self.program.semiring, self.program.arithmetic)
    }

    fn hold(&mut self, access: Access) -> Tensor {
        let tensor = Tensor::new(access);
        for label in &tensor.labels {
            self.holders[label.index()] += 1;
        }
        tensor
    }

    fn add_label(&mut self, name: String, extent: usize) -> Label {
        self.holders.push(0);
        self.fresh.add(self.program, name, extent)
    }
}
