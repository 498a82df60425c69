//! Derivatives and operators: what the random specs in `properties` do not reach.

use std::ops::ControlFlow;

use einsumc::{
    DType, ErrorKind, LinearOperator, Monitor, MultilinearOperator, Operand, Optimize, Options,
    Result, Semiring, Spec, Tensor, jvp, value_and_vjp, vjp,
};
use half::f16;
use num_complex::{Complex32, Complex64};

use crate::{assert_refused, assert_same, every_isa, filled, iota, ones, tensor};

fn linear(spec: &str, operands: &[Operand<'_>], options: &Options) -> Result<LinearOperator> {
    LinearOperator::new(&Spec::parse(spec)?, operands, options)
}

#[test]
fn vjp_transposes_and_adjoint_conjugates() {
    let gradients = vjp(",->", [Complex64::I, Complex64::ONE], Complex64::ONE).unwrap();
    assert_same(&gradients[1], &tensor(&[Complex64::I], &[]));

    let operands = [Operand::constant(&Complex64::I), Operand::Variable(&[])];
    let operator = linear(",->", &operands, &Options::new()).unwrap();
    assert_eq!(operator.apply(1.0).unwrap().to_scalar::<Complex64>().unwrap(), Complex64::I);
    assert_eq!(operator.adjoint(1.0).unwrap().to_scalar::<Complex64>().unwrap(), -Complex64::I);
}

#[test]
fn the_gradient_of_a_strided_padded_window_is_the_transposed_convolution() {
    for options in every_isa() {
        let gradients = options.vjp("2*o=+k; k => o", (iota(&[4]), [1.0, 10.0, 100.0]), [1.0, 2.0]);
        let gradients = gradients.unwrap();
        assert_same(&gradients[0], &tensor(&[10.0, 102.0, 20.0, 200.0], &[4]));
        assert_same(&gradients[1], &tensor(&[2.0, 4.0, 7.0], &[3]));
    }
}

#[test]
fn an_einsum_without_terms_has_derivatives_of_zero() {
    let operands = [ones(&[0]), tensor(&[f64::INFINITY], &[1]), ones(&[1])];
    let gradients = vjp("i,j,j->j", &operands, [1.0]).unwrap();
    assert_eq!(gradients[0].shape(), [0]);
    gradients[1..].iter().for_each(|gradient| assert_same(gradient, &filled(0.0, &[1])));
    assert_same(&jvp("i,j,j->j", &operands, &operands).unwrap(), &filled(0.0, &[1]));

    let operands = [Operand::constant(&operands[0]), Operand::Variable(&[1])];
    let operator = linear("i,j->j", &operands, &Options::new()).unwrap();
    assert_same(&operator.apply([f64::INFINITY]).unwrap(), &filled(0.0, &[1]));
    assert_same(&operator.adjoint([f64::INFINITY]).unwrap(), &filled(0.0, &[1]));
}

#[test]
fn seeds_take_part_in_promotion_and_halves_round_once() {
    let gradients = vjp(",,->", [100i8, 100, 1], 0.5f32).unwrap();
    assert_same(&gradients[2], &tensor(&[5000f32], &[]));

    // 2048 + 1 + 1 stays 2048 if it is rounded on the way.
    let change = jvp(",,->", [f16::ONE; 3], [2048.0, 1.0, 1.0].map(f16::from_f32)).unwrap();
    assert_same(&change, &tensor(&[f16::from_f32(2050.0)], &[]));
}

#[test]
fn a_memory_limit_and_a_given_path_leave_the_derivatives_as_they_are() {
    let (spec, operands) = ("ab,bc,cd,de,ea->", vec![iota(&[16, 16]); 5]);
    let (value, gradients) = value_and_vjp(spec, &operands, 1.0).unwrap();
    let change = jvp(spec, &operands, &operands).unwrap();
    let backwards = Optimize::Steps(vec![vec![3, 4], vec![2, 3], vec![1, 2], vec![0, 1]]);
    let limited = Options::new().memory_limit(4096);
    for options in
        [limited.clone(), limited.optimize(backwards.clone()), Options::new().optimize(backwards)]
    {
        let (same_value, same_gradients) = options.value_and_vjp(spec, &operands, 1.0).unwrap();
        assert_close(&same_value, &value);
        same_gradients.iter().zip(&gradients).for_each(|(same, known)| assert_close(same, known));
        assert_close(&options.jvp(spec, &operands, &operands).unwrap(), &change);
    }
}

/// For sums of whole numbers that pass 2^53, and so depend on their order in the last bits.
#[track_caller]
fn assert_close(actual: &Tensor, expected: &Tensor) {
    assert_eq!(actual.layout(), expected.layout());
    let [actual, expected] = [actual, expected].map(|tensor| tensor.as_slice::<f64>().unwrap());
    assert!(actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-14 * b.abs()));
}

