//! What the grammar's actions call to assemble an [`Ast`].

use std::mem;

use num_complex::Complex64;
use rustc_hash::FxHashMap;

use crate::ast::{
    Array, Ast, Axis, Form, Name, NameId, NumberKind, Pattern, ROW_NAMES, Span, Term,
};
use crate::limits::{MAX_OPERANDS, MAX_STATEMENTS, MAX_TERMS};
use crate::notation::Notation;

#[derive(Default)]
pub(crate) struct Builder<'text> {
    ids: FxHashMap<Key<'text>, NameId>,
    names: Vec<Name>,
    operands: Vec<Pattern>,
    groups: Vec<Vec<Member>>,
    /// Of equations: each finished statement's name, tree and terms.
    pub statements: Vec<(&'text str, Ast, Vec<Term>)>,
    term_count: usize,
}

/// `name[axes]`
pub(crate) struct Indexed<'text> {
    pub name: &'text str,
    pub pattern: Pattern,
    pub conjugate: bool,
}

pub(crate) enum Factor<'text> {
    Minus,
    Integer(usize),
    Decimal(&'text str),
    Array(Indexed<'text>),
}

/// A [`Name`] that borrows its text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key<'text> {
    Number(u32),
    Text(&'text str),
}

#[derive(Clone, Copy)]
pub(crate) enum Member {
    Operand(usize),
    Group(usize),
}

/// Why text that follows the grammar was refused during the parse.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    HugeNumber(Span),
    HugeLabel(Span),
    TooManyOperands(Span),
    TooDeep(Span),
    TooManyStatements(Span),
    TooManyTerms(Span),
    UnknownFunction(Span),
    HugeCoefficient(Span),
}

impl<'text> Builder<'text> {
    pub fn name(&mut self, text: &'text str) -> NameId {
        self.intern(Key::Text(text))
    }

    pub fn number(&mut self, number: usize, span: Span) -> Result<NameId, Fault> {
        let number = u32::try_from(number).map_err(|_| Fault::HugeLabel(span))?;
        Ok(self.intern(Key::Number(number)))
    }

    /// Puts the rows of an affine pattern in memory order, and names each `...` after its row.
    pub fn pattern(
        &mut self,
        span: Span,
        batch: Option<Vec<Axis>>,
        input: Option<Vec<Axis>>,
        output: Vec<Axis>,
    ) -> Pattern {
        let mut rows = [batch.unwrap_or_default(), output, input.unwrap_or_default()];
        for (row, name) in rows.iter_mut().zip(ROW_NAMES) {
            if let Some(axis) = row.iter_mut().find(|axis| matches!(axis.form, Form::Ellipsis)) {
                axis.form = Form::Row(self.name(name));
            }
        }
        let output_row = rows[0].len()..rows[0].len() + rows[1].len();
        Pattern { span, axes: rows.into_iter().flatten().collect(), output_row }
    }

    pub fn operand(&mut self, pattern: Pattern) -> Result<Member, Fault> {
        if self.operands.len() == MAX_OPERANDS {
            return Err(Fault::TooManyOperands(pattern.span));
        }
        self.operands.push(pattern);
        Ok(Member::Operand(self.operands.len() - 1))
    }

    pub fn group(&mut self, members: Vec<Member>) -> Member {
        if let [only] = members[..] {
            return only;
        }
        self.groups.push(members);
        Member::Group(self.groups.len() - 1)
    }

    /// Ends a statement. Its labels are its own, so the next one starts with no names.
    pub fn statement(
        &mut self,
        target: Indexed<'text>,
        products: Vec<(Span, Vec<Factor<'text>>)>,
    ) -> Result<(), Fault> {
        if self.statements.len() == MAX_STATEMENTS {
            return Err(Fault::TooManyStatements(target.pattern.span));
        }
        let mut arrays = Vec::new();
        let term = |(span, factors)| self.term(span, factors, &mut arrays);
        let terms = products.into_iter().map(term).collect::<Result<_, _>>()?;
        let ast = Ast { arrays, ..self.finish(Notation::AffineWords, Some(target.pattern)) };
        self.statements.push((target.name, ast, terms));
        Ok(())
    }

    fn term(
        &mut self,
        span: Span,
        factors: Vec<Factor<'text>>,
        arrays: &mut Vec<Array>,
    ) -> Result<Term, Fault> {
        self.term_count += 1;
        if self.term_count > MAX_TERMS {
            return Err(Fault::TooManyTerms(span));
        }
        let (mut coefficient, mut kind, first) = (Complex64::ONE, None, arrays.len());
        let read = |text: &str| text.parse::<f64>().expect("the lexer took a number");
        for factor in factors {
            let (number, written) = match factor {
                Factor::Array(Indexed { name, pattern, conjugate }) => {
                    self.operand(pattern)?;
                    arrays.push(Array { name: name.into(), conjugate });
                    continue;
                }
                Factor::Minus => ((-1.0).into(), NumberKind::Integer),
                Factor::Integer(number) => ((number as f64).into(), NumberKind::Integer),
                Factor::Decimal(text) => match text.strip_suffix(['j', 'J']) {
                    Some(text) => (Complex64::new(0.0, read(text)), NumberKind::Complex),
                    None => (read(text).into(), NumberKind::Real),
                },
            };
            // Adding zero leaves no negative zero as an imaginary part.
            coefficient = coefficient * number + Complex64::ZERO;
            kind = kind.max(Some(written));
        }
        if !coefficient.is_finite() {
            return Err(Fault::HugeCoefficient(span));
        }
        Ok(Term { span, coefficient, kind, operands: first..arrays.len() })
    }

    pub fn finish(&mut self, notation: Notation, result: Option<Pattern>) -> Ast {
        let number = |member: &Member| match *member {
            Member::Operand(operand) => operand,
            Member::Group(group) => self.operands.len() + group,
        };
        let groups = self.groups.iter().map(|group| group.iter().map(number).collect()).collect();
        self.ids = FxHashMap::default();
        let (names, operands) = (mem::take(&mut self.names), mem::take(&mut self.operands));
        Ast { notation, names, operands, result, groups, arrays: Vec::new() }
    }

    fn intern(&mut self, key: Key<'text>) -> NameId {
        *self.ids.entry(key).or_insert_with(|| {
            self.names.push(match key {
                Key::Number(number) => Name::Number(number),
                Key::Text(text) => Name::Text(text.into()),
            });
            NameId(self.names.len() as u32 - 1)
        })
    }
}
