//! Products of narrow integers, two or four terms to a lane.
//!
//! The terms of a [`Group`] have to be adjacent, so an input whose terms are not is copied first.
//! Integer sums are exact in any order, so unlike the other cuts this one may look at the target.

use std::cmp::Reverse;

use einsumc_ir::DType;
use einsumc_ir::loops::{
    Axis, Buffer, Contraction, Formula, Group, Input, OUTPUT, Place, Resume, aligned,
};
use einsumc_ir::tensor::{Block, Coefficient, Label, Update};

use super::builder::{Builder, Tier};
use super::placed_op::{LabelledAxis, PlacedOp};
use super::thresholds::{DEPTH_TO_BIAS, LEAST_GROUPED_EXTENT, REUSE_TO_BIAS, REUSE_TO_COPY};
use crate::error::Result;

/// How an op's terms are grouped.
#[derive(Clone, Copy)]
pub(super) struct Grouping {
    /// The summed label along which the members of a group lie.
    label: Label,
    groups: [Group; 2],
    copied: [bool; 2],
}

impl Grouping {
    fn terms(&self) -> usize {
        self.groups[0].terms()
    }

    /// The input whose sums correct for the bias of the other.
    fn unbiased(&self) -> Option<usize> {
        (0..2).find(|&input| self.groups[1 - input] == Group::BiasedI8x4)
    }

    /// The bytes of the copy of each input, and of the correction.
    fn temporaries(&self, placed: &PlacedOp) -> [usize; 3] {
        let bytes = |axes: Vec<Axis>, dtype: DType| {
            aligned(axes.iter().map(|axis| axis.extent).fold(dtype.size(), usize::saturating_mul))
        };
        let [a, b] = [0, 1].map(|input| match self.copied[input] {
            true => bytes(axes_of(placed, input), placed.formula.inputs[input].dtype),
            false => 0,
        });
        let correction = self.unbiased().map_or(0, |input| {
            let free = axes_of(placed, input).into_iter().filter(|axis| !axis.is_summed());
            bytes(free.collect(), placed.formula.arithmetic)
        });
        [a, b, correction]
    }
}