#[test]
fn a_deep_tree_is_walked_without_recursion() {
    const COUNT: usize = 3000;
    let labels: Vec<[u32; 2]> = (0..COUNT as u32).map(|label| [label, label + 1]).collect();
    let spec = Spec::from_labels(&labels, None).unwrap();
    let identity = tensor(&[1.0, 0.0, 0.0, 1.0], &[2, 2]);
    let options = Options::new().optimize(Optimize::Greedy);
    let gradients = options.vjp(spec.as_str(), vec![&identity; COUNT], iota(&[2, 2])).unwrap();
    gradients.iter().for_each(|gradient| assert_same(gradient, &iota(&[2, 2])));

    let mut operands = vec![Operand::constant(&identity); COUNT];
    operands[COUNT / 2] = Operand::Variable(&[2, 2]);
    let operator = LinearOperator::new(&spec, &operands, &options).unwrap();
    assert_same(&operator.adjoint(iota(&[2, 2])).unwrap(), &iota(&[2, 2]));
}

#[test]
fn derivatives_refuse_what_does_not_fit() {
    let pair = [[1.0, 2.0]; 2];
    assert_refused(vjp("i,i->", pair, [1.0]), ErrorKind::Shape, &["cotangent", "[1]", "[]"]);
    assert_refused(vjp("i->", pair, 1.0), ErrorKind::Shape, &["1 operand"]);
    assert_refused(jvp("i,i->", pair, [[1.0, 2.0]]), ErrorKind::Shape, &["2 tangents, not 1"]);
    assert_refused(jvp("i,i->", pair, ([1.0, 2.0], [1.0])), ErrorKind::Shape, &["tangent 1"]);
    let maxima = Options::new().semiring(Semiring::MaxPlus);
    assert_refused(maxima.jvp("i,i->", pair, pair), ErrorKind::Option, &["sum-product"]);
    assert_refused(linear("i->", &[Operand::Variable(&[2])], &maxima), ErrorKind::Option, &["max"]);
}

#[test]
fn operators_refuse_what_does_not_fit() {
    let (options, variable) = (Options::new(), Operand::Variable(&[2]));
    let two = [variable.clone(), variable.clone()];
    assert_refused(linear("i,i->", &two, &options), ErrorKind::Option, &["not 2"]);
    let sum = linear("i->", &two[..1], &options).unwrap();
    assert_refused(sum.apply([1.0]), ErrorKind::Shape, &["input", "[1]", "[2]"]);
    assert_refused(sum.adjoint([1.0]), ErrorKind::Shape, &["output", "[1]", "[]"]);

    let (spec, x) = (Spec::parse("i,i->").unwrap(), [1.0, 2.0]);
    let named = |name| [("x", variable.clone()), (name, Operand::constant(&x))];
    let clash = MultilinearOperator::new(&spec, &named("x"), &options);
    assert_refused(clash, ErrorKind::Option, &["two operands", "'x'"]);
    let form = MultilinearOperator::new(&spec, &named("w"), &options).unwrap();
    assert_refused(form.value(&[("w", x)]), ErrorKind::Option, &["no variable 'w'", "'x'"]);
    assert_refused(form.value(&[("x", x); 2]), ErrorKind::Option, &["twice"]);
    assert_refused(form.value(&[("x", x); 0]), ErrorKind::Option, &["'x' is missing"]);
    assert_refused(form.jacobian(&[("x", [1.0])]), ErrorKind::Shape, &["'x'", "[1]", "[2]"]);
}

#[test]
fn a_wider_input_meets_constants_that_have_not_wrapped_or_overflowed() {
    let results = |constant: Operand<'_>| {
        let operands = [constant.clone(), constant, Operand::Variable(&[])];
        ["(,),->", ",(,)->"].map(|spec| {
            let operator = linear(spec, &operands, &Options::new()).unwrap();
            assert_same(&operator.adjoint(1.0).unwrap(), &operator.apply(1.0).unwrap());
            (operator.apply(1.0).unwrap(), operator.apply(true).unwrap())
        })
    };
    for (wide, own) in results(Operand::constant(&100i8)) {
        assert_same(&wide, &tensor(&[10000.0], &[]));
        assert_same(&own, &tensor(&[16i8], &[]));
    }
    for (wide, own) in results(Operand::constant(&1e20f32)) {
        assert_same(&wide, &tensor(&[f64::from(1e20f32) * f64::from(1e20f32)], &[]));
        assert_same(&own, &tensor(&[f32::INFINITY], &[]));
    }
}

