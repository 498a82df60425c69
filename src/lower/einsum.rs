//! One einsum as a program of one op.

use einsumc_ir::tensor::{Access, Home, Op, Program, Update, Value, ValueId};
use einsumc_ir::{DType, Semiring};

use crate::bind::Problem;

/// All that an einsum's program depends on besides labels and sizes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Signature {
    /// One for each operand of the problem.
    pub inputs: Vec<InputSignature>,
    /// `arithmetic`, or a narrower float or complex type that the result is rounded to.
    pub output_dtype: DType,
    /// In elements.
    pub output_strides: Vec<isize>,
    /// Never `f16` or `bf16`.
    pub arithmetic: DType,
    pub semiring: Semiring,
    /// Anything but `Assign` needs `sum-product`.
    pub update: Update,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct InputSignature {
    pub dtype: DType,
    /// In elements.
    pub strides: Vec<isize>,
    pub conjugate: bool,
}

impl InputSignature {
    pub fn to_value(&self, position: usize, shape: &[usize]) -> Value {
        let home = Home::Input { position, conjugate: self.conjugate };
        let (shape, strides) = (shape.to_vec(), self.strides.clone());
        Value { dtype: self.dtype, shape, strides, home, name: None }
    }
}

pub(crate) fn einsum(problem: &Problem, signature: &Signature) -> Program {
    let mut values = Vec::with_capacity(2 * problem.operands.len());
    let inputs = problem.operands.iter().zip(&signature.inputs).enumerate();
    values.extend(inputs.map(|(position, (it, input))| input.to_value(position, &it.shape)));
    values.push(Value {
        dtype: signature.output_dtype,
        shape: problem.result.shape.clone(),
        strides: signature.output_strides.clone(),
        home: Home::Output { position: 0 },
        name: None,
    });
    let operands = (0..).zip(&problem.operands);
    let inputs = operands.map(|(id, operand)| Access::new(ValueId(id), operand.indices.clone()));
    let result = Access::new(ValueId(values.len() as u32 - 1), problem.result.indices.clone());
    Program {
        arithmetic: signature.arithmetic,
        semiring: signature.semiring,
        update: signature.update,
        labels: problem.labels.clone(),
        values,
        ops: vec![Op::new(inputs, result)],
        regions: Vec::new(),
    }
}
