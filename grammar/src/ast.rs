//! The syntax tree, which all notations share. It is flat: groups refer to each other by index.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use num_complex::Complex64;

use crate::notation::Notation;
use crate::wording::quoted;

#[derive(Debug)]
pub struct Ast {
    pub notation: Notation,
    /// Labels, row variables and parameters, each once, in order of appearance.
    pub names: Vec<Name>,
    pub operands: Vec<Pattern>,
    /// Absent only in the NumPy family.
    pub result: Option<Pattern>,
    /// Groups of two or more, each after the groups inside it. A member below `operands.len()` is
    /// that operand; `operands.len() + n` is group `n`.
    pub groups: Vec<Vec<usize>>,
    /// In a statement of equations, the array that each operand is. Empty in a spec.
    pub arrays: Vec<Array>,
}

#[derive(Debug)]
pub struct Array {
    pub name: Box<str>,
    pub conjugate: bool,
}

/// One summand of a statement.
#[derive(Debug)]
pub struct Term {
    pub span: Span,
    /// The product of its signs and numbers.
    pub coefficient: Complex64,
    /// The widest kind that those are written in, if there are any.
    pub kind: Option<NumberKind>,
    /// Its factors, among the statement's operands.
    pub operands: Range<usize>,
}

/// How a number is written. Later kinds are wider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NumberKind {
    Integer,
    Real,
    Complex,
}

/// Ordered as an implicit result is: integers by value, then text by code point.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Number(u32),
    Text(Box<str>),
}

/// An index into [`Ast::names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameId(pub u32);

/// The axes of one tensor.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub span: Span,
    /// In memory order: the batch row, the output row, the input row.
    pub axes: Vec<Axis>,
    /// Where in `axes` the output row lies.
    pub output_row: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub span: Span,
    pub form: Form,
}

#[derive(Clone, Debug)]
pub enum Form {
    Label(NameId),
    /// NumPy's `...`. The affine notation's becomes a `Row`.
    Ellipsis,
    /// `..name..`
    Row(NameId),
    /// An integer.
    Fixed(usize),
    /// `_`
    Fresh,
    Affine(Box<Affine>),
}

/// `s*o+c`, or with a window `s*o<+c+d*k`.
#[derive(Clone, Debug)]
pub struct Affine {
    pub position: Scaled,
    pub offset: usize,
    pub window: Option<Window>,
}

#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// With no marker, `use_padding` decides.
    pub padding: Option<Padding>,
    pub kernel: Scaled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Padding {
    /// `<`
    Valid,
    /// `=`
    Padded,
}

#[derive(Clone, Copy, Debug)]
pub struct Scaled {
    pub coefficient: Coefficient,
    pub label: NameId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coefficient {
    Number(usize),
    Param(NameId),
}

/// Byte offsets into the spec, which is never too long for 32 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Ast {
    pub fn name(&self, id: NameId) -> &Name {
        &self.names[id.index()]
    }

    /// How a message refers to an operand.
    pub fn operand_name(&self, operand: usize) -> String {
        match self.arrays.get(operand) {
            Some(array) => quoted(&array.name),
            None => format!("operand {operand}"),
        }
    }

    /// The operands' patterns, then the result's.
    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.operands.iter().chain(&self.result)
    }

    pub fn operand_axes(&self) -> impl Iterator<Item = &Axis> {
        self.operands.iter().flat_map(|operand| &operand.axes)
    }

    pub fn result_or_implicit(&self) -> Cow<'_, Pattern> {
        self.result.as_ref().map_or_else(|| Cow::Owned(self.implicit_result()), Cow::Borrowed)
    }

    /// The result that NumPy's rule gives a spec without one: `...` if an operand has it, then
    /// the labels that occur once, sorted.
    pub fn implicit_result(&self) -> Pattern {
        let mut uses = vec![0u32; self.names.len()];
        let mut ellipsis = None;
        for axis in self.operand_axes() {
            match axis.form {
                Form::Label(name) => uses[name.index()] += 1,
                _ => ellipsis = Some(Form::Ellipsis),
            }
        }
        let mut once: Vec<NameId> = self.name_ids().filter(|id| uses[id.index()] == 1).collect();
        once.sort_unstable_by_key(|&id| self.name(id));
        let forms = ellipsis.into_iter().chain(once.into_iter().map(Form::Label));
        Pattern::flat(Span::default(), forms.map(Axis::unwritten).collect())
    }

    pub fn name_ids(&self) -> impl Iterator<Item = NameId> + use<> {
        (0..self.names.len() as u32).map(NameId)
    }
}

impl Name {
    /// In quotes, and short enough for a message.
    pub fn quoted(&self) -> String {
        quoted(&self.to_string())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Name::Number(number) => number.fmt(f),
            Name::Text(text) => text.fmt(f),
        }
    }
}

impl NameId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Pattern {
    /// A pattern with an output row alone.
    pub fn flat(span: Span, axes: Vec<Axis>) -> Pattern {
        Pattern { span, output_row: 0..axes.len(), axes }
    }

    /// The batch, output and input rows.
    pub fn rows(&self) -> [&[Axis]; 3] {
        let Range { start, end } = self.output_row;
        [&self.axes[..start], &self.axes[start..end], &self.axes[end..]]
    }

    /// How many axes are not part of an ellipsis or a row variable.
    pub fn named_rank(&self) -> usize {
        self.axes.iter().filter(|axis| !axis.form.is_variadic()).count()
    }
}

/// The names of the rows, in memory order. Each is also the name of that row's `...`.
pub const ROW_NAMES: [&str; 3] = ["batch", "output", "input"];

impl Axis {
    /// An axis that has no place in the text.
    pub fn unwritten(form: Form) -> Axis {
        Axis { span: Span::default(), form }
    }
}

impl Form {
    /// Whether this stands for any number of axes.
    pub fn is_variadic(&self) -> bool {
        matches!(self, Form::Ellipsis | Form::Row(_))
    }

    /// The named labels that this axis is indexed by.
    pub fn labels(&self) -> impl Iterator<Item = NameId> + use<> {
        let labels = match self {
            Form::Label(name) => [Some(*name), None],
            Form::Affine(affine) => {
                [Some(affine.position.label), affine.window.map(|window| window.kernel.label)]
            }
            _ => [None, None],
        };
        labels.into_iter().flatten()
    }
}

impl Span {
    /// The parser reports an empty rule between two tokens with its ends crossed.
    pub fn new(start: usize, end: usize) -> Span {
        Span { start: start as u32, end: end.max(start) as u32 }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}
