//! The stages of compiling equations, as text.

use std::fmt::{self, Write};

use einsumc_ir::tensor::Program;

use super::{sorted, with_system};
use crate::array::Layout;
use crate::error::Result;
use crate::host::compiling;
use crate::lower;
use crate::options::Options;
use crate::path::{Found, Path};
use crate::pipeline::{self, Source};
use crate::plan::{Plan, Stage};
use crate::syntax::Statements;

/// The inputs of equations, in the order of their first use, and the names that they assign.
#[doc(hidden)]
pub fn equation_names(text: &str) -> Result<(Vec<String>, Vec<String>)> {
    let statements = parse(text)?;
    let inputs = statements.inputs().into_iter().map(|(name, _)| name.to_owned()).collect();
    Ok((inputs, statements.list.iter().map(|statement| statement.name.to_string()).collect()))
}

/// One stage, with no later one run. The arguments are those of [`Options::cached_equations`].
#[doc(hidden)]
pub fn explain_equations(
    text: &str,
    arrays: Vec<(&str, &Layout)>,
    cotangents: Vec<(&str, &Layout)>,
    wanted: Option<&[&str]>,
    options: &Options,
    stage: Stage,
) -> Result<String> {
    if stage == Stage::Ast {
        return Ok(parse(text)?.to_string());
    }
    with_system(text, &sorted(arrays)?, &sorted(cotangents)?, wanted, options, |system| {
        let source = Source::Equations(system);
        Ok(match stage {
            Stage::Path => {
                let (program, found) = pipeline::order_terms(system, options)?;
                paths(&program, found)
            }
            Stage::Dot => Graph(&pipeline::tensor_ir(source, options)?).to_string(),
            Stage::Ir => pipeline::tensor_ir(source, options)?.to_string(),
            _ => Plan::of_source(source, options)?.text(stage)?,
        })
    })
}

fn parse(text: &str) -> Result<Statements> {
    compiling(|| Statements::parse(text)).map_err(|error| error.with_line(text))
}

/// The table of steps of each term, under the arrays that it multiplies.
fn paths(program: &Program, found: Vec<Found>) -> String {
    let names = program.value_names();
    let mut text = String::new();
    for (op, found) in program.ops.iter().filter(|op| !op.inputs.is_empty()).zip(found) {
        let (problem, labels) = lower::problem_of(program, op);
        let spelt = labels.iter().map(|label| program.labels[label.index()].name.clone()).collect();
        let path = Path::new(lower::network(&problem), spelt, found);
        let factors: Vec<_> = op.inputs.iter().map(|it| &*names[it.value.index()]).collect();
        let (result, factors) = (&names[op.result.value.index()], factors.join(" * "));
        writeln!(text, "# a term of {result}: {factors}\n{path}").expect("a string takes any text");
    }
    text
}

/// For Graphviz: a box for each value, and a circle for each op.
struct Graph<'a>(&'a Program);

impl fmt::Display for Graph<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "digraph equations {{")?;
        for (id, (value, name)) in self.0.values.iter().zip(self.0.value_names()).enumerate() {
            writeln!(f, "  v{id} [shape=box, label=\"{name} {:?}\"];", value.shape)?;
        }
        for (number, op) in self.0.ops.iter().enumerate() {
            let scale = if op.coefficient.is_one() {
                String::new()
            } else {
                format!("{} * ", op.coefficient)
            };
            writeln!(f, "  op{number} [label=\"{scale}{}\"];", op.kind().name())?;
            op.inputs.iter().try_for_each(|it| writeln!(f, "  v{} -> op{number};", it.value.0))?;
            writeln!(f, "  op{number} -> v{};", op.result.value.0)?;
        }
        writeln!(f, "}}")
    }
}
