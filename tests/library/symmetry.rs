//! One array as both operands, of which only half the products are computed.

use einsumc::{
    AsView, AsViewMut, Element, Operands, Options, Plan, Semiring, Spec, Stage, Tensor, View,
};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::tensor;
use crate::testing::{can_run, generated_isas};

fn fractions<T: Element>(shape: &[usize], from: impl Fn(f64, f64) -> T) -> Tensor {
    let mut random = Random::seed_from_u64(0);
    let mut next = |_| from(random.random_range(-1.0..1.0), random.random());
    tensor(&(0..shape.iter().product()).map(&mut next).collect::<Vec<_>>(), shape)
}

/// Returns whether the plan has a triangle.
fn has_the_bits_of_two_arrays(spec: &str, array: &Tensor, options: &Options) -> bool {
    let plan = Plan::new(&Spec::parse(spec).unwrap(), &[array, array].layouts(), options).unwrap();
    let loops = plan.text(Stage::Loops).unwrap();
    // What a freed result has left behind must not pass for a mirror image.
    let mut same = Tensor::zeros(plan.output().dtype(), plan.output().shape()).unwrap();
    plan.run_into([array, array], &mut same).unwrap();
    let apart = plan.run([array, &array.clone()]).unwrap();
    assert!(same.as_bytes() == apart.as_bytes(), "{spec} on {}\n{loops}", plan.isa());
    loops.contains("triangle")
}

#[test]
fn a_symmetric_result_has_the_bits_of_the_whole_product() {
    let cases = [
        ("ki,kj->ij", fractions(&[301, 203], |re, _| re)),
        ("ik,jk->ji", fractions(&[1031, 97], |re, _| re)),
        ("ik,jk->ij", fractions(&[256, 1024], |re, _| re as f32)),
        ("aib,ajb->ij", fractions(&[9, 150, 20], Complex::new)),
        ("nki,nkj->inj", fractions(&[3, 64, 190], |re, im| Complex::new(re as f32, im as f32))),
        ("nik,njk->nij", fractions(&[5, 200, 70], |re, _| (re * 1e9) as i32)),
    ];
    for isa in generated_isas().filter(|&isa| can_run(isa)) {
        let mut triangles = 0;
        for ((spec, array), threads) in cases.iter().flat_map(|case| [(case, 1), (case, 5)]) {
            let options = Options::new().isa(isa).threads(threads);
            triangles += usize::from(has_the_bits_of_two_arrays(spec, array, &options));
        }
        assert!(triangles >= 8, "{triangles}");
    }
}

#[test]
fn so_it_has_in_other_tilings_and_semirings() {
    let array = fractions(&[300, 310], |re, _| re);
    let options = [
        Options::new().tune(true),
        Options::new().memory_limit(10_000),
        Options::new().semiring(Semiring::MinPlus),
    ];
    for (spec, options) in ["ki,kj->ij", "ik,jk->ij"].into_iter().cycle().zip(&options) {
        assert!(has_the_bits_of_two_arrays(spec, &array, options), "{options:?}");
    }
}

#[test]
fn a_result_that_is_not_symmetric_is_computed_whole() {
    let square = fractions(&[200, 200], Complex::new);
    assert!(!has_the_bits_of_two_arrays("ik,kj->ij", &square, &Options::new()));

    let (view, copy) = (square.as_view(), square.clone());
    let [same, apart] = [&square, &copy].map(|other| {
        let conjugate = other.as_view().conj();
        einsumc::einsum("ik,jk->ij", (&view, conjugate)).unwrap()
    });
    assert!(same.as_bytes() == apart.as_bytes());

    let [same, apart] = [&square, &copy].map(|other| {
        let mut out = fractions(&[200, 200], Complex::new);
        let scaled = out.as_view_mut().scaled(2, 1);
        einsumc::einsum_into("ik,jk->ij", [&square, other], scaled).unwrap();
        out
    });
    assert!(same.as_bytes() == apart.as_bytes());
}

#[test]
fn broadcast_axes_are_no_obstacle() {
    let elements: Vec<f64> = (0..1 << 19).map(|n| f64::from(n % 7)).collect();
    let cases: [(&str, &[usize], &[isize]); 3] = [
        ("ibk,jbk->ij", &[128, 2, 4096], &[4096, 0, 1]),
        ("ik,jk->ij", &[128, 8192], &[1, 0]),
        ("bik,bjk->ijb", &[40, 128, 64], &[0, 64, 1]),
    ];
    for (spec, shape, strides) in cases {
        let view = View::strided(&elements, 0, shape, strides).unwrap();
        let labels = spec.split(',').next().unwrap();
        let dense = einsumc::einsum(format!("{labels}->{labels}"), [&view]).unwrap();
        let expected = einsumc::einsum(spec, [&dense, &dense.clone()]).unwrap();
        assert!(
            einsumc::einsum(spec, [&view; 2]).unwrap().as_bytes() == expected.as_bytes(),
            "{spec}"
        );
    }
}
