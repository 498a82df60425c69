//! Random formulas, layouts and values.

use einsumc_ir::loops::{Axis, Contraction, Formula, Input, OUTPUT};
use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Kind, Semiring, kind_of};
use rand::RngExt;
pub use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::naive::{Exact, wrap};
use crate::bind::casts_safely;
use crate::testing::EXACT_SEMIRINGS;

pub fn pick<'a, T>(rng: &mut Rng, choices: &'a [T]) -> &'a T {
    &choices[rng.random_range(0..choices.len())]
}

pub fn random_formula(rng: &mut Rng) -> Formula {
    use DType::*;
    let common = [F32, F64, Complex64, Complex128];
    let arithmetic = match *pick(rng, DType::ALL) {
        dtype if dtype != F16 && dtype != Bf16 && rng.random_bool(0.5) => dtype,
        _ => *pick(rng, &common),
    };
    let semiring = match kind_of(arithmetic) {
        _ if rng.random_bool(0.7) => Semiring::SumProduct,
        Kind::Bool => Semiring::SumProduct,
        Kind::Complex => Semiring::SumPlus,
        _ => *pick(rng, &EXACT_SEMIRINGS),
    };
    let is_tropical = matches!(semiring, Semiring::MaxPlus | Semiring::MinPlus);
    let count = *pick(rng, &[1, 2, 2, 2, 2]);
    let inputs = (0..count).map(|_| {
        let dtype = Some(*pick(rng, DType::ALL))
            .filter(|&dtype| casts_safely(dtype, arithmetic) && rng.random_bool(0.5));
        let absorbing = is_tropical && kind_of(arithmetic) != Kind::Float && rng.random();
        Input {
            dtype: dtype.unwrap_or(arithmetic),
            conjugate: rng.random(),
            absorbing,
            group: None,
        }
    });
    let inputs = inputs.collect();
    let updates = [Update::Assign, Update::Assign, Update::Scale, Update::ScaleAdd];
    let update =
        if semiring == Semiring::SumProduct { *pick(rng, &updates) } else { Update::Assign };
    Formula {
        inputs,
        output: arithmetic,
        arithmetic,
        semiring,
        update,
        resumable: rng.random_bool(0.2),
    }
}

pub fn random_contraction(rng: &mut Rng) -> Contraction {
    let formula = random_formula(rng);
    let (mut room, longest) = (*pick(rng, &[200, 3000, 20_000]), *pick(rng, &[3, 9, 40, 130]));
    let mut extents = Vec::new();
    while room > 1 && rng.random_bool(0.9) {
        let extent = rng.random_range(1..=longest.min(room));
        extents.push(extent);
        room /= extent;
    }
    random_layout(formula, &extents, rng)
}

pub fn random_layout(formula: Formula, extents: &[usize], rng: &mut Rng) -> Contraction {
    let mut axes: Vec<Axis> =
        extents.iter().map(|&extent| Axis { extent, strides: [0; 3] }).collect();
    for operand in (0..3).filter(|&operand| formula.dtype(operand).is_some()) {
        let mut order: Vec<usize> = (0..axes.len()).filter(|_| rng.random_bool(0.7)).collect();
        if rng.random() {
            order.sort_by_cached_key(|_| rng.random::<u32>());
        }
        let is_awkward = rng.random_bool(0.3);
        let mut stride = 1;
        for axis in order {
            stride += isize::from(is_awkward && rng.random_bool(0.3));
            axes[axis].strides[operand] =
                if is_awkward && rng.random_bool(0.3) { -stride } else { stride };
            // An input's axes may overlap, as those of a window do.
            if operand == OUTPUT || !is_awkward || rng.random_bool(0.8) {
                stride *= axes[axis].extent as isize;
            }
        }
    }
    Contraction { axes, formula }
}

/// Floats stay small enough for every sum to be exact; integers take extremes too.
pub fn random_value(rng: &mut Rng, dtype: DType, formula: &Formula) -> Exact {
    let is_exact = !matches!(kind_of(formula.arithmetic), Kind::Float | Kind::Complex);
    let small = |rng: &mut Rng| rng.random_range(-3..=3);
    match kind_of(dtype) {
        Kind::Bool => i128::from(rng.random_bool(0.2)).into(),
        Kind::Complex => Exact::new(small(rng), small(rng)),
        _ if is_exact && rng.random_bool(0.1) => {
            wrap(*pick(rng, &[0, -1, 1 << (8 * dtype.size() - 1)]), dtype).into()
        }
        _ if is_exact => wrap(rng.random::<i64>().into(), dtype).into(),
        Kind::Unsigned => rng.random_range(0..=3).into(),
        _ => small(rng).into(),
    }
}
