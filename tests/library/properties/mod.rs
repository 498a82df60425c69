//! Seeded random specs, types, strides and options against a naive loop, on every instruction set.
//!
//! `EINSUMC_TEST_SEEDS=1000..50000` runs other seeds than the usual ones.

mod derivatives;
mod memory;
mod model;
mod paths;
mod ranges;
mod specs;
mod tiers;

use std::ops::Range;

use einsumc::{
    DType, ErrorKind, Isa, Operands, Options, Precision, Semiring, Spec, Stage, explain,
};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};

use memory::{Array, encode};
use model::{Exact, Model, shape};

type Random = rand_xoshiro::Xoshiro256PlusPlus;

#[test]
fn numpy_family_agrees_with_the_naive_loop() {
    for seed in seeds() {
        let mut random = Random::seed_from_u64(seed);
        let model = specs::numpy_family(&mut random);
        check(seed, &mut random, &model, Options::new());
    }
}

#[test]
fn affine_notation_agrees_with_the_naive_loop() {
    for seed in seeds() {
        let mut random = Random::seed_from_u64(seed);
        let (model, sizes) = specs::affine(&mut random);
        let options = sizes.iter().fold(Options::new(), |all, (name, size)| all.size(name, *size));
        check(seed, &mut random, &model, options);
    }
}

fn seeds() -> Range<u64> {
    let text = std::env::var("EINSUMC_TEST_SEEDS").unwrap_or("0..250".into());
    let (start, end) = text.split_once("..").expect("a range such as 0..250");
    start.parse().unwrap()..end.parse().unwrap()
}

fn check(seed: u64, random: &mut Random, model: &Model, mut options: Options) {
    let dtype = result_type(random, model.semiring);
    options = options.semiring(model.semiring).threads(pick(random, &[1, 2, 3]));
    if random.random_ratio(1, 8) {
        options = options.precision(Precision::Highest);
    }
    let limited = model.operands.len() > 2 && random.random_ratio(1, 3);
    if limited {
        options = options.memory_limit(pick(random, &[256, 1024, 4096]));
    }
    let (operands, values): (Vec<_>, Vec<_>) =
        model.operands.iter().map(|axes| operand(random, dtype, &shape(axes))).unzip();
    let views: Vec<_> = operands.iter().map(Array::view).collect();

    let scales = model.semiring == Semiring::SumProduct && dtype != DType::Bool;
    let (alpha, beta) =
        if scales { pick(random, &[(1, 0), (1, 0), (2, 0), (1, 1), (-2, 3)]) } else { (1, 0) };
    let mut out = Array::new(random, dtype, &shape(&model.result));
    let old: Vec<Exact> = (0..out.layout.len()).map(|_| element(random, dtype)).collect();
    let identity = match model.semiring {
        Semiring::MaxPlus => f64::NEG_INFINITY,
        Semiring::MinPlus => f64::INFINITY,
        _ => 0.0,
    };
    let pads_with_zero = model.semiring == Semiring::SumPlus;
    let may_refuse_padding = model.semiring == Semiring::MaxPlus
        && matches!(dtype, DType::U32 | DType::U64)
        && model.operands.len() > 1;
    let cell = |(sum, old): (Option<Exact>, &Exact)| match sum {
        None if beta == 0 => encode(dtype, identity.into()),
        _ => encode(dtype, to_float(sum.unwrap_or_default() * alpha + old * beta)),
    };
    let expected: Vec<Vec<u8>> =
        model.evaluate(&values, pads_with_zero).into_iter().zip(&old).map(cell).collect();

    for &isa in Isa::ALL.iter().filter(|&&isa| crate::testing::can_run(isa)) {
        let case = format!(
            "seed {seed} on {isa}: {:?} of {:?} into {}, alpha {alpha}, beta {beta}, {options:?}",
            model.spec,
            operands.iter().map(|operand| &operand.layout).collect::<Vec<_>>(),
            out.layout,
        );
        if beta != 0 {
            for (place, &value) in out.places().into_iter().zip(&old) {
                out.write(place, to_float(value));
            }
        }
        let target = out.view_mut().scaled(alpha, beta);
        match options.clone().isa(isa).einsum_into(&model.spec, &views, target) {
            Err(error) if limited && error.kind() == ErrorKind::Memory => continue,
            Err(error) if may_refuse_padding && error.to_string().contains("padding") => continue,
            outcome => outcome.unwrap_or_else(|error| panic!("{case}: {error}")),
        }
        let ir = || explain(&Spec::parse(&model.spec)?, &views.layouts(), &options, Stage::Ir);
        for (cell, (actual, wanted)) in out.take().chunks(dtype.size()).zip(&expected).enumerate() {
            assert!(
                same(dtype, actual, wanted),
                "{case}: cell {cell}: {actual:?} != {wanted:?}\n{}",
                ir().unwrap_or_default()
            );
        }
    }
}