#[test]
fn an_operator_promotes_once_unless_its_type_is_given() {
    let operands = [Operand::constant(&2i8), Operand::constant(&3u8), Operand::Variable(&[])];
    let open = linear(",,->", &operands, &Options::new()).unwrap();
    assert_same(&open.apply(f16::ONE).unwrap(), &tensor(&[f16::from_f32(6.0)], &[]));
    let fixed = linear(",,->", &operands, &Options::new().dtype(DType::I16)).unwrap();
    assert_refused(fixed.apply(1.0), ErrorKind::Type, &["i16", "dtype of f64"]);
}

#[test]
fn a_gradient_has_the_type_of_its_float_or_complex_operand() {
    let complex = [Complex64::new(1.0, 2.0), Complex64::new(3.0, -1.0)];
    let operands = ([2f32, 4.0], complex, [f16::ONE; 2], [1i8, 2], [Complex32::ONE; 2], [1.0; 2]);
    // The limit leaves no room for intermediates.
    for options in every_isa().chain([Options::new().memory_limit(700)]) {
        let gradients = options.vjp("i,i,i,i,i,i->", operands, Complex64::I).unwrap();
        let times_i = |re, im| Complex64::new(re, im) * Complex64::I;
        assert_same(&gradients[0], &tensor(&[-2f32, 2.0], &[2]));
        assert_eq!(
            gradients[1].as_slice::<Complex64>().unwrap(),
            [2.0, 8.0].map(|x| times_i(x, 0.0))
        );
        assert_same(&gradients[2], &tensor(&[-4.0, 8.0].map(f16::from_f32), &[2]));
        assert_same(&gradients[3], &tensor(&[times_i(2.0, 4.0), times_i(12.0, -4.0)], &[2]));
        let narrow = [Complex32::new(-4.0, 2.0), Complex32::new(8.0, 24.0)];
        assert_same(&gradients[4], &tensor(&narrow, &[2]));
        assert_same(&gradients[5], &tensor(&[-4.0, 8.0], &[2]));
    }
}

#[test]
fn a_narrow_gradient_is_rounded_after_its_sum_unless_a_type_is_given() {
    let operands = (1f32, [16_777_216.0, 1.0, 1.0]);
    assert_same(&vjp(",i->", operands, 1f32).unwrap()[0], &tensor(&[16_777_218f32], &[]));
    let wide = Options::new().dtype(DType::F64).vjp(",i->", operands, 1f32).unwrap();
    assert_same(&wide[0], &tensor(&[16_777_218.0], &[]));

    let empty = vjp("i,j->", ([1f32], [Complex64::I; 0]), 1.0).unwrap();
    assert_same(&empty[0], &tensor(&[0f32], &[1]));
}

#[test]
fn a_monitor_watches_the_making_of_an_operator_or_its_calls() {
    let monitor = Monitor::with_progress(|_| ControlFlow::Continue(()));
    let options = Options::new().monitor(monitor.clone());
    let sum = linear("i->", &[Operand::Variable(&[2])], &options).unwrap();
    monitor.cancel();
    assert_same(&sum.apply([1.0, 2.0]).unwrap(), &tensor(&[3.0], &[]));
    assert_refused(sum.monitored(monitor).apply([1.0, 2.0]), ErrorKind::Cancelled, &[]);
    assert_refused(options.vjp("i->", [[1.0, 2.0]], 1.0), ErrorKind::Cancelled, &[]);
}

#[test]
fn a_multilinear_operator_gives_its_value_and_jacobian_at_once() {
    let operands = [("x", Operand::Variable(&[2])), ("y", Operand::Variable(&[2]))];
    let dot = MultilinearOperator::new(&Spec::parse("i,i").unwrap(), &operands, &Options::new());
    let (dot, point) = (dot.unwrap(), [("y", [3.0, 4.0]), ("x", [1.0, 2.0])]);
    let (value, jacobian) = dot.value_and_jacobian(&point).unwrap();
    assert_same(&value, &tensor(&[11.0], &[]));
    assert_same(&jacobian.adjoint(2.0).unwrap()["x"], &tensor(&[6.0, 8.0], &[2]));
    assert_refused(dot.value_and_jacobian(&point[..1]), ErrorKind::Option, &["'x' is missing"]);
}
