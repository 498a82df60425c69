//! The text as the grammar sees it, before names are looked up.

use std::borrow::Cow;
use std::ops::Range;

use crate::tensor::{Coefficient, Home, Load, OpKind};

pub(super) struct Spanned<T> {
    pub span: Range<usize>,
    pub item: T,
}

pub(super) type Name<'a> = Spanned<Cow<'a, str>>;

pub(super) struct File<'a> {
    pub arithmetic: Name<'a>,
    pub semiring: Option<Name<'a>>,
    pub update: Option<Name<'a>>,
    pub labels: Vec<(Name<'a>, usize)>,
    pub values: Vec<Declaration<'a>>,
    pub stages: Vec<Spanned<Stage<'a>>>,
}

pub(super) struct Declaration<'a> {
    pub tensor: Tensor<'a>,
    /// Every input and output has position 0 here.
    pub home: Home,
}

pub(super) struct Tensor<'a> {
    pub name: Name<'a>,
    pub dtype: Name<'a>,
    pub shape: Vec<usize>,
    pub strides: Option<Vec<isize>>,
}

/// A region, or with no blocks one op.
pub(super) struct Stage<'a> {
    pub blocks: Vec<(Name<'a>, usize)>,
    pub ops: Vec<Spanned<Op<'a>>>,
}

pub(super) struct Op<'a> {
    pub result: Access<'a>,
    pub accumulates: bool,
    pub coefficient: Coefficient,
    pub kind: OpKind,
    pub inputs: Vec<Access<'a>>,
    pub summed: Vec<Name<'a>>,
}

pub(super) struct Access<'a> {
    pub value: Name<'a>,
    pub indices: Vec<Index<'a>>,
    pub load: Load,
}

pub(super) struct Index<'a> {
    pub terms: Vec<(usize, Name<'a>)>,
    pub offset: isize,
    pub padded: bool,
}