impl Builder<'_> {
    /// The grouping that pays for an op without windows, if one does.
    pub fn grouping(&self, placed: &PlacedOp) -> Option<Grouping> {
        let most = self.resources.target.most_terms_in_group(&placed.formula);
        if most == 1 || self.resources.tier == Tier::Generic {
            return None;
        }
        let volume: f64 = placed.axes.iter().map(|axis| axis.extent as f64).product();
        let reuse = |input: usize| volume / placed.cells(input);
        let summed = || placed.axes.iter().filter(|axis| axis.strides[OUTPUT] == 0);
        let is_in_both = |axis: &LabelledAxis| axis.strides[0] != 0 && axis.strides[1] != 0;

        let smaller = usize::from(placed.cells(1) < placed.cells(0));
        let may_bias = summed().all(is_in_both)
            && reuse(smaller) >= REUSE_TO_BIAS
            && reuse(OUTPUT) >= DEPTH_TO_BIAS;
        let groups = (most == 4)
            .then(|| groups_of_four(&placed.formula, may_bias.then_some(1 - smaller)))
            .flatten()
            .unwrap_or_else(|| [0, 1].map(|input| pair_of(placed.formula.inputs[input].dtype)));

        let along = |axis: &LabelledAxis| {
            let copied = [0, 1].map(|input| !has_groups(placed, input, axis, groups[0].terms()));
            Grouping { label: axis.label, groups, copied }
        };
        let long = summed().filter(|axis| is_in_both(axis) && axis.extent >= LEAST_GROUPED_EXTENT);
        let grouping = long.map(along).min_by_key(|grouping| {
            (
                grouping.temporaries(placed).into_iter().fold(0, usize::saturating_add),
                grouping.label,
            )
        })?;
        let copies_pay =
            (0..2).all(|input| !grouping.copied[input] || reuse(input) >= REUSE_TO_COPY);
        let has_room = self.temporary_budget() >= self.resources.grain.bordered_bytes;
        (volume >= self.resources.grain.grouped_terms && copies_pay && has_room).then_some(grouping)
    }

    /// Adds the steps of an op, in blocks whose temporaries fit.
    pub fn run_in_groups(&mut self, placed: PlacedOp, grouping: Grouping) -> Result<()> {
        let mut block = placed.clone();
        loop {
            let bytes = grouping.temporaries(&block);
            if bytes.into_iter().fold(0, usize::saturating_add) <= self.temporary_budget() {
                break;
            }
            let largest = (0..3).max_by_key(|&temporary| bytes[temporary]).unwrap_or(0);
            let is_held = |axis: &&LabelledAxis| match grouping.unbiased().filter(|_| largest == 2)
            {
                Some(input) => axis.strides[input] != 0 && axis.strides[OUTPUT] != 0,
                None => axis.strides[largest] != 0,
            };
            let longest = block.axes.iter().filter(is_held).max_by_key(|axis| axis.extent);
            let Some(&LabelledAxis { label, extent, .. }) = longest else { break };
            let unit = if label == grouping.label { grouping.terms() } else { 1 };
            let half = extent.div_ceil(2).next_multiple_of(unit);
            if half >= extent {
                return self.run_as_one_nest(placed);
            }
            block.set_extent(label, half);
        }
        let cut = block.axes.iter().filter(|axis| axis.extent < placed.extent(axis.label));
        let blocks = cut.map(|axis| Block { label: axis.label, length: axis.extent }).collect();
        self.for_blocks_of(placed, blocks, |builder, placed| {
            builder.grouped_block(placed, grouping)
        })
    }

    /// The terms past the last whole group are added afterwards, one at a time.
    fn grouped_block(&mut self, placed: PlacedOp, grouping: Grouping) -> Result<()> {
        let extent = placed.extent(grouping.label);
        let whole = extent - extent % grouping.terms();
        let mut rest = placed.clone();
        rest.narrow(grouping.label, whole..extent);
        if whole > 0 {
            let mut placed = placed;
            placed.set_extent(grouping.label, whole);
            let [a, b, correction] = grouping.temporaries(&placed);
            self.with_temporary(a + b + correction, |builder, place| {
                let places = [0, a, a + b].map(|offset| place.shifted(offset as isize));
                builder.whole_groups(placed, grouping, places)
            })?;
        }
        if whole < extent { self.run_as_one_nest(rest) } else { Ok(()) }
    }

    fn whole_groups(
        &mut self,
        mut placed: PlacedOp,
        grouping: Grouping,
        temporaries: [Place; 3],
    ) -> Result<()> {
        if let Some(input) = grouping.unbiased() {
            self.correct_for_bias(&placed, input, &temporaries[2])?;
            placed.always_resume();
        }
        let terms = grouping.terms();
        for (input, copy) in temporaries[..2].iter().enumerate() {
            if grouping.copied[input] {
                self.copy_in_groups(&mut placed, input, grouping, copy)?;
            } else {
                let others = placed.axes.iter_mut().filter(|axis| axis.label != grouping.label);
                others.for_each(|axis| axis.strides[input] /= terms as isize);
            }
            let is_short = terms * placed.formula.inputs[input].dtype.size() == 2;
            let dtype = if is_short { DType::U16 } else { placed.formula.register_dtype() };
            placed.formula.inputs[input] =
                Input { group: Some(grouping.groups[input]), ..Input::of(dtype) };
        }
        placed.set_extent(grouping.label, placed.extent(grouping.label) / terms);
        self.run_as_one_nest(placed)
    }

    /// Starts each cell of the result from -128 times the sum of its terms of `input`.
    fn correct_for_bias(&mut self, placed: &PlacedOp, input: usize, sums: &Place) -> Result<()> {
        let (mut summing, mut spreading, mut dense) = (Vec::new(), Vec::new(), 1);
        let mut axes = placed.plain_axes();
        axes.sort_by_key(|axis| axis.strides[OUTPUT].unsigned_abs());
        for axis @ Axis { extent, strides } in axes {
            let is_held = !axis.is_summed() && strides[input] != 0;
            let stride = if is_held { dense } else { 0 };
            dense *= if is_held { extent as isize } else { 1 };
            if strides[input] != 0 {
                summing.push(Axis { extent, strides: [strides[input], 0, stride] });
            }
            if !axis.is_summed() {
                spreading.push(Axis { extent, strides: [stride, 0, strides[OUTPUT]] });
            }
        }
        let mut formula = Formula { update: Update::Scale, ..self.temporary_formula() };
        formula.inputs.push(placed.formula.inputs[input]);
        self.run(
            Contraction { axes: summing, formula },
            [placed.places[input].clone(), Place::default(), sums.clone()],
            Resume::Never,
            Coefficient::real(-128.0),
        )?;
        self.run(
            Contraction { axes: spreading, formula: placed.delivery() },
            [sums.clone(), Place::default(), placed.places[OUTPUT].clone()],
            placed.resume.clone(),
            placed.coefficient,
        )
    }

    /// Makes a dense copy in the input's own order, and has the op read that, with strides in groups.
    ///
    /// A vector cannot gather bytes at any speed. So members that are apart are joined by
    /// arithmetic: a product with the weight of each one's place in its group.
    fn copy_in_groups(
        &mut self,
        placed: &mut PlacedOp,
        input: usize,
        grouping: Grouping,
        to: &Place,
    ) -> Result<()> {
        let (terms, size) = (grouping.terms(), placed.formula.inputs[input].dtype.size());
        let joins = placed.axis(grouping.label).is_some_and(|axis| axis.strides[input] != 1);
        let (member, whole) = (unsigned(size), unsigned(terms * size));
        let mut held: Vec<_> = placed.axes.iter_mut().filter(|it| it.strides[input] != 0).collect();
        held.sort_by_key(|axis| {
            (axis.strides[input].unsigned_abs(), Reverse(axis.label == grouping.label))
        });
        let (mut axes, mut dense) = (Vec::new(), 1);
        for axis in held {
            let (mut extent, mut stride) = (axis.extent, axis.strides[input]);
            if axis.label == grouping.label {
                let weight = (size * size_of::<u32>() / whole.size()) as isize;
                let strides = if joins { [stride, weight, 0] } else { [1, 0, 1] };
                axes.push(Axis { extent: terms, strides });
                (extent, stride) = (extent / terms, stride.wrapping_mul(terms as isize));
            }
            let written = if joins { dense } else { dense * terms as isize };
            axes.push(Axis { extent, strides: [stride, 0, written] });
            axis.strides[input] = dense;
            dense *= extent as isize;
        }
        axes.retain(|axis| axis.extent > 1);
        let (inputs, dtype) =
            if joins { (&[member, whole][..], whole) } else { (&[member][..], member) };
        let formula = Formula {
            inputs: inputs.iter().copied().map(Input::of).collect(),
            output: dtype,
            arithmetic: dtype,
            ..self.temporary_formula()
        };
        let from = std::mem::replace(&mut placed.places[input], to.clone());
        let places = [from, Place::new(Buffer::ByteWeights, 0), to.clone()];
        self.run(Contraction { axes, formula }, places, Resume::Never, Coefficient::ONE)
    }
}

