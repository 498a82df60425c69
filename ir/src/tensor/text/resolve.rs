//! Parsed text to a verified program: names become ids, and faults get a place in the text.

use std::collections::HashMap;

use super::ast::{self, Name, Spanned};
use super::print::default_names;
use super::{Complaint, UPDATES};
use crate::tensor::{
    Access, Block, Culprit, Home, Index, Label, LabelInfo, Op, Program, Region, Term, Value,
    ValueId, row_major_strides, verify,
};
use crate::{DType, Semiring};

pub(super) fn resolve(file: &ast::File<'_>) -> Result<Program, Complaint> {
    let names = Names {
        labels: Scope::declare(file.labels.iter().map(|(name, _)| name))?,
        values: Scope::declare(file.values.iter().map(|value| &value.tensor.name))?,
    };
    let semirings = Semiring::ALL.iter().map(|&semiring| (semiring, semiring.name()));
    let semiring = file.semiring.as_ref().map(|name| choose(name, semirings));
    let update = file.update.as_ref().map(|name| choose(name, UPDATES.into_iter()));
    let label = |(name, extent): &(Name<'_>, usize)| LabelInfo {
        name: name.item.to_string(),
        extent: *extent,
    };
    let mut program = Program {
        arithmetic: dtype(&file.arithmetic)?,
        semiring: semiring.transpose()?.unwrap_or_default(),
        update: update.transpose()?.unwrap_or_default(),
        labels: file.labels.iter().map(label).collect(),
        values: values(&file.values)?,
        ops: Vec::new(),
        regions: Vec::new(),
    };

    let (mut op_spans, mut region_spans) = (Vec::new(), Vec::new());
    for Spanned { span, item: stage } in &file.stages {
        let start = program.ops.len();
        for op in &stage.ops {
            program.ops.push(names.op(op)?);
            op_spans.push(&op.span);
        }
        if !stage.blocks.is_empty() {
            let block =
                |(name, length): &_| Ok(Block { label: names.label(name)?, length: *length });
            let blocks = stage.blocks.iter().map(block).collect::<Result<_, _>>()?;
            program.regions.push(Region { ops: start..program.ops.len(), blocks });
            region_spans.push(span);
        }
    }

    verify(&program).map_err(|error| {
        let span = match error.culprit {
            Culprit::Program => &file.arithmetic.span,
            Culprit::Value(value) => &file.values[value.index()].tensor.name.span,
            Culprit::Op(op) => op_spans[op],
            Culprit::Region(region) => region_spans[region],
        };
        Complaint::new(span.clone(), error.message)
    })?;
    let defaults = default_names(&program);
    for (value, default) in program.values.iter_mut().zip(defaults) {
        value.name.take_if(|name| *name == default);
    }
    Ok(program)
}

fn values(declarations: &[ast::Declaration<'_>]) -> Result<Vec<Value>, Complaint> {
    let (mut inputs, mut outputs) = (0, 0);
    let value = |ast::Declaration { tensor, home }: &ast::Declaration<'_>| {
        let mut home = *home;
        match &mut home {
            Home::Input { position, .. } => (*position, inputs) = (inputs, inputs + 1),
            Home::Output { position } => (*position, outputs) = (outputs, outputs + 1),
            Home::Arena { .. } => {}
        }
        let name = tensor.name.item.strip_prefix('%').map(str::to_owned);
        let strides = tensor.strides.clone().unwrap_or_else(|| row_major_strides(&tensor.shape));
        Ok(Value { dtype: dtype(&tensor.dtype)?, shape: tensor.shape.clone(), strides, home, name })
    };
    declarations.iter().map(value).collect()
}

fn dtype(name: &Name<'_>) -> Result<DType, Complaint> {
    choose(name, DType::ALL.iter().map(|&dtype| (dtype, dtype.name())))
}

fn choose<T>(
    name: &Name<'_>,
    choices: impl Iterator<Item = (T, &'static str)> + Clone,
) -> Result<T, Complaint> {
    let found = choices.clone().find(|(_, spelling)| *spelling == name.item);
    found.map(|(choice, _)| choice).ok_or_else(|| {
        let spellings: Vec<_> = choices.map(|(_, spelling)| spelling).collect();
        let message = format!("`{:.40}` is not one of {}", name.item, spellings.join(", "));
        Complaint::new(name.span.clone(), message)
    })
}

struct Names<'a> {
    labels: Scope<'a>,
    values: Scope<'a>,
}

impl Names<'_> {
    fn op(&self, Spanned { span, item: written }: &Spanned<ast::Op<'_>>) -> Result<Op, Complaint> {
        let inputs = written.inputs.iter().map(|input| self.access(input));
        let op = Op {
            result: self.access(&written.result)?,
            inputs: inputs.collect::<Result<_, _>>()?,
            coefficient: written.coefficient,
            accumulates: written.accumulates,
        };
        if op.kind() != written.kind {
            let message = format!("this op is a `{}`", op.kind().name());
            return Err(Complaint::new(span.clone(), message));
        }
        let summed = written.summed.iter().map(|name| self.label(name));
        let mut summed = summed.collect::<Result<Vec<_>, _>>()?;
        summed.sort_unstable();
        if summed[..] != op.summed_labels()[..] {
            let message = "`over` must list exactly the labels that the result lacks";
            return Err(Complaint::new(span.clone(), message));
        }
        Ok(op)
    }

    fn access(&self, access: &ast::Access<'_>) -> Result<Access, Complaint> {
        let value = ValueId(self.values.find(&access.value)?);
        let indices = access.indices.iter().map(|index| self.index(index));
        Ok(Access { value, indices: indices.collect::<Result<_, _>>()?, load: access.load })
    }

    fn index(&self, index: &ast::Index<'_>) -> Result<Index, Complaint> {
        let term = |(factor, name): &_| Ok(Term { coefficient: *factor, label: self.label(name)? });
        let terms = index.terms.iter().map(term).collect::<Result<_, _>>()?;
        Ok(Index { terms, offset: index.offset, padded: index.padded })
    }

    fn label(&self, name: &Name<'_>) -> Result<Label, Complaint> {
        self.labels.find(name).map(Label)
    }
}

/// Names, numbered in the order that they are declared.
struct Scope<'a>(HashMap<&'a str, u32>);

impl<'a> Scope<'a> {
    fn declare(names: impl Iterator<Item = &'a Name<'a>>) -> Result<Scope<'a>, Complaint> {
        let mut ids = HashMap::new();
        for (id, name) in (0..).zip(names) {
            if ids.insert(&*name.item, id).is_some() {
                let message = format!("`{:.40}` is declared twice", name.item);
                return Err(Complaint::new(name.span.clone(), message));
            }
        }
        Ok(Scope(ids))
    }

    fn find(&self, name: &Name<'_>) -> Result<u32, Complaint> {
        self.0.get(&*name.item).copied().ok_or_else(|| {
            Complaint::new(name.span.clone(), format!("`{:.40}` is not declared", name.item))
        })
    }
}
