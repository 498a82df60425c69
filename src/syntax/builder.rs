//! What the grammar's actions call to assemble an [`Ast`].

use rustc_hash::FxHashMap;

use super::ast::{Ast, Axis, Form, Name, NameId, Pattern, ROW_NAMES, Span};
use super::{MAX_OPERANDS, Notation};

#[derive(Default)]
pub(crate) struct Builder<'text> {
    ids: FxHashMap<Key<'text>, NameId>,
    names: Vec<Name>,
    operands: Vec<Pattern>,
    groups: Vec<Vec<Member>>,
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

    pub fn finish(self, notation: Notation, result: Option<Pattern>) -> Ast {
        let number = |member: &Member| match *member {
            Member::Operand(operand) => operand,
            Member::Group(group) => self.operands.len() + group,
        };
        let groups = self.groups.iter().map(|group| group.iter().map(number).collect()).collect();
        Ast { notation, names: self.names, operands: self.operands, result, groups }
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
