//! Values beyond the range of a float: `log-sum-exp` and stripped exponents.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use einsumc::half::f16;
use einsumc::{
    DType, ErrorKind, Layout, Monitor, Options, Phase, Plan, Semiring, Spec, Stage, Tensor, View,
};

use crate::{assert_refused, assert_same, every_isa, filled, tensor};

const INF: f32 = f32::INFINITY;

fn logarithms() -> impl Iterator<Item = Options> {
    every_isa().map(|options| options.semiring(Semiring::LogSumExp))
}

#[test]
fn minus_infinity_is_the_identity_and_nan_spreads() {
    let rows = tensor(&[-INF, -INF, -INF, 3.0, INF, 1.0, f32::NAN, -INF, -1000.0, 0.0], &[5, 2]);
    for options in logarithms() {
        let sums = options.einsum("ij,j->i", (&rows, [0.0_f32, -2000.0])).unwrap();
        let text = format!("{:?}", sums.as_slice::<f32>().unwrap());
        assert_eq!(text, "[-inf, -1997.0, inf, NaN, -1000.0]");
        let nothing = options.einsum("ij->i", [filled(0.0_f32, &[2, 0])]).unwrap();
        assert_same(&nothing, &filled(-INF, &[2]));
    }
}

#[test]
fn logarithms_of_integers_are_f64() {
    let options = Options::new().semiring(Semiring::LogSumExp);
    let sum = options.einsum("i->", [[1_i8, 1]]).unwrap().to_scalar::<f64>().unwrap();
    assert!((sum - (1.0 + 2_f64.ln())).abs() < 1e-15);
    let exact = options.clone().dtype(DType::I32).einsum("i->", [[1, 1]]);
    assert_refused(exact, ErrorKind::Type, &["log-sum-exp", "i32"]);
    let complex = options.dtype(DType::Complex64).einsum("i->", [[1_f32]]);
    assert_refused(complex, ErrorKind::Type, &["log-sum-exp", "complex64"]);
}

#[test]
fn blocks_of_logarithms_have_the_same_bits_on_any_threads_and_keep_a_limit() {
    let wavy = |shape: &[usize]| {
        let cells = (0..shape.iter().product()).map(|at: usize| 60.0 * (at as f32).sin());
        Tensor::from_vec(cells.collect(), shape).unwrap()
    };
    let operands = [wavy(&[3, 45, 301]), wavy(&[3, 301, 37])];
    let options = Options::new().semiring(Semiring::LogSumExp);
    let exact = options.clone().isa(einsumc::Isa::Interpret).dtype(DType::F64);
    let exact = exact.einsum("bij,bjk->bki", &operands).unwrap();
    for limit in [1 << 15, 1 << 30] {
        let [one, three] = [1, 3].map(|threads| {
            let options = options.clone().memory_limit(limit).threads(threads);
            let plan = Plan::cached("bij,bjk->bki", &operands, &options).unwrap();
            assert!(plan.working_bytes() <= limit);
            plan.run(&operands).unwrap()
        });
        assert_same(&one, &three);
        let pairs = one.as_slice::<f32>().unwrap().iter().zip(exact.as_slice::<f64>().unwrap());
        assert!(pairs.into_iter().all(|(&a, b)| (f64::from(a) - b).abs() < 4e-5));
    }
}

/// A closed chain of `length` copies of a matrix.
fn ring(length: u32) -> String {
    let labels: Vec<_> = (0..length).map(|at| [at, (at + 1) % length]).collect();
    Spec::from_labels(&labels, None).unwrap().to_string()
}

#[test]
fn a_long_product_leaves_the_range_of_its_type_in_both_directions() {
    for options in every_isa() {
        for (element, exponent) in [(64_f32, 8 * 200), (1.0 / 1024.0, -8 * 200)] {
            let operands = vec![filled(element, &[4, 4]); 200];
            let result = options.einsum_strip_exponent(ring(200), &operands).unwrap();
            assert_eq!(
                (result.mantissa.to_scalar().ok(), result.binary_exponent),
                (Some(1_f32), exponent)
            );
        }
        let halves = vec![filled(f16::from_f32(96.0), &[2, 2]); 4];
        let result = options.einsum_strip_exponent(ring(4), &halves).unwrap();
        let expected = (Some(f16::from_f32(81.0 / 64.0)), 30);
        assert_eq!((result.mantissa.to_scalar().ok(), result.binary_exponent), expected);
    }
}

