//! The family of products. Their values are compared with NumPy's in the Python package's tests.

use einsumc::{Axes, DType, ErrorKind, Options, Precision, Product, View, dot, matmul, outer};
use half::f16;
use num_complex::Complex64;

use crate::{assert_refused, assert_same, iota, ones, tensor};

#[test]
fn each_product_has_its_spec() {
    let cases: &[(Product, &[usize], &[usize], &str)] = &[
        (Product::Dot, &[], &[], ",->"),
        (Product::Dot, &[2, 3], &[], "ab,->ab"),
        (Product::Dot, &[2, 3], &[3], "ab,b->a"),
        (Product::Dot, &[2, 3], &[4, 3, 5], "ab,cbd->acd"),
        (Product::Inner, &[], &[2], ",a->a"),
        (Product::Inner, &[2, 3], &[4, 5, 3], "ab,cdb->acd"),
        (Product::Matmul, &[3], &[3], "a,a->"),
        (Product::Matmul, &[3], &[2, 3, 4], "a,bac->bc"),
        (Product::Matmul, &[1, 2, 3], &[6, 5, 3, 4], "abc,dace->dabe"),
        (Product::Outer, &[2, 3], &[4], "ab,c->abc"),
        (Product::Tensordot(Axes::default()), &[2, 3, 4], &[3, 4, 5], "abc,bcd->ad"),
        (Product::Tensordot(Axes::Count(0)), &[2], &[2], "a,b->ab"),
        (Product::Tensordot(Axes::Lists(&[-1, 0], &[0, -1])), &[2, 3, 4], &[4, 2], "abc,ca->b"),
        (
            Product::DotGeneral((&[0], &[1]), (&[3, 2], &[0, 3])),
            &[2, 3, 4, 5],
            &[5, 2, 6, 4],
            "abcd,daec->dcbe",
        ),
    ];
    for &(product, lhs, rhs, spec) in cases {
        assert_eq!(product.spec(lhs, rhs).unwrap(), spec, "{product:?}");
    }
}

#[test]
fn summed_and_batch_axes_do_not_stretch() {
    let batch = Product::DotGeneral((&[], &[]), (&[1], &[0]));
    let summing =
        [Product::Dot, Product::Inner, Product::Matmul, Product::Tensordot(Axes::Count(1))];
    for product in summing.into_iter().chain([batch]) {
        assert_refused(product.spec(&[2, 1], &[3]), ErrorKind::Shape, &["axis 1", "size 1", "3"]);
    }
    assert_refused(Product::Matmul.spec(&[2, 4, 4], &[3, 4, 4]), ErrorKind::Shape, &["axis 0"]);
    assert_refused(matmul(1.0, [1.0]), ErrorKind::Shape, &["scalar"]);
}

#[test]
fn axes_must_exist_once_and_pair_up() {
    let cases: &[(Product, &str)] = &[
        (Product::Tensordot(Axes::Count(3)), "3 axes"),
        (Product::Tensordot(Axes::Lists(&[2], &[0])), "no axis 2"),
        (Product::Tensordot(Axes::Lists(&[0], &[isize::MIN])), "right operand has 2 axes"),
        (Product::Tensordot(Axes::Lists(&[0, -2], &[0, 1])), "twice"),
        (Product::Tensordot(Axes::Lists(&[0], &[])), "1 summed axis"),
        (Product::DotGeneral((&[0], &[0]), (&[1], &[0])), "twice"),
        (Product::DotGeneral((&[], &[]), (&[0, 1], &[0])), "2 batch axes"),
    ];
    for &(product, words) in cases {
        assert_refused(product.spec(&[2, 2], &[2, 2]), ErrorKind::Option, &[words]);
    }
}

#[test]
fn outer_flattens_any_strides_in_row_major_order() {
    let transposed = View::column_major(&[1, 2, 3, 4], &[2, 2]).unwrap();
    assert_same(&outer(transposed, 10).unwrap(), &tensor(&[10, 30, 20, 40], &[4, 1]));
    assert_eq!(outer(ones(&[0, 3]), ones(&[2])).unwrap().shape(), [0, 2]);
}

#[test]
fn a_product_may_have_more_labels_than_there_are_letters() {
    let shape = [&[1; 59][..], &[3]].concat();
    let product = einsumc::inner(iota(&shape), iota(&shape)).unwrap();
    assert_same(&product, &tensor(&[5.0], &[1; 118]));
}

#[test]
fn nothing_is_conjugated() {
    let square = dot([Complex64::I], [Complex64::I]).unwrap();
    assert_eq!(square.to_scalar::<Complex64>().unwrap(), (-1.0).into());
}

#[test]
fn type_and_precision_reach_the_sum() {
    let large = [f16::from_f32(300.0); 2];
    let wide = Options::new().dtype(DType::F32).product(Product::Matmul, large, large).unwrap();
    assert_same(&wide, &tensor(&[180_000f32], &[]));

    // The first product needs 25 bits, and the second cancels all of it but the last.
    let (lhs, rhs) = ([4097f32, -4096.0, 4097.0, -4096.0], [4097f32, 4098.0, 4097.0, 4098.0]);
    let highest = Options::new().precision(Precision::Highest);
    assert_same(&highest.product(Product::Dot, lhs, rhs).unwrap(), &tensor(&[2f32], &[]));
}
