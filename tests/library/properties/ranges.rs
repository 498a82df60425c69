//! Logarithms, stripped exponents and best assignments of random specs, against naive loops.

use einsumc::{DType, ErrorKind, Options, Precision, Result, Semiring, Tensor, View};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};

use super::memory::Array;
use super::model::{Exact, Model, cell, points, shape};
use super::{Random, element, pick, seeds, specs, to_float};
use crate::every_isa;

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

#[test]
fn log_sum_exp_and_its_gradients_agree_with_the_naive_loop() {
    for_random_models(Semiring::LogSumExp, |random, model, options| {
        let (dtype, epsilon) = pick(random, &[(DType::F32, 1.2e-7), (DType::F64, 2.3e-16)]);
        // The wide ranges underflow when they are shifted by the maximum of a row.
        let (scale, holes) = (pick(random, &[0.5, 0.5, 32.0, 512.0]), pick(random, &[0, 0, 1, 6]));
        let mut logarithm = || match random.random_ratio(holes, 10) {
            true => IMPOSSIBLE,
            false => scale * f64::from(random.random_range(-3..=3)),
        };
        let values = cells_of(model, &mut logarithm);
        let weights: Vec<f64> =
            (0..count(&shape(&model.result))).map(|_| random.random_range(-1..=2).into()).collect();

        let terms = terms(model, &values);
        let mut tops = vec![IMPOSSIBLE; weights.len()];
        terms.iter().for_each(|term| tops[term.result] = tops[term.result].max(term.value));
        let possible = || terms.iter().filter(|term| term.value > IMPOSSIBLE);
        let mut sums = vec![0.0; weights.len()];
        possible().for_each(|term| sums[term.result] += (term.value - tops[term.result]).exp());
        let expected: Vec<f64> = sums.iter().zip(tops).map(|(sum, top)| top + sum.ln()).collect();
        let mut marginals = cells_of(model, &mut || 0.0);
        for term in possible() {
            let share = weights[term.result] * (term.value - expected[term.result]).exp();
            marginals.iter_mut().zip(&term.cells).for_each(|(all, &cell)| all[cell] += share);
        }

        let arrays = arrays(random, dtype, model, &values);
        let cotangent =
            array(random, dtype, &shape(&model.result), weights.iter().map(|it| it.into()));
        let tolerance = 8.0 * epsilon * (3.0 * scale * values.len() as f64 + 10.0);
        let mass = weights.iter().map(|weight| weight.abs()).sum::<f64>().max(1.0);
        for options in options {
            let (value, gradients) =
                options.value_and_vjp(&model.spec, views(&arrays), cotangent.view())?;
            assert_eq!(value.dtype(), dtype);
            assert_close(&value, &expected, tolerance, model);
            for (gradient, marginal) in gradients.iter().zip(&marginals) {
                assert_close(gradient, marginal, tolerance * mass, model);
            }
        }
        Ok(())
    });
}

#[test]
fn each_cell_of_a_best_value_marks_one_best_term() {
    for semiring in [Semiring::MaxPlus, Semiring::MinPlus] {
        for_random_models(semiring, |random, model, options| {
            let dtype = pick(random, &[DType::F16, DType::F32, DType::F64, DType::I16, DType::I64]);
            // With so few values, most maxima are ties.
            let values = cells_of(model, &mut || random.random_range(-1..=1).into());
            let (arrays, terms) = (arrays(random, dtype, model, &values), terms(model, &values));
            let result = shape(&model.result);
            let chosen = random.random_range(0..count(&result).max(1));
            let one_hot = (0..count(&result)).map(|cell| f64::from(cell == chosen).into());
            let cotangent = array(random, dtype, &result, one_hot);
            let sign = if semiring == Semiring::MaxPlus { 1.0 } else { -1.0 };
            let candidates = || terms.iter().filter(|term| term.result == chosen);
            let best = candidates().map(|term| sign * term.value).fold(IMPOSSIBLE, f64::max);

            for options in options {
                let (value, gradients) =
                    options.value_and_vjp(&model.spec, views(&arrays), cotangent.view())?;
                crate::assert_same(&value, &options.einsum(&model.spec, views(&arrays))?);
                let marks = gradients.iter().flat_map(|gradient| {
                    assert_eq!(gradient.dtype(), dtype);
                    numbers(gradient).into_iter().enumerate().filter(|(_, mark)| mark.re != 0.0)
                });
                let (cells, marks): (Vec<usize>, Vec<_>) = marks.unzip();
                let is_marked = |term: &Term| term.cells == cells && sign * term.value == best;
                assert!(marks.iter().all(|&mark| mark == 1.0.into()), "{model:?}");
                let has_no_term = best == IMPOSSIBLE && cells.is_empty();
                assert!(has_no_term || candidates().any(is_marked), "{cells:?} of {model:?}");
            }
            Ok(())
        });
    }
}

