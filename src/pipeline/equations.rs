//! Equations with their arrays' layouts: names looked up, types settled, and one program made.

use einsumc_ir::tensor::{Coefficient, Home, Program, Value, ValueId};
use einsumc_ir::{DType, Kind, Semiring, kind_of};
use rustc_hash::{FxHashMap, FxHashSet};

use super::derivative::{check_shape, gradient_type};
use super::types::{arithmetic, input_signature};
use crate::array::Layout;
use crate::bind::{bind_equations, casts_safely, promote};
use crate::error::{Error, ErrorKind, Result, listed, quoted};
use crate::lower::{self, InputSignature, Variable};
use crate::options::{Choices, Options};
use crate::path::Optimize;
use crate::syntax::Statements;
use crate::syntax::ast::{NumberKind, Span};

/// What the name of a gradient's output starts with.
pub(crate) const GRADIENT_PREFIX: &str = "grad_";

/// Layouts by name, sorted by that, so that the order of a caller's arrays changes nothing.
pub(crate) type Named<'a> = [(&'a str, &'a Layout)];

pub(crate) struct System {
    /// One op for each term.
    pub program: Program,
    /// One for each output of the program, or none if the outputs themselves are wanted.
    cotangents: Vec<InputSignature>,
    variables: Vec<Variable>,
}

impl System {
    /// The program takes all the `arrays`, read or not, and then the `cotangents`. Without those,
    /// `wanted` names outputs; with them, the inputs to differentiate by. `None` is all.
    pub fn new(
        statements: &Statements,
        arrays: &Named<'_>,
        cotangents: &Named<'_>,
        wanted: Option<&[&str]>,
        options: &Options,
    ) -> Result<System> {
        let choices = options.choices();
        check_options(choices)?;
        let inputs = find_inputs(statements, arrays)?;
        let input_names: Vec<_> = inputs.iter().map(|&at| arrays[at].0).collect();
        let assigned: Vec<_> = statements.list.iter().map(|statement| &*statement.name).collect();
        let seeded: Vec<_> = cotangents.iter().map(|&(name, _)| name).collect();
        let (outputs, variables) = match cotangents {
            [] => (select(wanted, &assigned, "assign")?, Vec::new()),
            _ => (
                select(Some(&seeded), &assigned, "assign")?,
                select(wanted, &input_names, "take as an input")?,
            ),
        };

        let read = inputs.iter().map(|&at| arrays[at]);
        let shapes = read.clone().map(|(name, layout)| (name, layout.shape().to_vec())).collect();
        let problems = bind_equations(statements, shapes, &choices.bindings)?;
        let dtype = settle(statements, read.chain(cotangents.iter().copied()), choices)?;
        let types = [dtype, arithmetic(dtype, choices.precision)];
        let is_assigned: FxHashSet<_> = assigned.into_iter().collect();
        let value = |(position, &(name, layout)): (usize, &(&str, &Layout))| Value {
            name: (!is_assigned.contains(name)).then(|| name.to_owned()),
            ..input_signature(layout).to_value(position, layout.shape())
        };
        let values = arrays.iter().enumerate().map(value).collect();
        let program = lower::equations(statements, &problems, values, &outputs, types);

        for (&(name, cotangent), output) in cotangents.iter().zip(program.outputs()) {
            let what = format!("the cotangent of {}", quoted(name));
            check_shape(&what, cotangent.shape(), &quoted(name), &output.shape)?;
        }
        let variable = |name: &str| {
            let at = arrays.partition_point(|array| array.0 < name);
            let dtype = gradient_type(arrays[at].1.dtype(), dtype, choices.dtype.is_none());
            Variable { input: ValueId(at as u32), dtype, name: format!("{GRADIENT_PREFIX}{name}") }
        };
        let variables = variables.into_iter().map(variable).collect();
        let cotangents = cotangents.iter().map(|(_, layout)| input_signature(layout)).collect();
        Ok(System { program, cotangents, variables })
    }

    pub(super) fn has_gradients(&self) -> bool {
        !self.cotangents.is_empty()
    }

    /// Takes the system's program, after any rewrite that keeps its inputs and outputs.
    pub(super) fn differentiate(&self, program: Program) -> Program {
        let values = (0..).map(ValueId).zip(&program.values);
        let seeds = values.filter_map(|(id, value)| match value.home {
            Home::Output { position } => Some((id, self.cotangents[position].clone())),
            _ => None,
        });
        let seeds: Vec<_> = seeds.collect();
        lower::reverse(program, &seeds, &self.variables, false)
    }
}

