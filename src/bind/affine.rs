//! Binding for the affine notation: row variables, fixed indices, strides and windows.
//!
//! Nothing stretches here. Plain axes give their labels' sizes, and the sizes of windows' labels
//! follow from those, through any number of windows.

use std::collections::VecDeque;

use einsumc_ir::tensor::{Index, Label};

use super::bindings::Bindings;
use super::errors::refuse;
use super::expand::{Expander, Slot, Use};
use super::extents::{Extent, Extents, Source};
use super::problem::{Problem, Subscripts};
use super::relation::{Misfit, Relation};
use super::rows;
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::Spec;
use crate::syntax::ast::Span;

pub(super) fn bind(spec: &Spec, shapes: &[&[usize]], bindings: &Bindings) -> Result<Problem> {
    let ast = spec.ast();
    let mut expander = Expander::new(spec, bindings, rows::solve(spec, shapes, bindings)?)?;
    let operands: Vec<Vec<Slot>> =
        ast.operands.iter().map(|operand| expander.expand(operand)).collect::<Result<_>>()?;
    let result = expander.expand(&ast.result_or_implicit())?;

    let mut sizer = Sizer { spec, extents: expander.finish(), strided: Vec::new() };
    for (operand, (slots, shape)) in operands.iter().zip(shapes).enumerate() {
        for (slot, &length) in slots.iter().zip(*shape) {
            sizer.observe(operand, slot, length)?;
        }
    }
    sizer.propagate()?;
    sizer.check()?;

    let extents = sizer.extents;
    let operands = (operands.iter().zip(shapes))
        .map(|(slots, shape)| subscripts(spec, slots, shape.to_vec(), &extents))
        .collect::<Result<_>>()?;
    let result = subscripts(spec, &result, natural_shape(spec, &result, &extents)?, &extents)?;
    Ok(Problem { labels: extents.finish(), operands, result, groups: Vec::new() })
}

/// The shape that the labels' sizes give to a pattern.
pub(super) fn natural_shape(spec: &Spec, slots: &[Slot], extents: &Extents) -> Result<Vec<usize>> {
    let length = |slot: &Slot| match slot.used {
        Use::Plain(label) => Ok(extents.size(label)),
        Use::Fixed(position) => Ok(position + 1),
        Use::Strided(relation) => relation.length(extents).ok_or_else(|| overflow(spec, slot.span)),
    };
    slots.iter().map(length).collect()
}

fn subscripts(
    spec: &Spec,
    slots: &[Slot],
    shape: Vec<usize>,
    extents: &Extents,
) -> Result<Subscripts> {
    let index = |(slot, &length): (&Slot, &usize)| match slot.used {
        Use::Plain(label) => Ok(Index::plain(label)),
        Use::Fixed(position) => Ok(Index::fixed(position as isize)),
        Use::Strided(relation) => {
            relation.index(length, extents).ok_or_else(|| overflow(spec, slot.span))
        }
    };
    let indices = slots.iter().zip(&shape).map(index).collect::<Result<_>>()?;
    Ok(Subscripts { shape, indices })
}

fn overflow(spec: &Spec, span: Span) -> Error {
    refuse(spec, ErrorKind::Limit, span, "positions along this axis overflow".to_owned())
}

/// Finds the labels' sizes from the operands' axes.
struct Sizer<'a> {
    spec: &'a Spec,
    extents: Extents<'a>,
    strided: Vec<StridedAxis>,
}

/// An axis of an operand that has a stride or a window.
#[derive(Clone, Copy)]
struct StridedAxis {
    operand: usize,
    span: Span,
    length: usize,
    relation: Relation,
}

