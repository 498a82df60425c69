//! Factorisations of dense matrices, built on faer.
//!
//! Every call passes `Par::Seq`. faer's convenient methods read a process-wide setting, which the
//! host program may have turned off or pointed at a thread pool.

pub(crate) mod eigen;
mod factors;
pub(crate) mod qr;
pub(crate) mod svd;

use faer::dyn_stack::{MemBuffer, StackReq};
use faer::linalg::matmul::matmul;
use faer::traits::{ComplexField, Conjugate};
use faer::{Accum, Mat, MatRef, Par};

use crate::error::refuse;
use crate::{Result, Scalar};

/// An element type that faer factorises.
pub(crate) trait Field: Scalar + ComplexField<Real = f64> {}

impl<T: Scalar + ComplexField<Real = f64>> Field for T {}

/// `Mat::from_fn`, with an error where that would panic.
fn matrix_of<T>(
    rows: usize,
    columns: usize,
    element: impl FnMut(usize, usize) -> T,
) -> Result<Mat<T>> {
    let mut matrix = Mat::new();
    if matrix.try_reserve(rows, columns).is_err() {
        refuse!(Memory, "cannot allocate a matrix of {rows} rows and {columns} columns");
    }
    matrix.resize_with(rows, columns, element);
    Ok(matrix)
}

fn zeros<T: Field>(rows: usize, columns: usize) -> Result<Mat<T>> {
    matrix_of(rows, columns, |_, _| T::ZERO)
}

fn adjoint<T: Field>(matrix: MatRef<'_, T>) -> Result<Mat<T>> {
    matrix_of(matrix.ncols(), matrix.nrows(), |row, column| {
        T::narrow(matrix[(column, row)].to_complex().conj())
    })
}

fn product<T: Field>(
    left: MatRef<'_, impl Conjugate<Canonical = T>>,
    right: MatRef<'_, impl Conjugate<Canonical = T>>,
) -> Result<Mat<T>> {
    let mut product = zeros(left.nrows(), right.ncols())?;
    matmul(product.as_mut(), Accum::Replace, left, right, T::ONE, Par::Seq);
    Ok(product)
}

fn workspace(needed: StackReq) -> Result<MemBuffer> {
    let Ok(buffer) = MemBuffer::try_new(needed) else {
        refuse!(Memory, "cannot allocate {} bytes for a factorisation", needed.size_bytes());
    };
    Ok(buffer)
}
