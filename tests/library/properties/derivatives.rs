//! Derivatives and operators of random specs. Small whole numbers make every check exact: an einsum
//! is linear in each operand, so a finite difference has no error at any step.

use einsumc::{
    DType, ErrorKind, LinearOperator, MultilinearOperator, Operand, Options, Precision, Result,
    Semiring, Spec, Tensor, View,
};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};

use super::memory::{Array, encode};
use super::model::{Exact, Model, shape};
use super::{Random, operand, pick, same, seeds, specs, to_float};

#[test]
fn jvp_is_the_finite_difference() {
    for_random_cases(0, None, |case, random| {
        let (tangents, steps) = case.like_operands(random);
        let actual = case.options.jvp(&case.model.spec, views(&case.arrays), views(&tangents))?;
        let differences = (0..steps.len()).map(|at| case.difference(at, &steps[at]));
        case.assert_cells(&actual, &differences.reduce(|a, b| add(&a, &b)).unwrap());
        Ok(())
    });
}

#[test]
fn vjp_is_the_transposed_naive_loop() {
    for_random_cases(1, None, |case, random| {
        let Case { model, options, .. } = case;
        let (cotangent, weights) = operand(random, case.dtype, &shape(&model.result));
        let gradients = if random.random() {
            options.vjp(&model.spec, views(&case.arrays), cotangent.view())?
        } else {
            let (value, gradients) =
                options.value_and_vjp(&model.spec, views(&case.arrays), cotangent.view())?;
            case.assert_cells(&value, &evaluate(model, &case.values));
            gradients
        };
        assert_eq!(gradients.len(), case.arrays.len());
        for (at, gradient) in gradients.iter().enumerate() {
            let (mut operands, mut values) = (model.operands.clone(), case.values.clone());
            let result = std::mem::replace(&mut operands[at], model.result.clone());
            values[at].clone_from(&weights);
            assert_eq!(gradient.shape(), shape(&result), "{}", case.name);
            let (spec, sizes) = (String::new(), model.sizes.clone());
            let transposed = Model { spec, sizes, operands, result, semiring: model.semiring };
            case.assert_cells(gradient, &evaluate(&transposed, &values));
        }
        Ok(())
    });
}

#[test]
fn a_linear_operator_applies_its_einsum_and_has_an_adjoint() {
    for_random_cases(2, Some(DType::Complex128), |case, random| {
        let variable = random.random_range(0..case.arrays.len());
        let arrays = views(&case.arrays);
        let operands = as_operands(&arrays, |at| at == variable);
        let operator = LinearOperator::new(&case.spec(), &operands, &case.options)?;

        let image = evaluate(&case.model, &case.values);
        case.assert_cells(&operator.apply(&arrays[variable])?, &image);
        let (y, y_values) = operand(random, case.dtype, operator.output_shape());
        let back = operator.adjoint(y.view())?;
        assert_eq!(back.shape(), operator.input_shape(), "{}", case.name);
        let (left, right) =
            (inner(&image, &y_values), inner(&case.values[variable], &cells(&back)));
        assert_eq!(left, right, "{}", case.name);
        Ok(())
    });
}

#[test]
fn a_jacobian_is_the_finite_difference_and_has_an_adjoint() {
    for_random_cases(3, Some(DType::Complex128), |case, random| {
        let arrays = views(&case.arrays);
        let variables: Vec<usize> = (0..arrays.len()).filter(|_| random.random()).collect();
        let name = |at: usize| format!("x{}", 9 - at);
        let operands = as_operands(&arrays, |at| variables.contains(&at));
        let operands: Vec<_> = (0..).map(name).zip(operands).collect();
        let operator = MultilinearOperator::new(&case.spec(), &operands, &case.options)?;

        let point: Vec<_> = variables.iter().rev().map(|&at| (name(at), &arrays[at])).collect();
        let value = evaluate(&case.model, &case.values);
        case.assert_cells(&operator.value(&point)?, &value);

        let jacobian = operator.jacobian(&point)?;
        let (tangents, steps) = case.like_operands(random);
        let named: Vec<_> = variables.iter().map(|&at| (name(at), tangents[at].view())).collect();
        let differences = variables.iter().map(|&at| case.difference(at, &steps[at]));
        let change = differences.fold(vec![Exact::ZERO; value.len()], |a, b| add(&a, &b));
        case.assert_cells(&jacobian.apply(&named)?, &change);

        let (y, y_values) = operand(random, case.dtype, operator.output_shape());
        let back = jacobian.adjoint(y.view())?;
        assert_eq!(back.len(), variables.len());
        let right = variables.iter().map(|&at| inner(&steps[at], &cells(&back[&name(at)])));
        assert_eq!(inner(&change, &y_values), right.sum(), "{}", case.name);
        Ok(())
    });
}