impl Sizer<'_> {
    fn observe(&mut self, operand: usize, slot: &Slot, length: usize) -> Result<()> {
        let span = slot.span;
        match slot.used {
            Use::Plain(label) => {
                let extent = Extent { size: length, source: Source::Axis { operand, span } };
                match self.extents.get(label) {
                    None => self.extents.set(label, extent),
                    Some(known) if known.size == length => {}
                    Some(known) => {
                        let is_spec = self.spec.ast().arrays.is_empty();
                        let notation = if is_spec { "a spec with '=>'" } else { "equations" };
                        let help = (known.size == 1 || length == 1)
                            .then(|| format!("a size of 1 does not stretch in {notation}"));
                        return Err(self.extents.clash(label, known, extent).with_help(help));
                    }
                }
            }
            Use::Fixed(position) if position < length => {}
            Use::Fixed(position) => {
                let operand = self.spec.ast().operand_name(operand);
                let message =
                    format!("index {position} is outside an axis of {length} in {operand}");
                return Err(refuse(self.spec, ErrorKind::Shape, span, message));
            }
            Use::Strided(relation) => {
                self.strided.push(StridedAxis { operand, span, length, relation });
            }
        }
        Ok(())
    }

    /// Solves each axis with one unknown label, which may leave others with one.
    fn propagate(&mut self) -> Result<()> {
        let mut users = vec![Vec::new(); self.extents.count()];
        for (number, axis) in self.strided.iter().enumerate() {
            for label in axis.relation.kernel().into_iter().chain([axis.relation.position.label]) {
                users[label.index()].push(number);
            }
        }
        // A kernel is solved for only as a last resort: where the positions are given, the
        // window need not reach the end of the axis, so any other source knows better.
        let mut for_positions: VecDeque<usize> = (0..self.strided.len()).collect();
        let mut for_kernel = VecDeque::new();
        loop {
            let solved = if let Some(number) = for_positions.pop_front() {
                for_kernel.push_back(number);
                self.solve_positions(self.strided[number])?
            } else if let Some(number) = for_kernel.pop_front() {
                self.solve_kernel(self.strided[number])?
            } else {
                return Ok(());
            };
            for_positions.extend(solved.iter().flat_map(|label| &users[label.index()]));
        }
    }

    fn solve_positions(&mut self, axis: StridedAxis) -> Result<Option<Label>> {
        let label = axis.relation.position.label;
        let lacks_kernel = axis.relation.is_valid_window() && self.unknown_kernel(axis).is_some();
        if lacks_kernel || self.extents.get(label).is_some() {
            return Ok(None);
        }
        let size = (axis.relation.positions(axis.length, &self.extents))
            .map_err(|misfit| self.explain(axis, misfit))?;
        self.extents.set(label, axis.extent(size));
        Ok(Some(label))
    }

    fn solve_kernel(&mut self, axis: StridedAxis) -> Result<Option<Label>> {
        let position = axis.relation.position.label;
        let (Some(kernel), Some(positions), true) = (
            self.unknown_kernel(axis),
            self.extents.get(position),
            axis.relation.is_valid_window(),
        ) else {
            return Ok(None);
        };
        let Some(size) = axis.relation.kernel_size(axis.length, &self.extents) else {
            let message = format!(
                "no size of {} fits an axis of {} when {} has size {}",
                self.extents.quoted(kernel),
                axis.length,
                self.extents.quoted(position),
                self.extents.describe(positions)
            );
            return Err(self.explain(axis, Misfit { message, help: None }));
        };
        self.extents.set(kernel, axis.extent(size));
        Ok(Some(kernel))
    }

    fn check(&self) -> Result<()> {
        for &axis in &self.strided {
            if let Some(kernel) = self.unknown_kernel(axis) {
                let kernel = self.extents.quoted(kernel);
                let message = format!("the size of the kernel {kernel} is unknown");
                let help = Some(format!("give the size of {kernel}, or an operand that has it"));
                return Err(self.explain(axis, Misfit { message, help }));
            }
            let positions = self.extents.get(axis.relation.position.label);
            let positions = positions.expect("a known kernel settles the positions");
            (axis.relation.check(axis.length, positions, &self.extents))
                .map_err(|misfit| self.explain(axis, misfit))?;
        }
        Ok(())
    }

    fn unknown_kernel(&self, axis: StridedAxis) -> Option<Label> {
        axis.relation.kernel().filter(|&kernel| self.extents.get(kernel).is_none())
    }

    fn explain(&self, axis: StridedAxis, misfit: Misfit) -> Error {
        let message =
            format!("in {}, {}", self.spec.ast().operand_name(axis.operand), misfit.message);
        refuse(self.spec, ErrorKind::Shape, axis.span, message).with_help(misfit.help)
    }
}

impl StridedAxis {
    fn extent(self, size: usize) -> Extent {
        Extent { size, source: Source::Axis { operand: self.operand, span: self.span } }
    }
}
