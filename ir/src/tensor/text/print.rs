//! A program to its text.

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};

use super::token::Spelled;
use super::{UPDATES, version};
use crate::tensor::{
    Access, Block, Home, Index, Label, Load, Op, Program, Update, Value, row_major_strides,
};

const LABELS_A_LINE: usize = 8;

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let printer = Printer::new(self);
        printer.header(f)?;
        writeln!(f)?;
        printer.declarations(f)?;
        writeln!(f)?;
        printer.stages(f)
    }
}

impl Program {
    /// By value: its own name if the text can spell that, or else one from its home. All differ.
    pub fn value_names(&self) -> Vec<String> {
        let is_spelt =
            |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '\u{c0}'..='\u{d7ff}');
        let own = |value: &Value| value.name.clone().filter(|name| name.chars().all(is_spelt));
        let mut taken: HashSet<String> = self.values.iter().flat_map(own).collect();
        let mut unclaimed = taken.clone();
        let name = |(value, default): (&Value, String)| {
            let mut name = own(value).unwrap_or(default);
            if value.name.as_ref() != Some(&name) || !unclaimed.remove(&name) {
                while !taken.insert(name.clone()) {
                    name.push('_');
                }
            }
            name
        };
        self.values.iter().zip(default_names(self)).map(name).collect()
    }
}

pub(super) fn default_names(program: &Program) -> Vec<String> {
    let (mut intermediates, outputs) = (0.., program.outputs().count());
    let names = program.values.iter().map(|value| match value.home {
        Home::Input { position, .. } => format!("in{position}"),
        Home::Arena { .. } => format!("t{}", intermediates.next().unwrap_or(usize::MAX)),
        Home::Output { .. } if outputs == 1 => "out".to_owned(),
        Home::Output { position } => format!("out{position}"),
    });
    names.collect()
}

struct Printer<'a> {
    program: &'a Program,
    version: usize,
    /// By value.
    names: Vec<String>,
}

impl<'a> Printer<'a> {
    fn new(program: &'a Program) -> Printer<'a> {
        let version = version::earliest(program);
        let names = if version == 1 { default_names(program) } else { program.value_names() };
        Printer { program, version, names }
    }

    fn header(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Program { arithmetic, semiring, update, labels, .. } = self.program;
        writeln!(f, "einsumc-ir {}\narithmetic {arithmetic}\nsemiring {semiring}", self.version)?;
        if let Some((_, name)) = UPDATES.iter().find(|(u, _)| u == update && *u != Update::Assign) {
            writeln!(f, "update {name}")?;
        }
        for line in labels.chunks(LABELS_A_LINE) {
            let sizes =
                list(line, |label, f| write!(f, "{} = {}", Spelled(&label.name), label.extent));
            writeln!(f, "labels {sizes}")?;
        }
        Ok(())
    }

    fn declarations(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (value, name) in self.program.values.iter().zip(&self.names) {
            let keyword = match value.home {
                Home::Input { .. } => "input",
                Home::Arena { .. } => "arena",
                Home::Output { .. } => "output",
            };
            write!(f, "{keyword} %{name}: {}[{}]", value.dtype, list(&value.shape, Display::fmt))?;
            if value.strides != row_major_strides(&value.shape) {
                write!(f, " strides [{}]", list(&value.strides, Display::fmt))?;
            }
            match value.home {
                Home::Input { conjugate: true, .. } => writeln!(f, " conjugate")?,
                Home::Arena { offset } => writeln!(f, " offset {offset}")?,
                _ => writeln!(f)?,
            }
        }
        Ok(())
    }

    fn stages(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (ops, region) in self.program.stages() {
            let Some(region) = region else {
                self.op(&self.program.ops[ops.start], f)?;
                continue;
            };
            let blocks = list(&region.blocks, |&Block { label, length }, f| {
                write!(f, "{} step {length}", self.label(label))
            });
            writeln!(f, "for {blocks} {{")?;
            for op in &self.program.ops[ops] {
                f.write_str("  ")?;
                self.op(op, f)?;
            }
            writeln!(f, "}}")?;
        }
        Ok(())
    }

    fn op(&self, op: &Op, f: &mut Formatter<'_>) -> fmt::Result {
        self.access(&op.result, f)?;
        f.write_str(if op.accumulates { " += " } else { " = " })?;
        if !op.coefficient.is_one() {
            write!(f, "{} * ", op.coefficient)?;
        }
        f.write_str(op.kind().name())?;
        if !op.inputs.is_empty() {
            write!(f, " {}", list(&op.inputs, |input, f| self.access(input, f)))?;
        }
        let summed = op.summed_labels();
        if !summed.is_empty() {
            write!(f, " over {}", list(&summed, |&label, f| self.label(label).fmt(f)))?;
        }
        writeln!(f)
    }

    fn access(&self, access: &Access, f: &mut Formatter<'_>) -> fmt::Result {
        let indices = list(&access.indices, |index, f| self.index(index, f));
        let name = &self.names[access.value.index()];
        match access.load {
            Load::Plain => write!(f, "%{name}[{indices}]"),
            Load::Conjugate => write!(f, "conj(%{name}[{indices}])"),
            Load::RealPart => write!(f, "real(%{name}[{indices}])"),
        }
    }

    fn index(&self, index: &Index, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(if index.padded { "pad(" } else { "" })?;
        for (number, term) in index.terms.iter().enumerate() {
            f.write_str(if number > 0 { " + " } else { "" })?;
            if term.coefficient != 1 {
                write!(f, "{}*", term.coefficient)?;
            }
            self.label(term.label).fmt(f)?;
        }
        match index.offset {
            offset if index.terms.is_empty() => write!(f, "{offset}")?,
            offset @ ..=-1 => write!(f, " - {}", offset.unsigned_abs())?,
            offset @ 1.. => write!(f, " + {offset}")?,
            _ => {}
        }
        f.write_str(if index.padded { ")" } else { "" })
    }

    fn label(&self, label: Label) -> Spelled<'a> {
        Spelled(&self.program.labels[label.index()].name)
    }
}

/// Items separated by commas.
fn list<T>(items: &[T], write: impl Fn(&T, &mut Formatter<'_>) -> fmt::Result) -> impl Display {
    fmt::from_fn(move |f| {
        items.iter().enumerate().try_for_each(|(number, item)| {
            f.write_str(if number > 0 { ", " } else { "" })?;
            write(item, f)
        })
    })
}
