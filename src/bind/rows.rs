//! The lengths of row variables, solved from the operands' ranks.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::bindings::Bindings;
use super::errors::{refuse, wrong_rank};
use crate::error::{Error, ErrorKind, Result, counted, listed};
use crate::syntax::Spec;
use crate::syntax::ast::{Form, NameId, Pattern};

/// How many rank equations the search for coupled lengths may evaluate.
const SEARCH_BUDGET: usize = 1 << 18;

/// The most axes that `rows` may ask for. Nothing else bounds a variable that only the result has.
const MAX_GIVEN_LENGTH: usize = 1 << 16;

/// The length of every row variable, by name. Other names get 0.
pub(super) fn solve(spec: &Spec, shapes: &[&[usize]], bindings: &Bindings) -> Result<Vec<usize>> {
    let ast = spec.ast();
    let ranks = shapes.iter().map(|shape| shape.len());
    let equations = ast.operands.iter().zip(ranks).enumerate().map(|(operand, (pattern, rank))| {
        Equation { operand, rank, named: pattern.named_rank(), variables: variables(pattern) }
    });
    let mut solver =
        Solver { spec, equations: equations.collect(), lengths: given(spec, bindings)? };
    solver.propagate()?;
    let open = solver.open();
    if !open.is_empty() {
        solver.search(&open)?;
    }
    match solver.open()[..] {
        [] => Ok(solver.lengths.into_iter().map(|length| length.unwrap_or(0)).collect()),
        ref open => Err(solver.undetermined(open)),
    }
}

/// The lengths in `rows`, by name.
pub(super) fn given(spec: &Spec, bindings: &Bindings) -> Result<Vec<Option<usize>>> {
    let ast = spec.ast();
    let mut lengths = vec![None; ast.names.len()];
    for name in ast.patterns().flat_map(variables) {
        lengths[name.index()] = bindings.row(ast.name(name));
        if lengths[name.index()] > Some(MAX_GIVEN_LENGTH) {
            let name = ast.name(name).quoted();
            let message = format!("row variable {name} can have at most {MAX_GIVEN_LENGTH} axes");
            return Err(Error::new(ErrorKind::Limit, message));
        }
    }
    Ok(lengths)
}

fn variables(pattern: &Pattern) -> SmallVec<[NameId; 3]> {
    let variable = |form: &Form| if let Form::Row(name) = form { Some(*name) } else { None };
    pattern.axes.iter().filter_map(|axis| variable(&axis.form)).collect()
}

/// `rank = named + the lengths of the variables`
struct Equation {
    operand: usize,
    rank: usize,
    named: usize,
    variables: SmallVec<[NameId; 3]>,
}

impl Equation {
    /// The right-hand side, with unknown lengths as 0.
    fn least_rank(&self, lengths: &[Option<usize>]) -> usize {
        self.named + self.variables.iter().filter_map(|name| lengths[name.index()]).sum::<usize>()
    }

    fn unknowns(&self, lengths: &[Option<usize>]) -> SmallVec<[NameId; 3]> {
        self.variables.iter().copied().filter(|name| lengths[name.index()].is_none()).collect()
    }
}

struct Solver<'a> {
    spec: &'a Spec,
    equations: Vec<Equation>,
    lengths: Vec<Option<usize>>,
}

