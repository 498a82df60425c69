//! Parsed equations, and the rules about their names.

use std::fmt::{self, Write};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::ast::{Pattern, Span, Term};
use super::dump::Dump;
use super::parse::parse_equations;
use super::spec::Spec;
use crate::error::{Error, ErrorKind, Result, quoted};

/// Equations in which each name is assigned once, before its uses.
pub(crate) struct Statements {
    pub text: Arc<str>,
    pub list: Vec<Statement>,
}

pub(crate) struct Statement {
    pub name: Box<str>,
    /// The factors of all terms as operands, and the left side as the result.
    pub spec: Spec,
    pub terms: Vec<Term>,
}

impl Statements {
    pub fn parse(text: &str) -> Result<Statements> {
        let (parsed, text) = (parse_equations(text)?, Arc::<str>::from(text));
        let statement = |(name, ast, terms): (&str, _, _)| Statement {
            name: name.into(),
            spec: Spec::of_statement(Arc::clone(&text), ast),
            terms,
        };
        let statements = Statements { list: parsed.into_iter().map(statement).collect(), text };
        statements.check_names()?;
        Ok(statements)
    }

    /// The names that are never assigned, each with its first use, in the order of those.
    pub fn inputs(&self) -> Vec<(&str, Span)> {
        let mut known: FxHashSet<&str> = self.list.iter().map(|it| &*it.name).collect();
        let uses = self.list.iter().flat_map(Statement::factors);
        uses.filter(|(name, _)| known.insert(name)).map(|(name, it)| (name, it.span)).collect()
    }

    fn check_names(&self) -> Result<()> {
        let refuse = |name, fault: &str, other: Span, span: Span| {
            let error = Error::new(ErrorKind::Syntax, format!("{} {fault}", quoted(name)));
            Err(error.between(&self.text, other.range(), span.range()))
        };
        // Where each name first stands, and whether it is assigned there.
        let mut seen = FxHashMap::<&str, (Span, bool)>::default();
        for statement in &self.list {
            for (name, pattern) in statement.factors() {
                seen.entry(name).or_insert((pattern.span, false));
            }
            let (name, span) = (&*statement.name, statement.target().span);
            match seen.insert(name, (span, true)) {
                Some((first, true)) => return refuse(name, "is assigned twice", first, span),
                Some((used, false)) => {
                    return refuse(name, "is used before it is assigned", span, used);
                }
                None => {}
            }
        }
        Ok(())
    }
}

impl Statement {
    pub fn target(&self) -> &Pattern {
        self.spec.ast().result.as_ref().expect("a statement has a left side")
    }

    /// The name and the axes of each.
    pub fn factors(&self) -> impl Iterator<Item = (&str, &Pattern)> {
        let ast = self.spec.ast();
        ast.arrays.iter().map(|array| &*array.name).zip(&ast.operands)
    }
}

/// The syntax tree, for people to read.
impl fmt::Display for Statements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for statement in &self.list {
            let ast = statement.spec.ast();
            let axes = |f: &mut fmt::Formatter<'_>, pattern: &Pattern, indent: usize| {
                let mut axes = String::new();
                Dump(ast).axes(&mut axes, pattern)?;
                axes.lines().try_for_each(|line| writeln!(f, "{:indent$}{line}", ""))
            };
            writeln!(f, "statement {} @ {:?}", statement.name, statement.target().span.range())?;
            axes(f, statement.target(), 0)?;
            for term in &statement.terms {
                let coefficient = einsumc_ir::tensor::Coefficient(term.coefficient);
                writeln!(f, "  term, times {coefficient} @ {:?}", term.span.range())?;
                for operand in term.operands.clone() {
                    let array = &ast.arrays[operand];
                    write!(f, "    factor {}", array.name)?;
                    f.write_str(if array.conjugate { ", conjugated" } else { "" })?;
                    f.write_char('\n')?;
                    axes(f, &ast.operands[operand], 4)?;
                }
            }
        }
        Ok(())
    }
}