fn check_options(choices: &Choices) -> Result<()> {
    let message = match (choices.semiring, &choices.optimize) {
        (Semiring::SumProduct, Optimize::Steps(_) | Optimize::Path(_)) => {
            "a path fits one einsum, and equations have one for each term; name a search".to_owned()
        }
        (Semiring::SumProduct, _) => return Ok(()),
        (other, _) => format!("equations need sum-product, not {other}"),
    };
    Err(Error::new(ErrorKind::Option, message))
}

/// Where among the arrays each input is.
fn find_inputs(statements: &Statements, arrays: &Named<'_>) -> Result<Vec<usize>> {
    let inputs = statements.inputs();
    let find = |&(name, span): &(&str, Span)| {
        arrays.binary_search_by_key(&name, |array| array.0).map_err(|_| {
            let message = format!("{} is not assigned, and no array has that name", quoted(name));
            // Only these can be what was meant, and a caller may have left any of them out.
            let read: FxHashSet<_> = inputs.iter().map(|input| input.0).collect();
            let unread = arrays.iter().filter(|array| !read.contains(array.0));
            let names: Vec<_> = unread.map(|array| quoted(array.0)).collect();
            let help =
                (!names.is_empty()).then(|| format!("nothing reads {}", listed(&names, "or")));
            Error::new(ErrorKind::Shape, message).at(&statements.text, span.range()).with_help(help)
        })
    };
    inputs.iter().map(find).collect()
}

/// The `wanted` names, each once, or all the `known` ones.
fn select<'a>(wanted: Option<&[&'a str]>, known: &[&'a str], role: &str) -> Result<Vec<&'a str>> {
    let mut is_unclaimed: FxHashMap<&str, bool> = known.iter().map(|&name| (name, true)).collect();
    let mut selected = Vec::new();
    for &name in wanted.unwrap_or(known) {
        let Some(is_new) = is_unclaimed.get_mut(name).map(std::mem::take) else {
            let names: Vec<_> = known.iter().map(|name| quoted(name)).collect();
            let help =
                (!names.is_empty()).then(|| format!("they {role} {}", listed(&names, "and")));
            let message = format!("{} is not a name that the equations {role}", quoted(name));
            return Err(Error::new(ErrorKind::Option, message).with_help(help));
        };
        selected.extend(is_new.then_some(name));
    }
    if selected.is_empty() {
        return Err(Error::new(ErrorKind::Option, "no result is asked for"));
    }
    Ok(selected)
}

/// The one type of all results. As in NumPy, a number widens it only if it is of a higher kind.
fn settle<'a>(
    statements: &Statements,
    mut arrays: impl Iterator<Item = (&'a str, &'a Layout)> + Clone,
    choices: &Choices,
) -> Result<DType> {
    let terms = || statements.list.iter().flat_map(|statement| &statement.terms);
    let held = promote(arrays.clone().map(|(_, layout)| layout.dtype()));
    let written = terms().filter_map(|term| term.kind).max();
    let dtype = choices.dtype.unwrap_or(match (written, kind_of(held)) {
        (Some(NumberKind::Complex), Kind::Float | Kind::Complex) => {
            promote([held, DType::Complex64])
        }
        (Some(NumberKind::Complex), _) => DType::Complex128,
        (Some(NumberKind::Real), Kind::Bool | Kind::Unsigned | Kind::Signed) => DType::F64,
        (Some(NumberKind::Integer), Kind::Bool) => DType::I64,
        _ => held,
    });
    if let Some((name, layout)) = arrays.find(|(_, layout)| !casts_safely(layout.dtype(), dtype)) {
        let (name, own) = (quoted(name), layout.dtype());
        let message = format!("{name} is {own}, which does not cast safely to {dtype}");
        return Err(Error::new(ErrorKind::Type, message));
    }
    match terms().find(|term| !Coefficient(term.coefficient).suits(dtype)) {
        Some(term) => {
            let message = format!("{dtype} cannot be scaled by {}", Coefficient(term.coefficient));
            let error =
                Error::new(ErrorKind::Type, message).at(&statements.text, term.span.range());
            let is_whole = term.kind == Some(NumberKind::Integer) && dtype != DType::Bool;
            let help = "a written integer is exact only below 2^53; pass a larger one as an array";
            Err(error.with_help(is_whole.then(|| help.to_owned())))
        }
        None => Ok(dtype),
    }
}
