//! Eigendecompositions: the vectors, the values from the lowest real part up, and the inverse of
//! the vectors.

use faer::dyn_stack::MemStack;
use faer::linalg::evd::{self, ComputeEigenvectors, EvdParams, SelfAdjointEvdParams};
use faer::linalg::lu::partial_pivoting::{factor, inverse};
use faer::{Auto, ColMut, Mat, MatRef, Par};
use num_complex::Complex64;

use super::factors::{Algorithm, Factors, Solver, rounding_error};
use super::{Field, adjoint, matrix_of, workspace, zeros};
use crate::Result;
use crate::error::refuse;

/// How far a matrix may be from its adjoint, relative to its largest element, to count as Hermitian.
const HERMITIAN_TOLERANCE: f64 = 1e-10;

/// Past this condition number of the eigenvectors, their inverse has hardly a correct digit.
const WORST_CONDITION: f64 = 1e13;

/// The relative error that nearly dependent eigenvectors may cause in the product. Rounding gives
/// a defective matrix a basis too, but one that leaves about 1e-8.
const WORST_ERROR: f64 = 1e-10;

pub(crate) fn hermitian<T: Field>(matrix: MatRef<'_, T>) -> Result<Factors<T>> {
    if let Some((row, column)) = asymmetry(matrix, HERMITIAN_TOLERANCE * matrix.norm_max()) {
        refuse!(Numeric, "the matrix is not Hermitian at row {row} and column {column}");
    }
    let size = matrix.nrows();
    // The check of the factors needs the exactly Hermitian matrix that faer takes this one for.
    let mirrored = matrix_of(size, size, |row, column| {
        let lower = matrix[(row.max(column), row.min(column))].to_complex();
        let sign = f64::from(row.cmp(&column) as i8);
        T::narrow(Complex64::new(lower.re, sign * lower.im))
    })?;
    match Solver::unitary(size, solve_hermitian).run(mirrored.as_ref())? {
        Some(factors) => factors.sorted(|value| value.re),
        None => refuse!(Numeric, "the eigendecomposition did not converge"),
    }
}

pub(crate) fn general(matrix: MatRef<'_, Complex64>) -> Result<Factors<Complex64>> {
    // Only the Hermitian solver keeps the vectors of a repeated value orthogonal.
    if asymmetry(matrix, 0.0).is_none() {
        return hermitian(matrix);
    }
    let solver = Solver {
        solve: solve_general,
        error: Factors::relative_error,
        good: 8.0 * rounding_error(matrix.nrows()),
        tolerable: WORST_ERROR,
    };
    match solver.run(matrix)? {
        Some(factors) => factors.sorted(|value| value.re),
        None => refuse!(
            Numeric,
            "the matrix has no basis of eigenvectors that gives it back to within {WORST_ERROR:e}"
        ),
    }
}

/// The first row and column where the matrix is further than `tolerance` from its adjoint.
fn asymmetry<T: Field>(matrix: MatRef<'_, T>, tolerance: f64) -> Option<(usize, usize)> {
    let element = |row, column| matrix[(row, column)].to_complex();
    (0..matrix.nrows()).flat_map(|row| (0..=row).map(move |column| (row, column))).find(
        |&(row, column)| (element(row, column) - element(column, row).conj()).norm() > tolerance,
    )
}

fn solve_hermitian<T: Field>(
    matrix: MatRef<'_, T>,
    algorithm: Algorithm,
) -> Result<Option<Factors<T>>> {
    let size = matrix.nrows();
    let mut params = <SelfAdjointEvdParams as Auto<T>>::auto();
    if algorithm == Algorithm::Plain {
        params.recursion_threshold = usize::MAX;
    }
    let (mut vectors, mut values) = (zeros(size, size)?, vec![T::ZERO; size]);
    let needed =
        evd::self_adjoint_evd_scratch::<T>(size, ComputeEigenvectors::Yes, Par::Seq, params.into());
    let outcome = evd::self_adjoint_evd(
        matrix,
        ColMut::from_slice_mut(&mut values).as_diagonal_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut workspace(needed)?),
        params.into(),
    );
    let right = adjoint(vectors.as_ref())?;
    Ok(outcome.ok().map(|()| Factors { left: vectors, values, right }))
}

fn solve_general(
    matrix: MatRef<'_, Complex64>,
    algorithm: Algorithm,
) -> Result<Option<Factors<Complex64>>> {
    let size = matrix.nrows();
    let mut params = <EvdParams as Auto<Complex64>>::auto();
    if algorithm == Algorithm::Plain {
        params.schur.blocking_threshold = usize::MAX;
    }
    let (mut vectors, mut values) = (zeros(size, size)?, vec![Complex64::ZERO; size]);
    let (left, right) = (ComputeEigenvectors::No, ComputeEigenvectors::Yes);
    let needed = evd::evd_scratch::<Complex64>(size, left, right, Par::Seq, params.into());
    let outcome = evd::evd_cplx(
        matrix,
        ColMut::from_slice_mut(&mut values).as_diagonal_mut(),
        None,
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut workspace(needed)?),
        params.into(),
    );
    for vector in vectors.col_iter_mut() {
        let norm = vector.norm_l2();
        vector.iter_mut().for_each(|element| *element /= norm);
    }
    if outcome.is_err() || !vectors.is_all_finite() {
        return Ok(None);
    }
    let right = inverted(vectors.as_ref())?;
    Ok((right.norm_max() <= WORST_CONDITION).then_some(Factors { left: vectors, values, right }))
}

fn inverted(matrix: MatRef<'_, Complex64>) -> Result<Mat<Complex64>> {
    let size = matrix.nrows();
    let mut lu = matrix_of(size, size, |row, column| matrix[(row, column)])?;
    let needed =
        factor::lu_in_place_scratch::<usize, Complex64>(size, size, Par::Seq, Default::default())
            .or(inverse::inverse_scratch::<usize, Complex64>(size, Par::Seq));
    let mut buffer = workspace(needed)?;
    let stack = MemStack::new(&mut buffer);
    let (mut forward, mut backward) = (vec![0usize; size], vec![0usize; size]);
    let (_, rows) = factor::lu_in_place(
        lu.as_mut(),
        &mut forward,
        &mut backward,
        Par::Seq,
        stack,
        Default::default(),
    );
    let mut result = zeros(size, size)?;
    inverse::inverse(result.as_mut(), lu.as_ref(), lu.as_ref(), rows, Par::Seq, stack);
    Ok(result)
}
