//! The table of labels while their sizes are being found, and where each size came from.

use einsumc_ir::tensor::{Label, LabelInfo};

use crate::error::{Error, ErrorKind, abbreviate};
use crate::syntax::Spec;
use crate::syntax::ast::{Name, Span};

pub(super) struct Extents<'a> {
    spec: &'a Spec,
    names: Vec<String>,
    known: Vec<Option<Extent>>,
    /// What joins a row's name and a position into a name that the spec does not have.
    joint: char,
}

#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub size: usize,
    pub source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// The caller's `sizes`.
    Given,
    /// An axis of an operand.
    Axis { operand: usize, span: Span },
}

impl<'a> Extents<'a> {
    pub fn new(spec: &'a Spec) -> Extents<'a> {
        let names = &spec.ast().names;
        let looks_joined = |name: &Name| match name {
            Name::Text(text) => text.trim_end_matches(|c: char| c.is_ascii_digit()).ends_with('_'),
            Name::Number(_) => false,
        };
        let joint = if names.iter().any(looks_joined) { '.' } else { '_' };
        let (names, known) = (Vec::with_capacity(names.len()), Vec::with_capacity(names.len()));
        Extents { spec, names, known, joint }
    }

    pub fn add(&mut self, name: String, given: Option<usize>) -> Label {
        self.names.push(name);
        self.known.push(given.map(|size| Extent { size, source: Source::Given }));
        Label(self.names.len() as u32 - 1)
    }

    /// Adds the `length` labels of an ellipsis or a row variable, and returns the first.
    pub fn add_row(&mut self, row: &str, length: usize) -> Label {
        let first = Label(self.names.len() as u32);
        for position in 0..length {
            self.add_unnamed(row, position);
        }
        first
    }

    /// Adds a label that the user did not name, as `row_0`.
    pub fn add_unnamed(&mut self, row: &str, position: usize) -> Label {
        self.add(format!("{row}{}{position}", self.joint), None)
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn get(&self, label: Label) -> Option<Extent> {
        self.known[label.index()]
    }

    pub fn set(&mut self, label: Label, extent: Extent) {
        self.known[label.index()] = Some(extent);
    }

    /// The label's size, which is 1 if nothing says otherwise.
    pub fn size(&self, label: Label) -> usize {
        self.get(label).map_or(1, |extent| extent.size)
    }

    pub fn quoted(&self, label: Label) -> String {
        format!("'{}'", abbreviate(&self.names[label.index()]))
    }

    /// `3 in operand 1`
    pub fn describe(&self, Extent { size, source }: Extent) -> String {
        match source {
            Source::Given => format!("{size} as given"),
            Source::Axis { operand, .. } => {
                format!("{size} in {}", self.spec.ast().operand_name(operand))
            }
        }
    }

    /// The error for a label with two sizes.
    pub fn clash(&self, label: Label, first: Extent, second: Extent) -> Error {
        let text = self.spec.as_str();
        let is_position = |(_, suffix): &(&str, &str)| suffix.parse::<usize>().is_ok();
        let subject = match self.names[label.index()].rsplit_once(self.joint).filter(is_position) {
            Some((row, position)) if self.spec.ast().notation.is_affine() => {
                format!("axis {position} of row variable '{}'", abbreviate(row))
            }
            Some((_, position)) => format!("axis {position} of '...'"),
            None => format!("label {}", self.quoted(label)),
        };
        let message = match (first.source, second.source) {
            (Source::Axis { operand, .. }, Source::Axis { operand: other, .. })
                if operand == other =>
            {
                let sizes = format!("{} and {}", first.size, second.size);
                format!("{subject} has sizes {sizes} in {}", self.spec.ast().operand_name(operand))
            }
            _ => {
                format!("{subject} has size {} but {}", self.describe(first), self.describe(second))
            }
        };
        let error = Error::new(ErrorKind::Shape, message);
        match (first.source, second.source) {
            (Source::Axis { span: other, .. }, Source::Axis { span, .. }) => {
                error.between(text, other.range(), span.range())
            }
            (Source::Axis { span, .. }, _) | (_, Source::Axis { span, .. }) => {
                error.at(text, span.range())
            }
            _ => error,
        }
    }

    pub fn finish(self) -> Vec<LabelInfo> {
        let sizes = self.known.into_iter().map(|extent| extent.map_or(1, |extent| extent.size));
        self.names.into_iter().zip(sizes).map(|(name, extent)| LabelInfo { name, extent }).collect()
    }
}

/// The `count` labels from `first` on.
pub(super) fn run(first: Label, count: usize) -> impl Iterator<Item = Label> {
    (first.0..).take(count).map(Label)
}
