//! From a `sum-product` program to that of its derivatives.
//!
//! An op is linear in each input. So its tangent is the sum of the same op with one input replaced
//! by that input's tangent, and the cotangent of an input is the same op with that input and the
//! result changing places. That one exchange covers every kind of index: a diagonal that was read is
//! written, a lone summed label repeats, and a window scatters.
//!
//! Ops may have any number of inputs. Whole einsums give derivatives that keep no intermediate, and
//! the steps of their trees give derivatives that share them.

use einsumc_ir::DType;
use einsumc_ir::tensor::{Access, Coefficient, Home, Load, Op, Program, Value, ValueId};

use super::einsum::InputSignature;
use super::labels::FreshLabels;
use super::prune::prune;

/// An input that a program is differentiated by.
pub(crate) struct Variable {
    pub input: ValueId,
    /// The type and the name of the output that takes its gradient.
    pub dtype: DType,
    pub name: String,
}

/// Forward mode. The program takes a tangent of each of some inputs after its own, and gives the
/// tangents of its outputs in their place.
pub(crate) fn forward(program: Program, tangents: &[(ValueId, InputSignature)]) -> Program {
    let mut pass = Pass::new(program, tangents);
    let outputs = pass.outputs();
    for &output in &outputs {
        let tangent = pass.program.value(output).clone();
        pass.derivatives[output.index()] = Some(pass.program.add_value(tangent));
        pass.demote(output);
    }
    for op in std::mem::take(&mut pass.program.ops) {
        for (side, input) in op.inputs.iter().enumerate() {
            if let Some(tangent) = pass.known_derivative(input.value) {
                let mut term = op.clone();
                term.inputs[side].value = tangent;
                pass.add_term(term);
            }
        }
        pass.program.ops.push(op);
    }
    pass.finish(&outputs)
}

/// Reverse mode. The program takes a cotangent of each of some outputs after its inputs. It gives
/// the gradient of each variable, after its own outputs if it `keeps_outputs`.
pub(crate) fn reverse(
    program: Program,
    cotangents: &[(ValueId, InputSignature)],
    variables: &[Variable],
    keeps_outputs: bool,
) -> Program {
    let mut pass = Pass::new(program, cotangents);
    let mut outputs = pass.outputs();
    if !keeps_outputs {
        outputs.drain(..).for_each(|output| pass.demote(output));
    }
    let mut varies = vec![false; pass.derivatives.len()];
    for (position, Variable { input, dtype, name }) in (outputs.len()..).zip(variables) {
        let shape = pass.program.value(*input).shape.clone();
        let gradient = Value::row_major(*dtype, shape, Home::Output { position });
        let gradient = pass.program.add_value(Value { name: Some(name.clone()), ..gradient });
        (pass.derivatives[input.index()], varies[input.index()]) = (Some(gradient), true);
    }
    for op in &pass.program.ops {
        varies[op.result.value.index()] |= op.inputs.iter().any(|it| varies[it.value.index()]);
    }

    for op in pass.program.ops.clone().iter().rev() {
        let Some(cotangent) = pass.known_derivative(op.result.value) else { continue };
        for side in (0..op.inputs.len()).filter(|&side| varies[op.inputs[side].value.index()]) {
            pass.add_term(transpose(op, side, cotangent));
        }
    }
    pass.finish(&variables.iter().map(|variable| variable.input).collect::<Vec<_>>())
}

/// The op from the result's cotangent to the input on one side.
fn transpose(op: &Op, side: usize, cotangent: ValueId) -> Op {
    let mut term = op.clone();
    term.result.value = cotangent;
    std::mem::swap(&mut term.inputs[side], &mut term.result);
    // As in JAX, the transpose of conjugation is conjugation.
    if std::mem::replace(&mut term.result.load, Load::Plain) == Load::Conjugate {
        term.coefficient = term.coefficient.conj();
        term.inputs.iter_mut().for_each(Access::conjugate);
    }
    term
}

struct Pass {
    program: Program,
    /// By value of the original program: the value that holds its tangent or cotangent.
    derivatives: Vec<Option<ValueId>>,
    /// Likewise: whether that has a term yet, or was given.
    is_nonzero: Vec<bool>,
    fresh: FreshLabels,
}

impl Pass {
    /// Adds an input for each derivative that the caller gives.
    fn new(mut program: Program, seeds: &[(ValueId, InputSignature)]) -> Pass {
        let mut derivatives = vec![None; program.values.len()];
        for (position, (value, seed)) in (program.inputs().count()..).zip(seeds) {
            let seed = seed.to_value(position, &program.value(*value).shape);
            derivatives[value.index()] = Some(program.add_value(seed));
        }
        let is_nonzero = derivatives.iter().map(Option::is_some).collect();
        Pass { program, derivatives, is_nonzero, fresh: FreshLabels::default() }
    }

    fn outputs(&self) -> Vec<ValueId> {
        let ids = (0..self.program.values.len() as u32).map(ValueId);
        ids.filter(|&id| self.program.value(id).is_output()).collect()
    }

    /// Makes an output an intermediate, which goes if no derivative reads it.
    fn demote(&mut self, output: ValueId) {
        self.program.values[output.index()] = self.intermediate_like(output);
    }

    fn intermediate_like(&self, value: ValueId) -> Value {
        let shape = self.program.value(value).shape.clone();
        Value::row_major(self.program.arithmetic, shape, Home::Arena { offset: 0 })
    }

    fn known_derivative(&self, value: ValueId) -> Option<ValueId> {
        self.derivatives[value.index()].filter(|_| self.is_nonzero[value.index()])
    }

    /// Adds an op to the derivative of the value that it names as its result.
    fn add_term(&mut self, mut term: Op) {
        let value = term.result.value;
        term.result.value = self.writable_derivative(value);
        term.accumulates = std::mem::replace(&mut self.is_nonzero[value.index()], true);
        self.program.ops.push(term);
    }

    fn writable_derivative(&mut self, value: ValueId) -> ValueId {
        let known = self.derivatives[value.index()];
        let is_seed = |id: &ValueId| matches!(self.program.value(*id).home, Home::Input { .. });
        if let Some(derivative) = known.filter(|id| !is_seed(id)) {
            return derivative;
        }
        let sum = self.program.add_value(self.intermediate_like(value));
        // An output that is read again has a cotangent from the caller, and more from its readers.
        if let Some(seed) = known {
            let result = self.fresh.every_cell(&mut self.program, sum);
            self.program.ops.push(Op::new([Access { value: seed, ..result.clone() }], result));
        }
        *self.derivatives[value.index()].insert(sum)
    }

    /// Fills the derivatives of the `wanted` values with zeros where no term has reached them.
    fn finish(mut self, wanted: &[ValueId]) -> Program {
        let unreached = wanted.iter().filter(|value| !self.is_nonzero[value.index()]);
        for derivative in unreached.filter_map(|value| self.derivatives[value.index()]) {
            let result = self.fresh.every_cell(&mut self.program, derivative);
            self.program.ops.push(Op { coefficient: Coefficient::ZERO, ..Op::new([], result) });
        }
        prune(&mut self.program);
        self.program
    }
}