struct Case {
    name: String,
    model: Model,
    dtype: DType,
    options: Options,
    arrays: Vec<Array>,
    values: Vec<Vec<Exact>>,
}

/// Each test takes a quarter of the seeds, and alternates between the notations.
fn for_random_cases(
    quarter: u64,
    dtype: Option<DType>,
    check: impl Fn(&Case, &mut Random) -> Result<()>,
) {
    for seed in seeds().filter(|seed| seed % 4 == quarter) {
        let random = &mut Random::seed_from_u64(seed);
        let (model, sizes) = match seed / 4 % 2 {
            0 => (specs::numpy_family(random), Vec::new()),
            _ => specs::affine(random),
        };
        let model = Model { semiring: Semiring::SumProduct, ..model };
        let types = [DType::F64, DType::F32, DType::Complex128, DType::F16, DType::I32];
        let dtype = dtype.unwrap_or_else(|| pick(random, &types));
        let mut options = Options::new().dtype(dtype);
        options = sizes.iter().fold(options, |all, (name, size)| all.size(name, *size));
        if random.random_ratio(1, 8) {
            options = options.precision(Precision::Highest);
        }
        let is_limited = model.operands.len() > 2 && random.random_ratio(1, 3);
        if is_limited {
            options = options.memory_limit(pick(random, &[256, 1024, 4096]));
        }
        let (arrays, values): (Vec<_>, _) =
            model.operands.iter().map(|axes| operand(random, dtype, &shape(axes))).unzip();
        let layouts: Vec<_> = arrays.iter().map(|array| &array.layout).collect();
        let name = format!("seed {seed}: {:?} of {layouts:?}, {options:?}", model.spec);
        let case = Case { name, model, dtype, options, arrays, values };
        match check(&case, random) {
            Err(error) if is_limited && error.kind() == ErrorKind::Memory => {}
            outcome => outcome.unwrap_or_else(|error| panic!("{}: {error}", case.name)),
        }
    }
}

impl Case {
    fn spec(&self) -> Spec {
        Spec::parse(&self.model.spec).unwrap()
    }

    fn like_operands(&self, random: &mut Random) -> (Vec<Array>, Vec<Vec<Exact>>) {
        self.model.operands.iter().map(|axes| operand(random, self.dtype, &shape(axes))).unzip()
    }

    /// How the value changes when one operand takes a step.
    fn difference(&self, at: usize, step: &[Exact]) -> Vec<Exact> {
        let mut moved = self.values.clone();
        moved[at] = add(&moved[at], step);
        let [after, before] = [&moved, &self.values].map(|values| evaluate(&self.model, values));
        after.iter().zip(before).map(|(after, before)| after - before).collect()
    }

    #[track_caller]
    fn assert_cells(&self, actual: &Tensor, expected: &[Exact]) {
        let Case { name, dtype, .. } = self;
        assert_eq!((actual.dtype(), actual.layout().len()), (*dtype, expected.len()), "{name}");
        for (cell, (actual, &wanted)) in
            actual.as_bytes().chunks(dtype.size()).zip(expected).enumerate()
        {
            let bytes = encode(*dtype, to_float(wanted));
            assert!(
                same(*dtype, actual, &bytes),
                "{name}: cell {cell}: {actual:?} is not {wanted}"
            );
        }
    }
}

fn views(arrays: &[Array]) -> Vec<View<'_>> {
    arrays.iter().map(Array::view).collect()
}

fn as_operands<'a>(views: &'a [View<'a>], is_variable: impl Fn(usize) -> bool) -> Vec<Operand<'a>> {
    let operand = |(at, view): (usize, &'a View<'a>)| match is_variable(at) {
        true => Operand::Variable(view.layout().shape()),
        false => Operand::constant(view),
    };
    views.iter().enumerate().map(operand).collect()
}

fn evaluate(model: &Model, values: &[Vec<Exact>]) -> Vec<Exact> {
    model.evaluate(values, false).into_iter().map(Option::unwrap_or_default).collect()
}

fn cells(tensor: &Tensor) -> Vec<Exact> {
    let cells = tensor.as_slice::<Complex<f64>>().unwrap();
    assert!(cells.iter().all(|cell| cell.re.fract() == 0.0 && cell.im.fract() == 0.0));
    cells.iter().map(|cell| Exact::new(cell.re as i64, cell.im as i64)).collect()
}

fn add(left: &[Exact], right: &[Exact]) -> Vec<Exact> {
    left.iter().zip(right).map(|(left, right)| left + right).collect()
}

/// The inner product, which conjugates its left side.
fn inner(left: &[Exact], right: &[Exact]) -> Exact {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| left.conj() * right).sum()
}
