//! The `einsum!` macro. What does not compile is in its documentation.

#![cfg(feature = "macros")]

use einsumc::{Element, ErrorKind, einsum};
use ndarray::{Array, Array1, Array2, ArrayRef2, Dimension, IxDyn, arr0, array};
use num_complex::Complex32;

use crate::assert_refused;

/// The static rank, if there is one, and the shape.
fn ranked<D: Dimension>(result: einsumc::Result<Array<f64, D>>) -> (Option<usize>, Vec<usize>) {
    (D::NDIM, result.unwrap().shape().to_vec())
}

fn ones<D: Dimension>(shape: impl ndarray::IntoDimension<Dim = D>) -> Array<f64, D> {
    Array::ones(shape.into_dimension())
}

#[test]
fn every_notation_gives_a_typed_array() {
    let (a, x) = (array![[1, 2], [3, 4]], array![1, 10]);
    assert_eq!(einsum!("ij,j->i", a, x).unwrap(), array![21, 43]);
    assert_eq!(einsum!("ba", a).unwrap(), a.t());
    assert_eq!(einsum!("ii", a,).unwrap(), arr0(5));
    assert_eq!(einsum!(r"[row,0],([0,1],[1])->[row]", a, a, x).unwrap(), array![107, 235]);
    assert_eq!(einsum!("o<+k; k => o, 0", [1, 2, 3], x).unwrap(), array![[21], [32]]);
    assert_eq!(einsum!("\u{3b1},α->α", x, x).unwrap(), array![1, 100]);
}

#[test]
fn operands_are_borrowed_in_any_form_and_evaluated_once() {
    fn diagonal<T: Element>(matrix: &mut ArrayRef2<T>) -> Array1<T> {
        einsum!("ii->i", matrix).unwrap()
    }
    let (mut a, x) = (array![[1f32, 2.0], [3.0, 4.0]], vec![1f32, 10.0]);
    assert_eq!(diagonal(&mut a), array![1.0, 4.0]);
    let mut calls = 0;
    let mut fresh = || {
        calls += 1;
        a.to_shared()
    };
    let scaled = einsum!("ij,j,j,->i", fresh().t(), &x, x[..], 1.0 + 1.0).unwrap();
    assert_eq!((scaled, calls, x.len()), (array![602.0, 804.0], 1, 2));

    let operand0 = Complex32::I;
    assert_eq!(einsum!(",", Complex32::I, operand0).unwrap(), arr0(-Complex32::ONE));
    assert_eq!(einsum!("i,i", [true, true], [false, true]).unwrap(), arr0(true));
}

#[test]
fn an_ellipsis_keeps_the_rank_static() {
    let (batch, matrix) = (ones((5, 4, 2, 3)), ones((3, 6)));
    assert_eq!(ranked(einsum!("...ij,...jk", batch, matrix)), (Some(4), vec![5, 4, 2, 6]));
    assert_eq!(ranked(einsum!("...jk,...ij->ik", matrix, batch)), (Some(2), vec![2, 6]));
    assert_eq!(ranked(einsum!("jk->...k", matrix)), (Some(1), vec![6]));
    assert_eq!(ranked(einsum!("..r..k; ..r.._ => ..r..", matrix, matrix)), (Some(1), vec![3]));
}

#[test]
fn the_rank_is_dynamic_only_where_it_has_to_be() {
    let (dynamic, matrix, four) = (ones(IxDyn(&[2, 3])), ones((2, 3)), ones((1, 1, 1, 1)));
    assert_eq!(ranked(einsum!("ij->ji", dynamic)), (Some(2), vec![3, 2]));
    assert_eq!(ranked(einsum!("...j,...j", dynamic, matrix)), (None, vec![2]));
    assert_eq!(ranked(einsum!("...j; ...j => ...", dynamic, matrix)), (Some(1), vec![2]));
    assert_eq!(ranked(einsum!("...|...; ... => ...|", matrix, [1.0; 3])), (None, vec![2]));
    assert_eq!(ranked(einsum!("abcd,efgh", four, four)), (None, vec![1; 8]));
    assert_eq!(ranked(einsum!("...,efgh", four, four)), (None, vec![1; 8]));
}

#[test]
fn sizes_and_dynamic_ranks_are_checked_at_run_time() {
    let matrix: Array2<f64> = ones((2, 3));
    assert_refused(einsum!("ij,jk", matrix, matrix), ErrorKind::Shape, &["'j' has size 3"]);
    assert_refused(einsum!("i", matrix.view().into_dyn()), ErrorKind::Shape, &["has 2 axes"]);
}