impl Solver<'_> {
    /// Solves each equation that has one unknown, or no axes left to share out, until none does.
    fn propagate(&mut self) -> Result<()> {
        let mut users = vec![Vec::new(); self.lengths.len()];
        for equation in &self.equations {
            equation.variables.iter().for_each(|name| users[name.index()].push(equation.operand));
        }
        let mut queue: VecDeque<usize> = (0..self.equations.len()).collect();
        while let Some(operand) = queue.pop_front() {
            let equation = &self.equations[operand];
            let unknowns = equation.unknowns(&self.lengths);
            let spare = equation.rank.checked_sub(equation.least_rank(&self.lengths));
            let length = match spare {
                Some(0) => 0,
                Some(_) if unknowns.iter().any(|&name| name != unknowns[0]) => continue,
                Some(spare) if spare.is_multiple_of(unknowns.len()) => spare / unknowns.len(),
                _ => return Err(self.unsatisfied(equation)),
            };
            for name in unknowns {
                self.lengths[name.index()] = Some(length);
                queue.append(&mut std::mem::take(&mut users[name.index()]).into());
            }
        }
        Ok(())
    }

    /// Tries every assignment of the `open` variables, if there are few, and keeps the lengths
    /// that all solutions agree on. This settles systems such as `a + b = 3`, `a + a + b = 5`.
    fn search(&mut self, open: &[NameId]) -> Result<()> {
        let is_coupled = |equation: &&Equation| !equation.unknowns(&self.lengths).is_empty();
        let coupled: Vec<&Equation> = self.equations.iter().filter(is_coupled).collect();
        let Some(base) = coupled.iter().map(|equation| equation.rank + 1).max() else {
            return Ok(());
        };
        let assignments = base.saturating_pow(open.len() as u32);
        if assignments.saturating_mul(coupled.len()) > SEARCH_BUDGET {
            return Ok(());
        }
        let mut trial = self.lengths.clone();
        let mut agreed: Option<Vec<Option<usize>>> = None;
        for mut digits in 0..assignments {
            for name in open {
                trial[name.index()] = Some(digits % base);
                digits /= base;
            }
            if coupled.iter().all(|equation| equation.least_rank(&trial) == equation.rank) {
                let solution = open.iter().map(|name| trial[name.index()]);
                let agreed = agreed.get_or_insert_with(|| solution.clone().collect());
                for (kept, length) in agreed.iter_mut().zip(solution) {
                    kept.take_if(|kept| Some(*kept) != length);
                }
            }
        }
        let Some(agreed) = agreed else {
            let message = format!("no lengths of {} fit the operands' ranks", self.quoted(open));
            return Err(self.blame(open[0], message));
        };
        for (name, length) in open.iter().zip(agreed) {
            self.lengths[name.index()] = length;
        }
        Ok(())
    }

    /// The row variables with no length yet.
    fn open(&self) -> Vec<NameId> {
        let all = self.spec.ast().patterns().flat_map(variables);
        let mut open: Vec<NameId> =
            all.filter(|name| self.lengths[name.index()].is_none()).collect();
        open.sort_unstable_by_key(|name| name.0);
        open.dedup();
        open
    }

    fn unsatisfied(&self, equation: &Equation) -> Error {
        let ast = self.spec.ast();
        let least = equation.least_rank(&self.lengths);
        let unknowns = equation.unknowns(&self.lengths);
        let mut needed = match unknowns[..] {
            [] => least.to_string(),
            _ if equation.rank < least => format!("at least {least}"),
            [name, ..] => {
                let (times, name) = (unknowns.len(), ast.name(name).quoted());
                let others = if least > 0 { format!(", plus {least}") } else { String::new() };
                format!("{times} times the length of {name}{others}")
            }
        };
        let known: Vec<String> = (equation.variables.iter())
            .filter_map(|&name| {
                let length = counted(self.lengths[name.index()]?, "axis", "axes");
                Some(format!("{} has {length}", ast.name(name).quoted()))
            })
            .collect();
        if !known.is_empty() {
            needed += &format!(", since row variable {}", listed(&known, "and"));
        }
        wrong_rank(self.spec, equation.operand, equation.rank, &needed)
    }

    fn undetermined(&self, open: &[NameId]) -> Error {
        let message = format!("the ranks do not settle the length of {}", self.quoted(open));
        let first = self.spec.ast().name(open[0]).quoted();
        let help = format!("give the number of axes of {first} in `rows`");
        self.blame(open[0], message).with_help(help)
    }

    fn quoted(&self, names: &[NameId]) -> String {
        let noun = if names.len() == 1 { "row variable" } else { "row variables" };
        let names: Vec<String> =
            names.iter().map(|&id| self.spec.ast().name(id).quoted()).collect();
        format!("{noun} {}", listed(&names, "and"))
    }

    fn blame(&self, variable: NameId, message: String) -> Error {
        let mut axes = self.spec.ast().patterns().flat_map(|pattern| &pattern.axes);
        let axis = axes.find(|axis| matches!(axis.form, Form::Row(name) if name == variable));
        refuse(self.spec, ErrorKind::Shape, axis.map(|axis| axis.span).unwrap_or_default(), message)
    }
}
