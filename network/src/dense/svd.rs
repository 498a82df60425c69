//! The singular value decomposition.

use faer::dyn_stack::MemStack;
use faer::linalg::svd::{self, ComputeSvdVectors::Thin, SvdParams};
use faer::{Auto, ColMut, MatRef, Par};

use super::factors::{Algorithm, Factors, Solver};
use super::qr::qr;
use super::{Field, adjoint, product, workspace, zeros};
use crate::Result;
use crate::error::refuse;

/// U, the singular values from the largest down, and the adjoint of V.
pub(crate) fn svd<T: Field>(matrix: MatRef<'_, T>) -> Result<Factors<T>> {
    // faer would make the matrix square by its own QR, which drops small singular values.
    let (rows, columns) = matrix.shape();
    if rows > columns {
        let (q, r) = qr(matrix)?;
        let square = svd(r.as_ref())?;
        return Ok(Factors { left: product(q.as_ref(), square.left.as_ref())?, ..square });
    }
    if rows < columns {
        let (q, r) = qr(matrix.transpose())?;
        let square = svd(r.transpose())?;
        return Ok(Factors { right: product(square.right.as_ref(), q.transpose())?, ..square });
    }
    match Solver::unitary(rows, solve).run(matrix)? {
        Some(factors) => factors.sorted(|value| -value.re),
        None => refuse!(Numeric, "the singular value decomposition did not converge"),
    }
}

fn solve<T: Field>(matrix: MatRef<'_, T>, algorithm: Algorithm) -> Result<Option<Factors<T>>> {
    let size = matrix.nrows();
    let mut params = <SvdParams as Auto<T>>::auto();
    if algorithm == Algorithm::Plain {
        params.recursion_threshold = usize::MAX;
    }
    let (mut u, mut values, mut v) = (zeros(size, size)?, vec![T::ZERO; size], zeros(size, size)?);
    let needed = svd::svd_scratch::<T>(size, size, Thin, Thin, Par::Seq, params.into());
    let outcome = svd::svd(
        matrix,
        ColMut::from_slice_mut(&mut values).as_diagonal_mut(),
        Some(u.as_mut()),
        Some(v.as_mut()),
        Par::Seq,
        MemStack::new(&mut workspace(needed)?),
        params.into(),
    );
    let right = adjoint(v.as_ref())?;
    Ok(outcome.ok().map(|()| Factors { left: u, values, right }))
}