#[test]
fn an_overflow_behind_a_modest_first_element_is_noticed() {
    let lopsided = [1.0, 2_f64.powi(900)];
    for options in every_isa() {
        let cube = options.einsum_strip_exponent("i,i,i->", [lopsided; 3]).unwrap();
        assert_eq!((cube.mantissa.to_scalar().ok(), cube.binary_exponent), (Some(1.0), 2700));
        let infinite = options.einsum_strip_exponent("i,i->i", [[f64::INFINITY, 8.0]; 2]).unwrap();
        assert_same(&infinite.mantissa, &tensor(&[f64::INFINITY, 1.0], &[2]));
        assert_eq!(infinite.binary_exponent, 6);
    }
}

#[test]
fn a_fused_chain_that_leaves_the_range_is_run_again_step_by_step() {
    // Each factor is in range, but every pair of them shrinks all elements by 2^-400.
    const CELLS: usize = 1 << 18;
    let factor =
        |parity| (0..CELLS).map(move |at| if at % 2 == parity { 1.0 } else { 2_f64.powi(-400) });
    let [even, odd] =
        [0, 1].map(|parity| Tensor::from_vec(factor(parity).collect(), &[CELLS]).unwrap());
    let (spec, operands) = ("i,i,i,i,i,i,i,i->", [[&even, &odd]; 4].concat());
    let options = Options::new().optimize(einsumc::Optimize::LeftToRight);
    let plan = Plan::cached(spec, &operands, &options).unwrap();
    assert!(plan.text(Stage::Ir).unwrap().contains("for i step"));
    let result = plan.run_strip_exponent(&operands).unwrap();
    assert_eq!((result.mantissa.to_scalar().ok(), result.binary_exponent), (Some(1.0), 18 - 1600));
}

#[test]
fn slices_of_very_different_sizes_are_aligned_and_a_zero_one_is_ignored() {
    // The slices are 2^-60, a zero with a factor of 2^320, 3 * 2^300, 2^300 and 2^-60.
    let text = "einsumc-ir 2 arithmetic f64 update strip-exponent labels s = 5
        input %a: f64[5] input %b: f64[5] input %c: f64[5]
        arena %ab: f64[1] offset 0 arena %share: f64[] offset 64 output %r: f64[]
        for s step 1 {
          %ab[s] = contract %a[s], %b[s]
          %share[] = contract %ab[s], %c[s] over s
          %r[] = permute %share[]
        }";
    let [small, large] = [-20, 150].map(|exponent| 2_f64.powi(exponent));
    let a = [small, large * 1024.0, large, large, small];
    let c = [small, 0.0, 3.0, 1.0, small];
    for options in every_isa() {
        let plan = Plan::from_ir(text, &options).unwrap();
        let result = plan.run_strip_exponent([a, a, c]).unwrap();
        assert_eq!((result.mantissa.to_scalar().ok(), result.binary_exponent), (Some(1.0), 302));
        assert!(plan.text(Stage::Ir).unwrap().contains("update strip-exponent"));
    }
    for (from, to, words) in [
        ("%a[s], %b[s]", "%a[s], %a[s]", "read once"),
        ("= permute", "= 2.0 * permute", "one output that one op writes"),
        ("arithmetic f64", "arithmetic f64 semiring max-plus", "needs sum-product"),
        ("einsumc-ir 2", "einsumc-ir 1", "needs version 2"),
    ] {
        assert_refused(
            Plan::from_ir(&text.replace(from, to), &Options::new()),
            ErrorKind::Ir,
            &[words],
        );
    }
}

