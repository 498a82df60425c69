//! Einsums as `numpy.einsum` takes them: label lists as text, and the label of every axis.
//!
//! The library reads more than NumPy does. [`Subscripts`] reads no more, so it also tells whether
//! NumPy would accept a call.

use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use smallvec::SmallVec;

use crate::arrays::{Array, MOST_AXES, Object, PerAxis};
use crate::integers;

/// A number below [`LABELS`]. Letters keep their order, and an ellipsis takes the numbers left over.
pub type Label = u8;
pub const LABELS: usize = MOST_AXES;

/// NumPy's letter for each integer label.
const LETTERS: &[u8; 52] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// The spec of a call in the interleaved form.
#[derive(Default)]
pub struct Text(SmallVec<[u8; 128]>);

impl Text {
    /// Writes the spec in letters, unless a label has none.
    #[inline]
    pub fn write_letters(&mut self, arguments: &Bound<'_, PyTuple>) -> Option<()> {
        self.write(arguments, |text, labels| {
            integers::try_for_each(labels, |label| {
                match integers::one::<usize>(label) {
                    Some(number) => text.push(*LETTERS.get(number)?),
                    None => text.extend_from_slice(ellipsis(label)?),
                }
                Some(())
            })
        })
    }

    /// Writes the spec as lists of numbers.
    pub fn write_lists(&mut self, arguments: &Bound<'_, PyTuple>) -> Option<()> {
        self.write(arguments, |text, labels| {
            text.push(b'[');
            integers::try_for_each(labels, |label| {
                if text.last() != Some(&b'[') {
                    text.push(b',');
                }
                match integers::one::<u32>(label) {
                    Some(number) => text.extend(digits(number)),
                    None => text.extend_from_slice(ellipsis(label)?),
                }
                Some(())
            })?;
            text.push(b']');
            Some(())
        })
    }

    #[inline]
    fn write(
        &mut self,
        arguments: &Bound<'_, PyTuple>,
        term: impl Fn(&mut SmallVec<[u8; 128]>, &Object<'_>) -> Option<()>,
    ) -> Option<()> {
        let (text, count) = (&mut self.0, arguments.len());
        text.clear();
        for position in (1..count).step_by(2) {
            if position > 1 {
                text.push(b',');
            }
            term(text, &*arguments.get_borrowed_item(position).ok()?)?;
        }
        if count % 2 == 1 {
            text.extend_from_slice(b"->");
            term(text, &*arguments.get_borrowed_item(count - 1).ok()?)?;
        }
        (count >= 2).then_some(())
    }

    #[inline]
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).expect("only ASCII is written")
    }
}

fn digits(number: u32) -> impl Iterator<Item = u8> {
    let places = (0..=number.max(1).ilog10()).rev();
    places.map(move |place| b'0' + (number / 10u32.pow(place) % 10) as u8)
}

fn ellipsis(label: &Object<'_>) -> Option<&'static [u8]> {
    label.is(label.py().Ellipsis()).then_some(b"...")
}

/// The operands of a call in the interleaved form.
pub fn interleaved_operands<'a, 'py>(
    arguments: &'a Bound<'py, PyTuple>,
) -> impl Iterator<Item = Borrowed<'a, 'py, PyAny>> {
    arguments.iter_borrowed().step_by(2).take(arguments.len() / 2)
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct LabelSet(u64);

impl LabelSet {
    #[inline]
    pub fn of(labels: &[Label]) -> LabelSet {
        LabelSet(labels.iter().fold(0, |set, &label| set | 1 << label))
    }

    #[inline]
    pub fn contains(self, label: Label) -> bool {
        self.0 >> label & 1 == 1
    }

    /// False if the set had the label already.
    #[inline]
    pub fn insert(&mut self, label: Label) -> bool {
        let is_new = !self.contains(label);
        self.0 |= 1 << label;
        is_new
    }

    #[inline]
    fn without(self, other: LabelSet) -> LabelSet {
        LabelSet(self.0 & !other.0)
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline]
    fn ascending(self) -> impl Iterator<Item = Label> {
        let rests = std::iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as Label)
    }
}

/// A spec in NumPy's own notation, bound to the shapes of some arrays.
pub struct Subscripts<'a, 'py> {
    arrays: &'a [Array<'py>],
    /// The label of each axis, one operand after another.
    axes: SmallVec<[Label; 64]>,
    result: PerAxis<Label>,
    used: LabelSet,
    summed: LabelSet,
    sizes: [usize; LABELS],
}

