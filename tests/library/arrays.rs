//! Arrays on the way in and out: their checks, and that they are never copied.

use einsumc::{
    AsView, AsViewMut, DType, ErrorKind, Layout, Options, View, ViewMut, einsum, einsum_into,
};
use num_complex::Complex64;

use crate::{assert_refused, every_isa, iota, tensor};

#[test]
fn a_view_stays_inside_its_slice() {
    let data = [0.0; 6];
    assert!(View::strided(&data, 5, &[2, 3], &[-3, -1]).is_ok());
    assert!(View::strided(&data, 6, &[0, 3], &[99, 99]).is_ok());
    assert!(View::strided(&data, 0, &[1, 6], &[isize::MIN, 1]).is_ok());
    for (offset, shape, strides) in [
        (1, [2, 3], [3, 1]),
        (4, [2, 3], [-3, -1]),
        (7, [0, 3], [3, 1]),
        (usize::MAX, [2, 1], [1, 1]),
        (0, [2, 2], [isize::MAX, isize::MAX]),
        (0, [3, 1], [isize::MIN, 0]),
        (0, [usize::MAX, 2], [0, 0]),
    ] {
        assert_refused(View::strided(&data, offset, &shape, &strides), ErrorKind::Layout, &[]);
    }
    assert_refused(View::strided(&data, 0, &[2, 3], &[1]), ErrorKind::Layout, &["1 strides"]);
    assert_refused(View::row_major(&data, &[2, 2]), ErrorKind::Shape, &["4", "6"]);
    assert_refused(Layout::row_major(DType::F64, &[1 << 31; 2]), ErrorKind::Layout, &["too large"]);
}

#[test]
fn an_output_never_overlaps_itself() {
    let mut data = [0.0; 9];
    for strides in [[0, 1], [1, 1], [1, 2]] {
        let out = ViewMut::strided(&mut data, 0, &[3, 2], &strides);
        assert_refused(out, ErrorKind::Layout, &["twice"]);
        let options =
            Options::new().output(Layout::strided(DType::F64, &[3, 2], &strides).unwrap());
        assert_refused(options.einsum("ij->ij", [iota(&[3, 2])]), ErrorKind::Layout, &["twice"]);
    }
}

#[test]
fn a_result_too_large_to_allocate_is_an_error() {
    let long = View::strided(&[1.0], 0, &[1 << 28], &[0]).unwrap();
    assert_refused(einsum("i,j->ij", [&long; 2]), ErrorKind::Memory, &["allocate"]);
    assert_refused(einsum("i,j,k->ijk", [&long; 3]), ErrorKind::Layout, &["too large"]);
}

#[test]
fn a_tensor_gives_up_its_own_memory_as_its_own_type() {
    let result = einsum("ij->ji", [iota(&[2, 2])]).unwrap();
    assert_refused(result.as_slice::<f32>(), ErrorKind::Type, &["f64", "f32"]);
    assert_refused(result.to_scalar::<f64>(), ErrorKind::Shape, &["4 elements"]);
    let address = result.as_bytes().as_ptr();
    let mut elements = result.into_vec::<f64>().unwrap();
    assert_eq!(elements.as_ptr().cast(), address);
    elements.push(4.0);
    assert_eq!(elements, [0.0, 2.0, 1.0, 3.0, 4.0]);
    assert_eq!(einsum("i->i", [iota(&[0])]).unwrap().clone().into_vec::<f64>().unwrap(), [0.0; 0]);
}

#[test]
fn zeros_are_an_output_to_accumulate_into() {
    let mut total = einsumc::Tensor::zeros(DType::F64, &[2]).unwrap();
    for _ in 0..2 {
        einsum_into("ij->i", [iota(&[2, 2])], total.as_view_mut().scaled(1, 1)).unwrap();
    }
    assert_eq!(total.into_vec::<f64>().unwrap(), [2.0, 10.0]);
}

#[test]
fn conjugates_and_complex_factors() {
    let i = Complex64::I;
    let vector = [1.0 + i, 2.0 * i];
    for options in every_isa() {
        let mut out = tensor(&[1.0 + i], &[]);
        let operands = (vector.as_view().conj(), vector);
        options.einsum_into("i,i->", operands, out.as_view_mut().scaled(i, -i)).unwrap();
        assert_eq!(out.to_scalar::<Complex64>().unwrap(), 1.0 + 5.0 * i);
    }
}

#[test]
fn a_factor_of_a_higher_kind_is_refused() {
    let mut out = [5];
    let halved = einsum_into("i->i", [[4]], out.as_view_mut().scaled(0.5, 0.0));
    assert_refused(halved, ErrorKind::Type, &["floats", "i32"]);
    assert_eq!(out, [5]);
}

#[cfg(feature = "ndarray")]
#[test]
fn ndarray_arrays_of_any_strides() {
    use ndarray::{Array2, ArrayD, Ix1, array, s};

    let mut cells = Array2::from_shape_fn((3, 4), |(row, column)| (4 * row + column) as f64);
    let weights = array![1f32, 10.0];
    let result = einsum("ij,j->i", (cells.slice(s![..;-1, ..;2]), &weights)).unwrap();
    let address = result.as_bytes().as_ptr();
    let result: ArrayD<f64> = result.into_ndarray().unwrap();
    assert_eq!(result, array![108.0, 64.0, 20.0].into_dyn());
    assert_eq!(result.as_ptr().cast(), address);

    let (even, odd) = cells.multi_slice_mut((s![.., ..;2], s![.., 1..;2]));
    einsum_into("ij->ij", [even], odd).unwrap();
    assert_eq!(cells.row(1), array![4.0, 4.0, 6.0, 6.0]);
    assert_refused(iota(&[2, 2]).into_ndarray::<f64, Ix1>(), ErrorKind::Shape, &["2 axes"]);
}

#[cfg(feature = "ndarray")]
#[test]
fn a_shared_ndarray_output_is_unshared_first() {
    let original = ndarray::arr1(&[1.0, 2.0]).into_shared();
    let mut doubled = original.clone();
    einsum_into("i,->i", (&original, 2.0), &mut doubled).unwrap();
    assert_eq!((original.to_vec(), doubled.to_vec()), (vec![1.0, 2.0], vec![2.0, 4.0]));
}

#[cfg(feature = "mdarray")]
#[test]
fn mdarray_arrays_of_any_strides() {
    use mdarray::darray;

    let matrix = darray![[1, 2, 3], [4, 5, 6]];
    let mut out = darray![[0, 0], [0, 0], [0, 0]];
    einsum_into("ij,i->j", (&matrix, matrix.col(0)), out.col_mut(1)).unwrap();
    assert_eq!(out, darray![[0, 17], [0, 22], [0, 27]]);

    let result = einsum("ij->ij", [matrix.transpose()]).unwrap();
    let address = result.as_bytes().as_ptr();
    let result = result.into_mdarray::<i32>().unwrap();
    assert_eq!(result, darray![[1, 4], [2, 5], [3, 6]].into_dyn());
    assert_eq!(result.as_ptr().cast(), address);
}