#[test]
fn a_stripped_exponent_loses_no_bit() {
    for_random_models(Semiring::SumProduct, |random, model, options| {
        use DType::{Complex64, Complex128, F32, F64};
        let (dtype, reach) =
            pick(random, &[(F32, 120), (Complex64, 120), (F64, 1015), (Complex128, 1015)]);
        let values: Vec<Vec<Exact>> = cells_of(model, &mut || element(random, dtype));
        let shifts: Vec<i32> = values
            .iter()
            .map(|_| random.random_range(-reach..=reach) / pick(random, &[1, 1, 8]))
            .collect();
        let operands = model.operands.iter().zip(&values).zip(&shifts);
        let arrays = operands.map(|((axes, cells), &shift)| {
            let scaled = cells.iter().map(|&cell| to_float(cell) * 2_f64.powi(shift));
            array(random, dtype, &shape(axes), scaled)
        });
        let arrays: Vec<Array> = arrays.collect();
        let expected =
            model.evaluate(&values, false).into_iter().map(|it| to_float(it.unwrap_or_default()));
        let expected: Vec<_> = expected.collect();

        for options in options {
            let result = options.einsum_strip_exponent(&model.spec, views(&arrays))?;
            let mantissa = numbers(&result.mantissa);
            let largest =
                mantissa.iter().map(|it| it.re.abs().max(it.im.abs())).fold(0.0, f64::max);
            let mut left = 0;
            if largest == 0.0 {
                assert_eq!(result.binary_exponent, 0);
            } else {
                assert!((1.0..2.0).contains(&largest), "{largest} of {model:?}");
                left = result.binary_exponent as i32 - shifts.iter().sum::<i32>();
            }
            let actual: Vec<_> = mantissa.iter().map(|it| it * 2_f64.powi(left)).collect();
            assert_eq!(actual, expected, "{model:?} with {options:?}");
        }
        Ok(())
    });
}

/// `check` gets options for each instruction set.
fn for_random_models(
    semiring: Semiring,
    check: impl Fn(&mut Random, &Model, Vec<Options>) -> Result<()>,
) {
    for seed in seeds() {
        let random = &mut Random::seed_from_u64(seed);
        let (model, sizes) = if seed % 2 == 0 {
            specs::affine(random)
        } else {
            (specs::numpy_family(random), Vec::new())
        };
        let model = Model { semiring, ..model };
        let limit =
            (model.operands.len() > 2 && random.random()).then(|| pick(random, &[512, 2048, 8192]));
        let precision = pick(random, &[Precision::Default, Precision::Default, Precision::Highest]);
        let options = every_isa().map(|options| {
            let options = sizes.iter().fold(options, |all, (name, size)| all.size(name, *size));
            let options = limit.into_iter().fold(options, Options::memory_limit);
            options.semiring(semiring).precision(precision).threads(1 + seed as usize % 3)
        });
        match check(random, &model, options.collect()) {
            Err(error) if limit.is_some() && error.kind() == ErrorKind::Memory => {}
            outcome => outcome.unwrap_or_else(|error| panic!("seed {seed}: {error}: {model:?}")),
        }
    }
}

/// A sum of one element of each operand, none of them padding.
struct Term {
    result: usize,
    cells: Vec<usize>,
    value: f64,
}

fn terms(model: &Model, values: &[Vec<f64>]) -> Vec<Term> {
    let term = |point: Vec<usize>| {
        let cells: Vec<usize> =
            model.operands.iter().map(|axes| cell(axes, &point)).collect::<Option<_>>()?;
        let value = values.iter().zip(&cells).map(|(all, &cell)| all[cell]).sum();
        Some(Term { result: cell(&model.result, &point)?, cells, value })
    };
    points(&model.sizes).filter_map(term).collect()
}

fn count(shape: &[usize]) -> usize {
    shape.iter().product()
}

fn cells_of<T>(model: &Model, next: &mut impl FnMut() -> T) -> Vec<Vec<T>> {
    model.operands.iter().map(|axes| (0..count(&shape(axes))).map(|_| next()).collect()).collect()
}

fn arrays(random: &mut Random, dtype: DType, model: &Model, values: &[Vec<f64>]) -> Vec<Array> {
    let operands = model.operands.iter().zip(values);
    operands
        .map(|(axes, cells)| array(random, dtype, &shape(axes), cells.iter().map(|it| it.into())))
        .collect()
}

fn array(
    random: &mut Random,
    dtype: DType,
    shape: &[usize],
    cells: impl Iterator<Item = Complex<f64>>,
) -> Array {
    let mut array = Array::new(random, dtype, shape);
    array.places().into_iter().zip(cells).for_each(|(place, cell)| array.write(place, cell));
    array
}

fn views(arrays: &[Array]) -> Vec<View<'_>> {
    arrays.iter().map(Array::view).collect()
}

fn numbers(tensor: &Tensor) -> Vec<Complex<f64>> {
    Options::new()
        .dtype(DType::Complex128)
        .einsum("...->...", [tensor])
        .unwrap()
        .into_vec()
        .unwrap()
}

#[track_caller]
fn assert_close(actual: &Tensor, expected: &[f64], tolerance: f64, model: &Model) {
    assert_eq!(actual.layout().len(), expected.len());
    for (actual, &expected) in numbers(actual).into_iter().map(|it| it.re).zip(expected) {
        let is_close = actual == expected || (actual - expected).abs() <= tolerance;
        assert!(is_close, "{actual} is not {expected}: {model:?}");
    }
}
