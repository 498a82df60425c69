//! What an op computes, whatever its labels are called and its result's axes are ordered.

use einsumc_ir::tensor::{Access, Index, Label, Op, Program};
use smallvec::SmallVec;

/// Ops with more factors keep them as written: telling their orders apart takes cubic time.
const MAX_SORTED_FACTORS: usize = 16;

/// Ops of equal form compute the same sums.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Form {
    /// With labels numbered as they appear.
    inputs: Vec<Access>,
    /// For each of those labels: its extent, and whether the result has it.
    labels: Vec<(usize, bool)>,
}

/// An op's labels, in the order that they were met.
#[derive(Clone, Default)]
pub(super) struct Numbering(pub SmallVec<[Label; 16]>);

impl Numbering {
    /// The access with the number of each label in its place.
    pub fn apply(&mut self, access: &Access) -> Access {
        let mut access = access.clone();
        access.relabel(|label| {
            let number = self.of(label).unwrap_or_else(|| {
                self.0.push(label);
                self.0.len() - 1
            });
            Label(number as u32)
        });
        access
    }

    pub fn of(&self, label: Label) -> Option<usize> {
        self.0.iter().position(|&known| known == label)
    }
}

impl Form {
    /// The least form over the orders of the op's inputs that are tried, and its labels.
    pub fn of(program: &Program, op: &Op) -> (Form, Numbering) {
        let kept = op.result.distinct_labels();
        let extended = |(mut form, mut numbering): (Form, Numbering), input: usize| {
            form.inputs.push(numbering.apply(&op.inputs[input]));
            let new = numbering.0[form.labels.len()..].iter();
            form.labels.extend(new.map(|label| (program.extent(*label), kept.contains(label))));
            (form, numbering)
        };
        // Only inputs of one value can tie. Each is tried as the first, and the rest follow greedily.
        let least_values = |left: &[usize]| {
            let least = left.iter().map(|&input| op.inputs[input].value).min();
            let tied = left.iter().copied().filter(|&input| Some(op.inputs[input].value) == least);
            tied.collect::<SmallVec<[usize; 4]>>()
        };
        let all: Vec<_> = (0..op.inputs.len()).collect();
        let starting_with = |first: usize| {
            let (mut done, mut left) = (extended(Default::default(), first), all.clone());
            left.remove(first);
            while let Some((next, input)) = (least_values(&left).into_iter())
                .map(|input| (extended(done.clone(), input), input))
                .min_by(|a, b| a.0.0.cmp(&b.0.0))
            {
                done = next;
                left.retain(|&other| other != input);
            }
            done
        };
        let forms = least_values(&all).into_iter().map(starting_with);
        forms.min_by(|a, b| a.0.cmp(&b.0)).unwrap_or_default()
    }

    /// The labels that an op of this form keeps of its inputs, given its numbering.
    pub fn kept(&self, numbering: &Numbering) -> Vec<Label> {
        let labels = numbering.0.iter().zip(&self.labels);
        labels.filter(|(_, (_, is_kept))| *is_kept).map(|(&label, _)| label).collect()
    }
}

/// Puts the factors of each einsum in the order of its form, so that equal ones get equal trees.
pub(crate) fn sort_factors(program: &mut Program) {
    for number in 0..program.ops.len() {
        if (3..=MAX_SORTED_FACTORS).contains(&program.ops[number].inputs.len()) {
            let (Form { mut inputs, .. }, labels) = Form::of(program, &program.ops[number]);
            inputs.iter_mut().for_each(|input| input.relabel(|label| labels.0[label.index()]));
            program.ops[number].inputs = inputs.into();
        }
    }
}

pub(super) fn plain_indices(labels: &[Label]) -> Vec<Index> {
    labels.iter().map(|&label| Index::plain(label)).collect()
}
