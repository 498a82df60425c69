//! Contracting the constant parts of a tree, each to one tensor.

use std::sync::Arc;

use einsumc_ir::DType;
use einsumc_ir::tensor::{Index, Label, LabelInfo};
use rustc_hash::FxHashMap;

use super::regroup::{Node, Regrouped};
use crate::array::{AsView, Layout, Operands, Tensor, View};
use crate::bind::{Problem, Subscripts};
use crate::error::Result;
use crate::options::Options;
use crate::path::{Optimize, Tree};
use crate::pipeline::{Source, signature_of};
use crate::plan::Plan;

/// By operand: None for a variable.
pub(super) type Constants = Vec<Option<Arc<Tensor>>>;

/// An einsum with its constants as they were given, and the parts of it to contract ahead of time.
pub(super) struct Unfolded {
    pub problem: Problem,
    pub regrouped: Regrouped,
    pub constants: Constants,
}

/// A problem in which no step has constants alone. Variables keep their order.
pub(super) struct Folded {
    pub problem: Problem,
    pub tree: Tree,
    pub constants: Constants,
}

impl Unfolded {
    pub fn fold(&self, arithmetic: DType, options: &Options) -> Result<Folded> {
        let (whole, constants) = (self.problem.clone(), &self.constants);
        Folder { whole, constants, arithmetic, options }.fold(&self.regrouped)
    }
}

struct Folder<'a> {
    whole: Problem,
    constants: &'a Constants,
    arithmetic: DType,
    options: &'a Options,
}

impl Folder<'_> {
    fn fold(mut self, regrouped: &Regrouped) -> Result<Folded> {
        let (ends, tree) = regrouped.top(regrouped.root, |node| node.is_constant);
        let (mut operands, mut constants) = (Vec::new(), Vec::new());
        for end in ends {
            let (subscripts, constant) = match regrouped.nodes[end].is_constant {
                true => self.contract(regrouped, end).map(|(read, tensor)| (read, Some(tensor)))?,
                false => (self.whole.operands[end].clone(), None),
            };
            operands.push(subscripts);
            constants.push(constant);
        }
        let problem = Problem { operands, groups: Vec::new(), ..self.whole };
        Ok(Folded { problem, tree, constants })
    }

    /// The tensor of a constant node, and how the rest of the tree reads it.
    fn contract(&mut self, regrouped: &Regrouped, id: usize) -> Result<(Subscripts, Arc<Tensor>)> {
        let node = &regrouped.nodes[id];
        let (members, tree) = regrouped.top(id, |_| false);
        let mut operands: Vec<_> =
            members.iter().map(|&m| self.whole.operands[m].clone()).collect();
        let tensors: Vec<_> = members.iter().flat_map(|&member| &self.constants[member]).collect();
        if let [only] = tensors[..]
            && labels_of(&operands).all(|label| node.keeps(label))
        {
            return Ok((operands.remove(0), Arc::clone(only)));
        }
        let views: Vec<_> = tensors.into_iter().map(|tensor| Tensor::as_view(tensor)).collect();

        let (labels, indices): (Vec<Label>, _) = self.axes(node, &mut operands).into_iter().unzip();
        let shape: Vec<_> = labels.iter().map(|l| self.whole.labels[l.index()].extent).collect();
        let output = Layout::row_major(self.arithmetic, &shape)?;
        let written = Subscripts {
            shape: shape.clone(),
            indices: labels.into_iter().map(Index::plain).collect(),
        };
        let (mut problem, _) = Problem::renumbered(&self.whole.labels, operands, written);
        problem.groups = tree.steps.iter().map(|step| step.to_vec()).collect();
        let signature = signature_of(&views.layouts(), &output, self.arithmetic, self.options);
        // The groups settle the order, and a path that the options give is the whole einsum's.
        let options = self.options.clone().optimize(Optimize::Auto);
        let plan = Plan::of_source(Source::Einsum(&problem, &signature), &options)?;
        let tensor = plan.run_views(&views, self.options.given_monitor())?;
        Ok((Subscripts { shape, indices }, Arc::new(tensor)))
    }

    /// For each axis of a node's tensor, the label that writes it and the index that reads it.
    ///
    /// A window that nothing else in the node meets stays one axis, under a new label that replaces
    /// it in `operands`. Opening it would store a copy for each position of the kernel.
    fn axes(&mut self, node: &Node, operands: &mut [Subscripts]) -> Vec<(Label, Index)> {
        let mut uses: FxHashMap<Label, usize> = FxHashMap::default();
        labels_of(operands).for_each(|label| *uses.entry(label).or_default() += 1);
        let mut axes = Vec::new();
        for Subscripts { shape, indices } in operands {
            for (index, &extent) in indices.iter_mut().zip(&*shape) {
                let is_unmet = |label| node.keeps(label) && uses.get(&label) == Some(&1);
                if index.terms.len() == 2 && index.terms.iter().all(|term| is_unmet(term.label)) {
                    let label = Label(self.whole.labels.len() as u32);
                    self.whole.labels.push(LabelInfo { name: format!("#{}", label.0), extent });
                    axes.push((label, std::mem::replace(index, Index::plain(label))));
                    continue;
                }
                for label in index.terms.iter().map(|term| term.label) {
                    if node.keeps(label) && uses.remove(&label).is_some() {
                        axes.push((label, Index::plain(label)));
                    }
                }
            }
        }
        axes
    }
}

fn labels_of(operands: &[Subscripts]) -> impl Iterator<Item = Label> {
    let indices = operands.iter().flat_map(|operand| &operand.indices);
    indices.flat_map(|index| &index.terms).map(|term| term.label)
}

/// A row-major copy in the view's own type.
pub(super) fn copy(view: View<'_>, options: &Options) -> Result<Tensor> {
    let choices = options.choices();
    Options::new().threads(choices.threads()?).isa(choices.isa()?).einsum("...->...", [view])
}