impl<'a, 'py> Subscripts<'a, 'py> {
    /// Nothing is bound yet. The value is large, so it is filled where it stays.
    #[inline]
    pub fn new(arrays: &'a [Array<'py>]) -> Self {
        let (axes, used, summed) = Default::default();
        Subscripts { arrays, axes, result: PerAxis::new(), used, summed, sizes: [1; LABELS] }
    }

    /// `None` for whatever NumPy would refuse.
    pub fn bind(&mut self, spec: &str) -> Option<()> {
        let spec = spec.as_bytes();
        let (inputs, output) = match spec.iter().position(|&byte| byte == b'-') {
            Some(at) => (&spec[..at], Some(spec[at..].strip_prefix(b"->")?)),
            None => (spec, None),
        };
        let letters = spec.iter().filter(|byte| byte.is_ascii_alphabetic());
        let letters = LabelSet(letters.fold(0, |set, &letter| set | 1 << label_of(letter)));
        self.axes.resize(self.arrays.iter().map(|array| array.ndim()).sum(), 0);
        let (mut terms, mut rest) = (inputs.split(|&byte| byte == b','), &mut self.axes[..]);
        let (mut used, mut repeated) = (LabelSet::default(), LabelSet::default());
        for array in self.arrays {
            let shape = array.shape();
            let labels;
            (labels, rest) = rest.split_at_mut(shape.len());
            read_term(terms.next()?, letters, labels)?;
            let mut own = LabelSet::default();
            for (&label, &extent) in labels.iter().zip(shape) {
                // A size of 1 stretches, but not along a diagonal.
                if !own.insert(label) {
                    let twin = labels.iter().position(|&other| other == label)?;
                    (shape[twin] == extent).then_some(())?;
                    repeated.insert(label);
                }
                match &mut self.sizes[usize::from(label) % LABELS] {
                    size @ 1 => *size = extent,
                    size => (extent == 1 || extent == *size).then_some(())?,
                }
            }
            (used.0, repeated.0) = (used.0 | own.0, repeated.0 | used.0 & own.0);
        }
        terms.next().is_none().then_some(())?;

        let ellipsis_length = used.without(letters).len();
        if let Some(output) = output {
            let named = output.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
            self.result.try_extend_from_slice([0; LABELS].get(..named + ellipsis_length)?).ok()?;
            read_term(output, letters, &mut self.result)?;
        } else {
            self.result.extend(used.without(letters).ascending());
            self.result.reverse();
            self.result.extend(letters.without(repeated).ascending());
        }
        let kept = LabelSet::of(&self.result);
        (self.used, self.summed) = (used, used.without(kept));
        (kept.len() == self.result.len() && kept.without(used).0 == 0).then_some(())
    }

    /// Each operand, with the labels of its axes.
    #[inline]
    pub fn operands(&self) -> impl Iterator<Item = (&'a Array<'py>, &[Label])> {
        let mut rest = &self.axes[..];
        self.arrays.iter().map(move |array| {
            let labels;
            (labels, rest) = rest.split_at(array.ndim());
            (array, labels)
        })
    }

    pub fn arrays(&self) -> &'a [Array<'py>] {
        self.arrays
    }

    pub fn operand_count(&self) -> usize {
        self.arrays.len()
    }

    pub fn result(&self) -> &[Label] {
        &self.result
    }

    /// The labels that the result lacks, in alphabetical order.
    #[inline]
    pub fn summed(&self) -> impl Iterator<Item = Label> + use<> {
        self.summed.ascending()
    }

    pub fn label_count(&self) -> usize {
        self.used.len()
    }

    #[inline]
    pub fn size(&self, label: Label) -> usize {
        self.sizes[usize::from(label)]
    }

    #[inline]
    pub fn result_shape(&self) -> PerAxis<usize> {
        self.result.iter().map(|&label| self.size(label)).collect()
    }
}

#[inline]
fn label_of(letter: u8) -> Label {
    letter % LABELS as u8
}

/// Fills `labels` from a term. Its ellipsis takes up the slack, with labels that are not among the
/// spec's `letters`. They count from the right, where the operands' ellipses are aligned.
#[inline]
fn read_term(mut term: &[u8], letters: LabelSet, labels: &mut [Label]) -> Option<()> {
    let (mut filled, mut has_ellipsis) = (0, false);
    loop {
        term = match term {
            [] => return (filled == labels.len()).then_some(()),
            [letter, rest @ ..] if letter.is_ascii_alphabetic() => {
                *labels.get_mut(filled)? = label_of(*letter);
                filled += 1;
                rest
            }
            [b' ', rest @ ..] => rest,
            [b'.', b'.', b'.', rest @ ..] if !has_ellipsis => {
                let named_after = rest.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
                let end = labels.len().checked_sub(named_after)?;
                let mut spare = LabelSet(!letters.0).ascending();
                for label in labels.get_mut(filled..end)?.iter_mut().rev() {
                    *label = spare.next()?;
                }
                (filled, has_ellipsis) = (end, true);
                rest
            }
            _ => return None,
        }
    }
}
