//! The oracle's oracle: one loop over every label of a problem.

use std::sync::atomic::AtomicBool;

use einsumc_ir::tensor::{Call, Destination, Source, Update, interpret};
use einsumc_ir::{DType, Semiring};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Case;
use crate::bind::Subscripts;

const ALPHA: f64 = 2.0;
const BETA: f64 = -3.0;

/// Checks that the interpreter, on the lowered case, leaves exactly what the naive loop does.
/// The data are small integers, so that no order of operations rounds.
pub fn check(case: &Case, seed: u64) {
    let Case { problem, signature, .. } = case;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let inputs: Vec<_> = (problem.operands.iter().zip(&signature.inputs))
        .map(|(operand, input)| Tensor::new(operand, &input.strides, &mut random))
        .collect();
    let mut output = Tensor::new(&problem.result, &signature.output_strides, &mut random);

    let program = case.lower().unwrap();
    let dtypes = signature.inputs.iter().map(|input| input.dtype);
    let buffers: Vec<_> = inputs.iter().zip(dtypes).map(|(x, dtype)| x.encode(dtype)).collect();
    let sources = buffers.iter().map(|(bytes, origin)| Source { bytes, origin: *origin });
    let (mut bytes, origin) = output.encode(signature.output_dtype);
    let scalar = |x| {
        let element = encode(signature.arithmetic, x);
        std::array::from_fn(|i| element.get(i).copied().unwrap_or(0))
    };
    let call = Call {
        inputs: &sources.collect::<Vec<_>>(),
        outputs: vec![Destination { bytes: &mut bytes, origin }],
        alpha: scalar(ALPHA),
        beta: scalar(BETA),
        cancelled: &AtomicBool::new(false),
    };
    interpret(&program, call).unwrap();

    contract(case, &inputs, &mut output);
    let size = signature.output_dtype.size();
    let actual: Vec<_> = bytes.chunks(size).map(|x| decode(signature.output_dtype, x)).collect();
    assert_eq!(actual, output.cells, "\n{program}");
}

fn contract(case: &Case, inputs: &[Tensor], output: &mut Tensor) {
    type Operation = fn(f64, f64) -> f64;
    let (identity, reduce, combine): (f64, Operation, Operation) = match case.signature.semiring {
        Semiring::MaxPlus => (f64::NEG_INFINITY, f64::max, |a, b| a + b),
        Semiring::MinPlus => (f64::INFINITY, f64::min, |a, b| a + b),
        Semiring::SumPlus => (0.0, |a, b| a + b, |a, b| a + b),
        _ => (0.0, |a, b| a + b, |a, b| a * b),
    };
    let mut sums = vec![identity; output.cells.len()];
    let extents: Vec<_> = case.problem.labels.iter().map(|label| label.extent).collect();
    for labels in positions(&extents) {
        let read = |input: &Tensor| input.cell_at(&labels).map_or(identity, |i| input.cells[i]);
        if let Some(cell) = output.cell_at(&labels) {
            sums[cell] = reduce(sums[cell], inputs.iter().map(read).reduce(combine).unwrap());
        }
    }
    for position in positions(&output.subscripts.shape) {
        let cell = output.cell(&position);
        output.cells[cell] = match case.signature.update {
            Update::Assign | Update::StripExponent => sums[cell],
            Update::Scale => ALPHA * sums[cell],
            Update::ScaleAdd => ALPHA * sums[cell] + BETA * output.cells[cell],
        };
    }
}

fn positions(extents: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..extents.iter().product()).map(|mut rest: usize| {
        let digit = |&extent: &usize| {
            let position = rest % extent;
            rest /= extent;
            position
        };
        extents.iter().map(digit).collect()
    })
}

struct Tensor<'a> {
    subscripts: &'a Subscripts,
    strides: &'a [isize],
    /// Gaps included.
    cells: Vec<f64>,
    origin: usize,
}

impl<'a> Tensor<'a> {
    fn new(
        subscripts: &'a Subscripts,
        strides: &'a [isize],
        random: &mut Xoshiro256PlusPlus,
    ) -> Self {
        let axes = subscripts.shape.iter().zip(strides);
        let reaches = axes.map(|(&length, stride)| length.saturating_sub(1) as isize * stride);
        let origin = reaches.clone().map(|reach| reach.min(0).unsigned_abs()).sum();
        let last: usize = reaches.map(isize::unsigned_abs).sum();
        let cells = (0..=last).map(|_| f64::from(random.random_range(-2..=2))).collect();
        Tensor { subscripts, strides, cells, origin }
    }

    fn cell(&self, position: &[usize]) -> usize {
        let offsets = position.iter().zip(self.strides).map(|(&i, stride)| i as isize * stride);
        self.origin.strict_add_signed(offsets.sum())
    }

    /// None in the padding.
    fn cell_at(&self, labels: &[usize]) -> Option<usize> {
        let axes = self.subscripts.indices.iter().zip(&self.subscripts.shape);
        let position = axes.map(|(index, &length)| {
            let terms =
                index.terms.iter().map(|term| term.coefficient * labels[term.label.index()]);
            terms.sum::<usize>().checked_add_signed(index.offset).filter(|&i| i < length)
        });
        Some(self.cell(&position.collect::<Option<Vec<_>>>()?))
    }

    /// The bytes, and the origin in them.
    fn encode(&self, dtype: DType) -> (Vec<u8>, usize) {
        (self.cells.iter().flat_map(|&x| encode(dtype, x)).collect(), self.origin * dtype.size())
    }
}

fn encode(dtype: DType, number: f64) -> Vec<u8> {
    match dtype {
        DType::I32 => (number as i32).to_ne_bytes().to_vec(),
        DType::F32 => (number as f32).to_ne_bytes().to_vec(),
        _ => number.to_ne_bytes().to_vec(),
    }
}

/// The integer identities stand for the infinities.
fn decode(dtype: DType, bytes: &[u8]) -> f64 {
    match dtype {
        DType::I32 => match i32::from_ne_bytes(bytes.try_into().unwrap()) {
            i32::MIN => f64::NEG_INFINITY,
            i32::MAX => f64::INFINITY,
            number => number.into(),
        },
        DType::F32 => f32::from_ne_bytes(bytes.try_into().unwrap()).into(),
        _ => f64::from_ne_bytes(bytes.try_into().unwrap()),
    }
}
