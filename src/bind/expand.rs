//! Patterns to one slot an axis: names become labels, and parameters become numbers.

use einsumc_ir::tensor::{Label, Term};

use super::bindings::Bindings;
use super::errors::refuse;
use super::extents::{Extents, run};
use super::relation::Relation;
use crate::error::{Error, ErrorKind, Result, abbreviate};
use crate::syntax::ast::{
    Affine, Coefficient, Form, NameId, Padding, Pattern, Scaled, Span, Window,
};
use crate::syntax::{Spec, print};

/// One axis of a tensor.
pub(super) struct Slot {
    pub span: Span,
    pub used: Use,
}

#[derive(Clone, Copy)]
pub(super) enum Use {
    Plain(Label),
    Fixed(usize),
    Strided(Relation),
}

pub(super) struct Expander<'a> {
    spec: &'a Spec,
    bindings: &'a Bindings,
    extents: Extents<'a>,
    /// By name: the size given for a label.
    sizes: Vec<Option<usize>>,
    /// By name: the length of a row variable.
    lengths: Vec<usize>,
    /// By name: a label, or the first of a row variable's.
    labels: Vec<Option<Label>>,
    fresh: usize,
}

impl<'a> Expander<'a> {
    pub fn new(spec: &'a Spec, bindings: &'a Bindings, lengths: Vec<usize>) -> Result<Self> {
        let sizes = bindings.sizes_by_name(spec.ast())?;
        let labels = vec![None; sizes.len()];
        Ok(Expander {
            spec,
            bindings,
            extents: Extents::new(spec),
            sizes,
            lengths,
            labels,
            fresh: 0,
        })
    }

    pub fn expand(&mut self, pattern: &Pattern) -> Result<Vec<Slot>> {
        let mut slots = Vec::with_capacity(pattern.axes.len());
        for axis in &pattern.axes {
            let span = axis.span;
            let used = match &axis.form {
                Form::Label(name) => Use::Plain(self.label(*name)),
                // Only assumed shapes get here with NumPy's ellipsis, and give it one axis.
                Form::Fresh | Form::Ellipsis => Use::Plain(self.fresh()),
                Form::Fixed(position) => Use::Fixed(*position),
                Form::Affine(affine) => Use::Strided(self.relation(affine, span)?),
                Form::Row(name) => {
                    slots.extend(
                        self.row(*name).map(|label| Slot { span, used: Use::Plain(label) }),
                    );
                    continue;
                }
            };
            slots.push(Slot { span, used });
        }
        Ok(slots)
    }

    /// The labels of all that was expanded, with the sizes that were given.
    pub fn finish(self) -> Extents<'a> {
        self.extents
    }

    fn label(&mut self, name: NameId) -> Label {
        *self.labels[name.index()].get_or_insert_with(|| {
            self.extents.add(self.spec.ast().name(name).to_string(), self.sizes[name.index()])
        })
    }

    fn fresh(&mut self) -> Label {
        self.fresh += 1;
        self.extents.add_unnamed("", self.fresh - 1)
    }

    fn row(&mut self, name: NameId) -> impl Iterator<Item = Label> + use<> {
        let length = self.lengths[name.index()];
        let first = self.labels[name.index()].get_or_insert_with(|| {
            self.extents.add_row(&self.spec.ast().name(name).to_string(), length)
        });
        run(*first, length)
    }

    fn relation(&mut self, affine: &Affine, span: Span) -> Result<Relation> {
        let (position, offset) = (self.term(affine.position, span)?, affine.offset);
        let Some(window) = affine.window else {
            let stride = position.coefficient;
            if offset >= stride {
                let message = format!("the offset {offset} must be less than the stride {stride}");
                return Err(refuse(self.spec, ErrorKind::Shape, span, message));
            }
            return Ok(Relation { position, offset, window: None });
        };
        let padding = match (window.padding, self.bindings.use_padding) {
            (Some(padding), _) => padding,
            (None, Some(true)) => Padding::Padded,
            (None, Some(false)) => Padding::Valid,
            (None, None) => return Err(self.unmarked(affine, window, span)),
        };
        Ok(Relation { position, offset, window: Some((self.term(window.kernel, span)?, padding)) })
    }

    fn term(&mut self, scaled: Scaled, span: Span) -> Result<Term> {
        let coefficient = match scaled.coefficient {
            Coefficient::Number(number) => number,
            Coefficient::Param(name) => self.param(name, span)?,
        };
        Ok(Term { coefficient, label: self.label(scaled.label) })
    }

    fn param(&self, name: NameId, span: Span) -> Result<usize> {
        let name = self.spec.ast().name(name);
        let fault = match self.bindings.param(name) {
            Some(0) => "must be positive",
            Some(value) if isize::try_from(value).is_err() => "is too large",
            Some(value) => return Ok(value),
            None => "has no value",
        };
        let message = format!("the parameter {} {fault}", name.quoted());
        Err(refuse(self.spec, ErrorKind::Option, span, message))
    }

    fn unmarked(&self, affine: &Affine, window: Window, span: Span) -> Error {
        let [valid, padded] = [Padding::Valid, Padding::Padded].map(|padding| {
            let window = Some(Window { padding: Some(padding), ..window });
            abbreviate(&print::affine(self.spec.ast(), &Affine { window, ..*affine })).into_owned()
        });
        let message = "this window does not say whether it is padded".to_owned();
        refuse(self.spec, ErrorKind::Option, span, message).with_help(format!(
            "write '{valid}' to stay inside the axis or '{padded}' to pad it, or set the \
             parameter use_padding"
        ))
    }
}