#[test]
fn any_plan_of_floats_strips_its_exponent_when_asked() {
    let plan = |dtype| {
        let layouts = vec![Layout::row_major(dtype, &[2]).unwrap(); 2];
        Plan::new(&Spec::parse("i,i->").unwrap(), &layouts, &Options::new()).unwrap()
    };
    let (floats, operands) = (plan(DType::F32), [[2_f32.powi(100); 2]; 2]);
    assert_eq!(floats.run_strip_exponent(operands).unwrap().binary_exponent, 201);
    assert_eq!(floats.run(operands).unwrap().to_scalar().ok(), Some(INF));
    assert_refused(plan(DType::I32).run_strip_exponent([[1, 2]; 2]), ErrorKind::Type, &["floats"]);
    let counted = Options::new().einsum_strip_exponent("i,i->", [[1, 2]; 2]).unwrap();
    assert_eq!((counted.mantissa.to_scalar().ok(), counted.binary_exponent), (Some(1.25_f64), 2));
}

#[test]
fn a_sliding_window_is_rescaled_in_the_time_of_the_memory_that_it_spans() {
    // 2^36 elements, with a NaN in each gap between them.
    const SIDE: usize = 1 << 18;
    let memory = [2_f64.powi(-1000), f64::NAN].repeat(2 * SIDE);
    let windows = View::strided(&memory, 0, &[SIDE, SIDE], &[2, 2]).unwrap();
    let result = Options::new().einsum_strip_exponent("ii,ii->", [&windows; 2]).unwrap();
    assert_eq!((result.mantissa.to_scalar().ok(), result.binary_exponent), (Some(1.0), 18 - 2000));
}

#[test]
fn a_progress_callback_can_stop_the_way_back_to_a_best_assignment() {
    let marks = |weight: f32| {
        // The run ends once, and all that follows is the way back.
        let ends = AtomicUsize::new(0);
        let monitor = Monitor::with_progress(move |progress| {
            let is_end = progress.phase == Phase::Run && progress.done == 1.0;
            match is_end && ends.fetch_add(1, Ordering::Relaxed) > 0 {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        let (options, square) = (Options::new().monitor(monitor), filled(weight, &[102, 102]));
        options.semiring(Semiring::MaxPlus).vjp("ij,jk", [&square; 2], &square)
    };
    assert!(marks(0.0).is_ok());
    assert_refused(marks(1.0), ErrorKind::Cancelled, &[]);
}

#[test]
fn max_pooling_sends_each_weight_to_the_first_maximum() {
    let pooling = Options::new().semiring(Semiring::MaxPlus).size("k", 3);
    let gradients = pooling.vjp("o=+k => o", [[1_u8, 7, 7, 2, 3]], [1_u8, 2, 4, 8, 16]).unwrap();
    assert_same(&gradients[0], &tensor(&[0_u8, 7, 8, 0, 16], &[5]));
}

#[test]
fn what_cannot_be_reached_has_no_gradient() {
    for (semiring, never) in [(Semiring::MinPlus, INF), (Semiring::LogSumExp, -INF)] {
        let edges = tensor(&[never, never, never, 1.0], &[2, 2]);
        let operands = (&edges, &edges, [0_f32; 2]);
        let gradients = Options::new().semiring(semiring).vjp("ij,jk,k->i", operands, [1_f32; 2]);
        assert_same(&gradients.unwrap()[0], &tensor(&[0_f32, 0.0, 0.0, 1.0], &[2, 2]));
    }
}

#[test]
fn an_infinite_total_has_no_marginals() {
    let rows = tensor(&[INF, 0.0, 5.0, -INF], &[2, 2]);
    let options = Options::new().semiring(Semiring::LogSumExp);
    let gradients = options.vjp("ij->i", [&rows], [1_f32, -1.0]).unwrap();
    assert_eq!(format!("{:?}", gradients[0].as_slice::<f32>().unwrap()), "[NaN, NaN, -1.0, 0.0]");
}

#[test]
fn a_best_assignment_names_the_memory_that_it_lacks() {
    let options = Options::new().semiring(Semiring::MinPlus).memory_limit(1 << 14);
    let outcome = options.vjp(ring(20), vec![filled(1.0, &[16, 16]); 20], 1.0);
    assert_refused(outcome, ErrorKind::Memory, &["keeps every intermediate", "16384"]);
}