fn result_type(random: &mut Random, semiring: Semiring) -> DType {
    let common = [DType::F32, DType::F64, DType::Complex64, DType::Complex128];
    let choices = if random.random() { &common } else { DType::ALL };
    let allowed = |&dtype: &DType| match semiring {
        Semiring::SumProduct => true,
        Semiring::SumPlus => dtype != DType::Bool,
        _ => dtype != DType::Bool && !is_complex(dtype),
    };
    pick(random, &choices.iter().copied().filter(allowed).collect::<Vec<_>>())
}

/// An array of `dtype` or of a type that it holds, and the values that an einsum reads from it.
fn operand(random: &mut Random, dtype: DType, shape: &[usize]) -> (Array, Vec<Exact>) {
    let mut dtype = dtype;
    while random.random_ratio(1, 4) {
        dtype = pick(random, narrower(dtype));
    }
    let mut array = Array::new(random, dtype, shape);
    if !shape.is_empty() && random.random_ratio(1, 10) {
        array.broadcast(random.random_range(0..shape.len()));
    }
    let places = array.places();
    let stored: Vec<Exact> =
        (0..=places.iter().copied().max().unwrap_or(0)).map(|_| element(random, dtype)).collect();
    let conjugate = random.random_ratio(1, 3);
    for &place in &places {
        array.write(place, to_float(if conjugate { stored[place].conj() } else { stored[place] }));
    }
    if conjugate {
        array.layout = array.layout.conj();
    }
    (array, places.iter().map(|&place| stored[place]).collect())
}

/// The next smaller types that NumPy casts safely to `dtype`.
fn narrower(dtype: DType) -> &'static [DType] {
    use DType::*;
    match dtype {
        I16 | F16 | Bf16 => &[I8, U8],
        I32 => &[I16, U16],
        I64 => &[I32, U32],
        U16 => &[U8],
        U32 => &[U16],
        U64 => &[U32],
        F32 => &[F16, Bf16, I16, U16],
        F64 => &[F32, I64, U64],
        Complex64 => &[F32],
        Complex128 => &[Complex64, F64],
        _ => &[Bool],
    }
}

fn element(random: &mut Random, dtype: DType) -> Exact {
    let range = match dtype {
        DType::Bool => 0..=1,
        _ if is_unsigned(dtype) => 0..=3,
        _ => -3..=3,
    };
    let imaginary = if is_complex(dtype) { random.random_range(-1..=1) } else { 0 };
    Exact::new(random.random_range(range), imaginary)
}

/// Equal bytes, but for the sign of a floating-point zero, which depends on the order of a sum.
fn same(dtype: DType, actual: &[u8], wanted: &[u8]) -> bool {
    let width = if is_complex(dtype) { dtype.size() / 2 } else { dtype.size() };
    let negative_zero = encode(dtype, Complex::new(-0.0, -0.0));
    actual.chunks(width).zip(wanted.chunks(width)).all(|(actual, wanted)| {
        actual == wanted
            || actual == &negative_zero[..width] && wanted.iter().all(|&byte| byte == 0)
    })
}

fn is_unsigned(dtype: DType) -> bool {
    matches!(dtype, DType::U8 | DType::U16 | DType::U32 | DType::U64)
}

fn is_complex(dtype: DType) -> bool {
    matches!(dtype, DType::Complex64 | DType::Complex128)
}

fn to_float(value: Exact) -> Complex<f64> {
    Complex::new(value.re as f64, value.im as f64)
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

fn shuffle<T>(random: &mut Random, items: &mut [T]) {
    rand::seq::SliceRandom::shuffle(items, random);
}
