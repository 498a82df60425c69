//! Each case stands for a kind of fault that users have met in other einsum libraries.

use einsumc::{
    DType, ErrorKind, Operands, Optimize, Options, Precision, Spec, Tensor, View, ViewMut, einsum,
    einsum_into, find_path,
};
use half::f16;

use crate::{assert_refused, assert_same, every_isa, filled, iota, ones, tensor};

#[track_caller]
fn check(spec: &str, operands: impl Operands, expected: Tensor) {
    for options in every_isa() {
        assert_same(&options.einsum(spec, &operands).unwrap(), &expected);
    }
}

#[test]
fn axes_of_size_one_stretch() {
    check("t...i,ti->t...", [ones(&[10, 2]), ones(&[1, 2])], filled(2.0, &[10]));
    check("i,i", ([2.0, 3.0], [4.0]), filled(20.0, &[]));
}

#[test]
fn ellipses_broadcast_from_the_right_and_are_summed_when_left_out() {
    check("i...k,k...j->i...j", [ones(&[2, 1, 3]), ones(&[3, 2])], filled(3.0, &[2, 1, 2]));
    check("i...->i", [iota(&[2, 2, 2])], tensor(&[6.0, 22.0], &[2]));
    check("a...b,b...", [ones(&[2, 4, 3]), ones(&[3, 4])], filled(3.0, &[4, 2]));
}

#[test]
fn empty_sums_are_zero() {
    check("ij,j", [ones(&[0, 3]), ones(&[3])], ones(&[0]));
    check("i,j->j", (ones(&[0]), [f64::INFINITY]), filled(0.0, &[1]));
    let shapes: [&[usize]; 4] = [&[2000, 2000, 0], &[0, 0], &[0, 0], &[0, 2000, 2000]];
    check("abc,cd,de,eba->", shapes.map(ones), filled(0.0, &[]));
    for options in every_isa() {
        let mut out = filled(9.0, &[2, 4]);
        options.einsum_into("ij,jk->ik", [ones(&[2, 0]), ones(&[0, 4])], &mut out).unwrap();
        assert_same(&out, &filled(0.0, &[2, 4]));
    }
}

#[test]
fn repeated_labels_are_diagonals() {
    check("bbcdc->d", [iota(&[1, 1, 2, 1, 2])], filled(3.0, &[1]));
    check("i->ii", [[1.0, 2.0]], tensor(&[1.0, 0.0, 0.0, 2.0], &[2, 2]));
    let clash = einsum("aabcb,abc", [ones(&[3, 3, 4, 5, 6]), ones(&[3, 4, 5])]);
    assert_refused(clash, ErrorKind::Shape, &["'b'", "4", "6"]);
}

#[test]
fn lone_labels_outer_products_and_scalars() {
    check("ab,ac->", [iota(&[2, 2]), iota(&[2, 3])], filled(63.0, &[]));
    let outer = tensor(&[3.0, 6.0, 4.0, 8.0, 5.0, 10.0], &[3, 2]);
    check("i,j->ji", ([1.0, 2.0], [3.0, 4.0, 5.0]), outer);
    check("->", [3.0], filled(3.0, &[]));
}

#[test]
fn integers_wrap_unless_the_type_or_the_output_is_wider() {
    let bytes = filled(1u8, &[1000, 1]);
    check("ij,ij->j", [&bytes; 2], filled(232u8, &[1]));
    for options in every_isa() {
        let mut out = [0i64];
        options.einsum_into("ij,ij->j", [&bytes; 2], &mut out).unwrap();
        assert_eq!(out, [1000]);
        let wide = options.dtype(DType::I64).einsum("ij,ij->j", [&bytes; 2]).unwrap();
        assert_same(&wide, &filled(1000i64, &[1]));
    }
}

#[test]
fn the_path_never_changes_the_type() {
    for first in [[0, 1], [0, 2], [1, 2]] {
        let options = Options::new().optimize(Optimize::Steps(vec![first.to_vec(), vec![0, 1]]));
        let result = options.einsum("i,i,j->j", ([100i8], [100i8], [1.0])).unwrap();
        assert_same(&result, &filled(10000.0, &[1]));
    }
}

#[test]
fn nothing_is_narrowed_unasked() {
    let operands = [ones(&[2, 2]), ones(&[2, 2])];
    let narrow = Options::new().dtype(DType::F32).einsum("ij,jk", &operands);
    assert_refused(narrow, ErrorKind::Type, &["f64", "f32"]);
    let narrow = einsum_into("ij,jk", &operands, filled(0f32, &[2, 2]));
    assert_refused(narrow, ErrorKind::Type, &["f64", "f32"]);
}

