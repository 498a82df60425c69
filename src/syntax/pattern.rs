//! One pattern of the affine notation, parsed alone.

use std::fmt;
use std::str::FromStr;

use super::ast::{self, Affine, Ast, Form, Padding, Scaled, Window};
use super::{dump, parse, print};
use crate::error::{Error, Result};

/// The axes of one tensor in the affine notation: `batch | input -> output`.
///
/// ```
/// use einsumc::{Coefficient, Pattern, PatternAxis};
///
/// let pattern = Pattern::parse("b | i, j -> 2*i+1")?;
/// assert_eq!(pattern.axes(), ["b", "2*i+1", "i", "j"]);
/// assert_eq!(pattern.batch(), [PatternAxis::Label("b".into())]);
///
/// let odd = PatternAxis::Strided { stride: Coefficient::Number(2), label: "i".into(), offset: 1 };
/// assert_eq!(pattern.output(), [odd]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Debug)]
pub struct Pattern {
    text: Box<str>,
    ast: Ast,
}

/// One entry in a row of a [`Pattern`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PatternAxis {
    /// `i`
    Label(String),
    /// `3`: one position.
    Fixed(usize),
    /// `_`: a label that nothing else has.
    Fresh,
    /// `..name..`: any number of axes. A `...` has the name of its row: `batch`, `input` or `output`.
    RowVariable(String),
    /// `stride*label+offset`
    Strided {
        /// The step along the axis for each position of the label.
        stride: Coefficient,
        /// The label.
        label: String,
        /// Zero if none is written.
        offset: usize,
    },
    /// `stride*label<+offset+dilation*kernel`, or the same with `=` or no marker in place of `<`.
    Window {
        /// The step from one window to the next: 1 if none is written.
        stride: Coefficient,
        /// The label that counts the windows.
        label: String,
        /// True for `=`, false for `<`, and `None` without a marker.
        is_padded: Option<bool>,
        /// Zero if none is written.
        offset: usize,
        /// The step inside a window: 1 if none is written.
        dilation: Coefficient,
        /// The label that counts the positions inside a window.
        kernel: String,
    },
}

/// A stride or a dilation in a [`PatternAxis`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Coefficient {
    /// A positive integer.
    Number(usize),
    /// A name, which [`Options::param`](crate::Options::param) gives a value.
    Param(String),
}

impl Pattern {
    /// Parses a pattern, which has no `;` and no `=>`.
    ///
    /// # Errors
    ///
    /// As for [`Spec::parse`](crate::Spec::parse).
    pub fn parse(text: &str) -> Result<Pattern> {
        let ast = parse::parse_pattern(text)?;
        Ok(Pattern { text: text.into(), ast })
    }

    /// Each axis or row variable as text, in memory order: batch, output, input.
    pub fn axes(&self) -> Vec<String> {
        print::axes(&self.ast, self.tree())
    }

    /// The row before `|`.
    pub fn batch(&self) -> Vec<PatternAxis> {
        self.row(0)
    }

    /// The row before `->`.
    pub fn input(&self) -> Vec<PatternAxis> {
        self.row(2)
    }

    /// The last row, which is all of a pattern with neither `|` nor `->`.
    pub fn output(&self) -> Vec<PatternAxis> {
        self.row(1)
    }

    /// The syntax tree, for people to read. Its layout may change between versions.
    pub fn syntax_tree(&self) -> String {
        dump::Dump(&self.ast).to_string()
    }

    fn tree(&self) -> &ast::Pattern {
        self.ast.result.as_ref().expect("a lone pattern is parsed as a result")
    }

    /// Rows are numbered in memory order.
    fn row(&self, number: usize) -> Vec<PatternAxis> {
        let axes = self.tree().rows()[number].iter();
        axes.map(|axis| PatternAxis::new(&self.ast, &axis.form)).collect()
    }
}

impl PatternAxis {
    fn new(ast: &Ast, form: &Form) -> PatternAxis {
        let name = |id| ast.name(id).to_string();
        let coefficient = |scaled: Scaled| match scaled.coefficient {
            ast::Coefficient::Number(number) => Coefficient::Number(number),
            ast::Coefficient::Param(id) => Coefficient::Param(name(id)),
        };
        match form {
            Form::Label(id) => PatternAxis::Label(name(*id)),
            Form::Row(id) => PatternAxis::RowVariable(name(*id)),
            Form::Fixed(position) => PatternAxis::Fixed(*position),
            Form::Fresh => PatternAxis::Fresh,
            Form::Ellipsis => unreachable!("the parser names an affine ellipsis after its row"),
            Form::Affine(affine) => {
                let Affine { position, offset, window } = **affine;
                let (stride, label) = (coefficient(position), name(position.label));
                let Some(Window { padding, kernel }) = window else {
                    return PatternAxis::Strided { stride, label, offset };
                };
                let is_padded = padding.map(|padding| padding == Padding::Padded);
                let (dilation, kernel) = (coefficient(kernel), name(kernel.label));
                PatternAxis::Window { stride, label, is_padded, offset, dilation, kernel }
            }
        }
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Pattern> {
        Pattern::parse(text)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}