/// One side has to be unsigned and the other signed, if need be by biasing the input that is named.
fn groups_of_four(formula: &Formula, to_bias: Option<usize>) -> Option<[Group; 2]> {
    match [0, 1].map(|input| formula.inputs[input].dtype) {
        // The sign of a factor cannot change the low byte of a product.
        _ if formula.arithmetic.size() == 1 => Some([Group::U8x4, Group::I8x4]),
        [DType::U8, DType::I8] => Some([Group::U8x4, Group::I8x4]),
        [DType::I8, DType::U8] => Some([Group::I8x4, Group::U8x4]),
        [DType::I8, DType::I8] => to_bias.map(|biased| {
            [0, 1].map(|input| if input == biased { Group::BiasedI8x4 } else { Group::I8x4 })
        }),
        _ => None,
    }
}

fn pair_of(dtype: DType) -> Group {
    match dtype {
        DType::I8 => Group::I8x2,
        DType::U8 => Group::U8x2,
        _ => Group::I16x2,
    }
}

/// Whether an input can be read in place as groups of so many terms along an axis.
fn has_groups(placed: &PlacedOp, input: usize, along: &LabelledAxis, terms: usize) -> bool {
    let mut others = placed.axes.iter().filter(|axis| axis.label != along.label);
    along.strides[input] == 1 && others.all(|axis| axis.strides[input] % terms as isize == 0)
}

fn axes_of(placed: &PlacedOp, input: usize) -> Vec<Axis> {
    placed.plain_axes().into_iter().filter(|axis| axis.strides[input] != 0).collect()
}

fn unsigned(bytes: usize) -> DType {
    match bytes {
        1 => DType::U8,
        2 => DType::U16,
        _ => DType::U32,
    }
}