#[test]
fn long_sums_keep_counting() {
    check("i,i", [[true; 256]; 2], filled(true, &[]));
    check("ij->j", [filled(f16::ONE, &[3000, 2])], filled(f16::from_f32(3000.0), &[2]));
    let rows = View::strided(&[1f32, 1.0], 0, &[16_778_240, 2], &[0, 1]).unwrap();
    assert_same(&einsum("ij->j", [rows]).unwrap(), &filled(16_778_240f32, &[2]));
    let term = [1.0 + 8196.0 * f64::EPSILON];
    let total = einsum("i->", [View::strided(&term, 0, &[1_000_000], &[0]).unwrap()]).unwrap();
    assert!((total.to_scalar::<f64>().unwrap() / 1e6 - term[0]).abs() < 1e-15);
}

#[test]
fn highest_precision_sums_in_double_width() {
    for options in every_isa() {
        let sum = options.precision(Precision::Highest).einsum("i->", [[1e8f32, 1.0, -1e8, 1.0]]);
        assert_same(&sum.unwrap(), &filled(2f32, &[]));
    }
}

#[test]
fn zeros_are_never_skipped_nor_added() {
    let inf = f64::INFINITY;
    check("baa->ba", [tensor(&[inf, inf, 1.0, 1.0], &[1, 2, 2])], tensor(&[inf, 1.0], &[1, 2]));
    for options in every_isa() {
        let result =
            options.einsum("k,kj->j", ([f64::NAN, 1.0], tensor(&[0.0, 0.0, 1.0, 1.0], &[2, 2])));
        assert!(result.unwrap().as_slice::<f64>().unwrap().iter().all(|cell| cell.is_nan()));
    }
}

#[test]
fn strides_may_leave_gaps_or_be_zero() {
    for options in every_isa() {
        let mut cells = [7.0; 8];
        let out = ViewMut::strided(&mut cells, 0, &[2, 2], &[4, 2]).unwrap();
        options.einsum_into("ij,jk->ik", [&filled(1f32, &[2, 2]); 2], out).unwrap();
        assert_eq!(cells, [2.0, 7.0, 2.0, 7.0, 2.0, 7.0, 2.0, 7.0]);
    }
    let rows = View::strided(&[1.0, 2.0], 0, &[3, 2], &[0, 1]).unwrap();
    check("...i,...i->...", (rows, iota(&[3, 2])), tensor(&[2.0, 8.0, 14.0], &[3]));
}

#[test]
fn many_operands_and_labels() {
    let chain: Vec<[u32; 2]> = (0..60).map(|label| [label, label + 1]).collect();
    let spec = Spec::from_labels(&chain, None).unwrap();
    check(spec.as_ref(), vec![ones(&[1, 1]); 60], ones(&[1, 1]));
    check(&(["i"; 70].join(",") + "->"), vec![ones(&[2]); 70], filled(2.0, &[]));

    let spec = "a,c,d,db,ab,cb,ac,cd,ad,b->dbc";
    let operands = [1, 1, 1, 2, 2, 2, 2, 2, 2, 1].map(|rank| ones(&[2, 2][..rank]));
    let result = Options::new().optimize(Optimize::Optimal).einsum(spec, operands);
    assert_same(&result.unwrap(), &filled(2.0, &[2, 2, 2]));
}

#[test]
fn a_given_path_must_be_whole_and_sound() {
    for steps in [vec![vec![0, 1]], vec![vec![0, 0], vec![0, 1]]] {
        let options = Options::new().optimize(Optimize::Steps(steps));
        assert_refused(options.einsum("ij,jk,kl->il", [&ones(&[2, 2]); 3]), ErrorKind::Path, &[]);
    }
}

#[test]
fn costs_do_not_overflow() {
    let spec = Spec::parse("inm,jln,kml->ijk").unwrap();
    let path = find_path(&spec, &[[1 << 20; 3]; 3], &Options::new()).unwrap();
    assert_eq!(path.costs().multiply_adds, 2.0 * 2f64.powi(100));
}

#[test]
fn odd_characters_are_pointed_out() {
    let operands = [ones(&[2, 3]), ones(&[3, 4])];
    assert_refused(einsum("ij,jk→ik", &operands), ErrorKind::Syntax, &["U+2192"]);
    assert_refused(einsum("ij,\u{a0}jk->ik", &operands), ErrorKind::Syntax, &["U+00A0"]);
}

#[test]
fn values_for_names_that_the_spec_lacks_are_refused() {
    let shape =
        |spec: &str, options: Options| einsumc::result_shape(&Spec::parse(spec)?, &[[4]], &options);
    let stride = Options::new().param("s", 2);
    assert_eq!(shape("s*i, ... => i", stride.clone().row("output", 0)).unwrap(), [2]);
    for (spec, options, words) in [
        ("s*i => i", stride.clone().param("i", 1), ["'i'", "stride or dilation"]),
        ("s", stride.clone(), ["'s'", "stride or dilation"]),
        ("s*i, ... => i", stride.row("batch", 0), ["'batch'", "row variable"]),
    ] {
        assert_refused(shape(spec, options), ErrorKind::Option, &words);
    }
}
