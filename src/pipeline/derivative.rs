//! Which derivative of an einsum is asked for, and the program that this makes of it.

use einsumc_ir::tensor::{Home, Program, ValueId};
use einsumc_ir::{DType, Kind, Semiring, kind_of};

use super::types::{arithmetic_of, input_signature, signature_of};
use crate::array::{Brief, Layout};
use crate::bind::Problem;
use crate::error::{Error, ErrorKind, Result, counted};
use crate::lower::{self, Variable};
use crate::options::Options;

/// What a derivative takes after the operands, which are its seeds, and what it gives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    /// From no seed, the value.
    Value,
    /// From a tangent of each variable, the result's tangent.
    Forward,
    /// From the result's cotangent, that of each variable.
    Reverse,
    /// The value, then what `Reverse` gives.
    ValueAndReverse,
    /// From no seed, the value and then every intermediate, all in the arithmetic type.
    Steps,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Derivative {
    pub mode: Mode,
    /// The positions of the operands that are no variables, sorted.
    pub held: Vec<usize>,
    /// The type of the value, which holds every input.
    pub dtype: DType,
    /// Whether the cotangent of a float or complex operand has that operand's type, not `dtype`.
    pub keeps_operand_types: bool,
}

/// A derivative, and the layouts of its inputs.
pub(crate) struct Seeded {
    pub derivative: Derivative,
    operands: Vec<Layout>,
    seeds: Vec<Layout>,
}

impl Seeded {
    /// `operands` are those of `problem`. Fails unless the `seeds` are what the mode takes.
    pub fn new(
        problem: &Problem,
        derivative: Derivative,
        operands: Vec<Layout>,
        seeds: Vec<Layout>,
    ) -> Result<Seeded> {
        let seeded = Seeded { derivative, operands, seeds };
        seeded.check_seeds(&problem.result.shape)?;
        Ok(seeded)
    }

    fn check_seeds(&self, result_shape: &[usize]) -> Result<()> {
        match self.derivative.mode {
            Mode::Value | Mode::Steps => Ok(()),
            Mode::Forward => {
                let wanted = self.variables().count();
                if self.seeds.len() != wanted {
                    let wanted = counted(wanted, "tangent", "tangents");
                    let message = format!("the spec takes {wanted}, not {}", self.seeds.len());
                    return Err(Error::new(ErrorKind::Shape, message));
                }
                self.variables().zip(&self.seeds).try_for_each(|(at, seed)| {
                    let (what, owner) = (format!("tangent {at}"), format!("operand {at}"));
                    check_shape(&what, seed.shape(), &owner, self.operands[at].shape())
                })
            }
            Mode::Reverse | Mode::ValueAndReverse => {
                check_shape("the cotangent", self.seeds[0].shape(), "the result", result_shape)
            }
        }
    }

    /// The program of the value alone.
    pub(super) fn program(&self, problem: &Problem, options: &Options) -> Result<Program> {
        let dtype = self.derivative.dtype;
        let arithmetic = arithmetic_of(problem, dtype, options.choices())?;
        let dtype = if self.derivative.mode == Mode::Steps { arithmetic } else { dtype };
        let output = Layout::row_major(dtype, &problem.result.shape)?;
        Ok(lower::einsum(problem, &signature_of(&self.operands, &output, arithmetic, options)))
    }

    /// Takes what [`Seeded::program`] gives, with its op whole or in steps.
    pub(super) fn differentiate(&self, mut program: Program) -> Program {
        let (mode, seeds) = (self.derivative.mode, self.seeds.iter().map(input_signature));
        let input = |position: usize| ValueId(position as u32);
        match mode {
            Mode::Value | Mode::Steps => program,
            Mode::Forward => {
                lower::forward(program, &self.variables().map(input).zip(seeds).collect::<Vec<_>>())
            }
            Mode::Reverse | Mode::ValueAndReverse => {
                let output = ValueId(self.operands.len() as u32);
                debug_assert_eq!(program.value(output).home, Home::Output { position: 0 });
                program.values[output.index()].name = Some("value".into());
                let variable = |at| Variable {
                    input: input(at),
                    dtype: self.derivative.cotangent_type(self.operands[at].dtype()),
                    name: format!("grad{at}"),
                };
                let variables: Vec<_> = self.variables().map(variable).collect();
                let cotangents: Vec<_> = seeds.map(|seed| (output, seed)).collect();
                lower::reverse(program, &cotangents, &variables, mode == Mode::ValueAndReverse)
            }
        }
    }

    /// Their positions among the operands.
    fn variables(&self) -> impl Iterator<Item = usize> {
        (0..self.operands.len()).filter(|at| self.derivative.held.binary_search(at).is_err())
    }
}

impl Derivative {
    pub fn cotangent_type(&self, operand: DType) -> DType {
        gradient_type(operand, self.dtype, self.keeps_operand_types)
    }
}

/// For an operand of type `own`, in a contraction whose value has `dtype`.
pub(super) fn gradient_type(own: DType, dtype: DType, keeps_operand_types: bool) -> DType {
    let is_inexact = matches!(kind_of(own), Kind::Float | Kind::Complex);
    if keeps_operand_types && is_inexact { own } else { dtype }
}

pub(crate) fn require_sum_product(options: &Options) -> Result<()> {
    match options.choices().semiring {
        Semiring::SumProduct => Ok(()),
        other => {
            let message = format!("this derivative or operator needs sum-product, not {other}");
            let help = "the function vjp also takes log-sum-exp, max-plus and min-plus".to_owned();
            Err(Error::new(ErrorKind::Option, message).with_help(help))
        }
    }
}

pub(crate) fn check_shape(
    what: &str,
    shape: &[usize],
    owner: &str,
    wanted: &[usize],
) -> Result<()> {
    if shape != wanted {
        let message = format!("{what} has shape {}, but {owner} {}", Brief(shape), Brief(wanted));
        return Err(Error::new(ErrorKind::Shape, message));
    }
    Ok(())
}
