//! A contraction as a naive loop over integers, which is exact.

use einsumc_ir::loops::{Contraction, Formula, OUTPUT};
use einsumc_ir::tensor::Update;
use einsumc_ir::{
    Combination, DType, Kind, Reduction, Semiring, combination_of, kind_of, reduction_of,
};
use half::{bf16, f16};
use num_complex::Complex;

pub type Exact = Complex<i128>;

pub fn naive(
    contraction: &Contraction,
    values: &[Vec<Exact>; 3],
    [alpha, beta]: [Exact; 2],
    resume: bool,
) -> Vec<Exact> {
    let Formula { inputs, arithmetic, semiring, update, .. } = &contraction.formula;
    let wrapped = |re: i128, im: i128| Exact::new(wrap(re, *arithmetic), im);
    let add = |a: Exact, b: Exact| wrapped(a.re + b.re, a.im + b.im);
    let multiply = |a: Exact, b: Exact| {
        wrapped(a.re.wrapping_mul(b.re) - a.im * b.im, a.re * b.im + a.im * b.re)
    };
    let reduce = |a: Exact, b: Exact| match reduction_of(*semiring) {
        Reduction::Max => a.re.max(b.re).into(),
        Reduction::Min => a.re.min(b.re).into(),
        Reduction::Sum => add(a, b),
        Reduction::LogSum => unreachable!("no nest has it"),
    };
    let lowest =
        if kind_of(*arithmetic) == Kind::Signed { -1 << (8 * arithmetic.size() - 1) } else { 0 };
    let identity = wrapped(if *semiring == Semiring::MaxPlus { lowest } else { lowest - 1 }, 0);

    let mut sums: Vec<Option<Exact>> = vec![None; values[OUTPUT].len()];
    for at in positions(contraction) {
        let read = |x: usize| {
            let value = values[x][at[x]];
            if inputs[x].conjugate { value.conj() } else { value }
        };
        let term = match combination_of(*semiring) {
            _ if inputs.len() == 1 => read(0),
            _ if (0..2).any(|x| inputs[x].absorbing && read(x) == identity) => identity,
            Combination::Product => multiply(read(0), read(1)),
            Combination::Sum => add(read(0), read(1)),
        };
        let sum = &mut sums[at[OUTPUT]];
        *sum = Some(sum.map_or(term, |sum| reduce(sum, term)));
    }
    let finish = |(sum, &old): (Option<Exact>, &Exact)| {
        let Some(sum) = sum else { return old };
        let scaled = if *update == Update::Assign { sum } else { multiply(alpha, sum) };
        match update {
            _ if resume => reduce(scaled, old),
            Update::ScaleAdd => add(scaled, multiply(beta, old)),
            _ => scaled,
        }
    };
    sums.into_iter().zip(&values[OUTPUT]).map(finish).collect()
}

/// The position of an operand's first element in its buffer, and the buffer's length.
pub fn span(contraction: &Contraction, operand: usize) -> (isize, usize) {
    let reaches =
        contraction.axes.iter().map(|axis| axis.strides[operand] * (axis.extent as isize - 1));
    let before: isize = reaches.clone().map(|reach| (-reach).max(0)).sum();
    (before, 1 + reaches.map(isize::unsigned_abs).sum::<usize>())
}

pub fn origins(contraction: &Contraction) -> [isize; 3] {
    [0, 1, OUTPUT].map(|operand| span(contraction, operand).0)
}

/// For each term, its position in each buffer.
pub fn positions(contraction: &Contraction) -> impl Iterator<Item = [usize; 3]> {
    let origins = origins(contraction);
    (0..contraction.axes.iter().map(|axis| axis.extent).product()).map(move |mut index: usize| {
        let mut at = origins;
        for axis in &contraction.axes {
            at = [0, 1, OUTPUT].map(|x| at[x] + (index % axis.extent) as isize * axis.strides[x]);
            index /= axis.extent;
        }
        at.map(|position| position as usize)
    })
}

pub fn wrap(value: i128, dtype: DType) -> i128 {
    let spare = 128 - 8 * dtype.size();
    match kind_of(dtype) {
        Kind::Bool => i128::from(value != 0),
        Kind::Signed => value << spare >> spare,
        Kind::Unsigned => ((value << spare) as u128 >> spare) as i128,
        Kind::Float | Kind::Complex => value,
    }
}

pub fn encode(values: &[Exact], dtype: DType) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(values.len() * dtype.size());
    for &Exact { re, im } in values {
        match dtype {
            DType::F16 => bytes.extend(f16::from_f32(re as f32).to_le_bytes()),
            DType::Bf16 => bytes.extend(bf16::from_f32(re as f32).to_le_bytes()),
            DType::F32 => bytes.extend((re as f32).to_le_bytes()),
            DType::F64 => bytes.extend((re as f64).to_le_bytes()),
            DType::Complex64 => {
                bytes.extend([re, im].map(|x| (x as f32).to_le_bytes()).as_flattened())
            }
            DType::Complex128 => {
                bytes.extend([re, im].map(|x| (x as f64).to_le_bytes()).as_flattened())
            }
            _ => bytes.extend(&re.to_le_bytes()[..dtype.size()]),
        }
    }
    bytes
}
