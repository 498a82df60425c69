//! The three factors of a square matrix, and the check that they multiply back to it.
//!
//! faer's iterations can lose most of their digits on a matrix with many equal values, and still
//! report success. So each result is checked, and a poor one is computed again in another way.

use faer::{Mat, MatRef};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::qr::qr;
use super::{Field, matrix_of, product};
use crate::Result;

/// A matrix as `left * diagonal(values) * right`.
pub(crate) struct Factors<T> {
    pub left: Mat<T>,
    pub values: Vec<T>,
    pub right: Mat<T>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Algorithm {
    /// faer's choice: for large matrices, divide and conquer or many shifts at a time.
    Fast,
    /// Plain QR iteration at every size.
    Plain,
}

/// Gives nothing if the iteration fails.
type Solve<T> = fn(MatRef<'_, T>, Algorithm) -> Result<Option<Factors<T>>>;

/// One decomposition: how it is computed, and how it is judged.
pub(super) struct Solver<T> {
    pub solve: Solve<T>,
    pub error: fn(&Factors<T>, MatRef<'_, T>) -> Result<f64>,
    /// An error that no other attempt is likely to better.
    pub good: f64,
    /// The largest error that is returned.
    pub tolerable: f64,
}

impl<T: Field> Solver<T> {
    /// A solver whose `left` and `right` must be unitary.
    pub fn unitary(size: usize, solve: Solve<T>) -> Solver<T> {
        let good = rounding_error(size);
        Solver { solve, error: Factors::unitary_error, good, tolerable: 64.0 * good }
    }

    /// The first good factors, or else the best, if they are tolerable.
    pub fn run(&self, matrix: MatRef<'_, T>) -> Result<Option<Factors<T>>> {
        let attempts: [&dyn Fn() -> Result<Option<Factors<T>>>; 3] = [
            &|| (self.solve)(matrix, Algorithm::Fast),
            &|| (self.solve)(matrix, Algorithm::Plain),
            &|| self.solve_in_random_basis(matrix),
        ];
        let (mut best, mut least) = (None, self.tolerable);
        for attempt in attempts {
            let Some(factors) = attempt()?.filter(Factors::is_finite) else { continue };
            let error = (self.error)(&factors, matrix)?;
            if error <= least {
                (best, least) = (Some(factors), error);
            }
            if error <= self.good {
                break;
            }
        }
        Ok(best)
    }

    /// A unitary change of basis keeps the values, and removes the exact zeros and ties that
    /// mislead the iterations.
    fn solve_in_random_basis(&self, matrix: MatRef<'_, T>) -> Result<Option<Factors<T>>> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let noise = |_, _| T::narrow(random.random_range(-1.0..1.0f64).into());
        let (basis, _) = qr(matrix_of(matrix.nrows(), matrix.nrows(), noise)?.as_ref())?;
        // The basis is real, so its transpose is its inverse.
        let (basis, inverse) = (basis.as_ref(), basis.transpose());
        let rotated = product(product(inverse, matrix)?.as_ref(), basis)?;
        let Some(factors) = (self.solve)(rotated.as_ref(), Algorithm::Plain)? else {
            return Ok(None);
        };
        let left = product(basis, factors.left.as_ref())?;
        Ok(Some(Factors { left, right: product(factors.right.as_ref(), inverse)?, ..factors }))
    }
}

/// A few times the relative error that a stable decomposition of this many rows leaves.
pub(super) fn rounding_error(size: usize) -> f64 {
    (32.0 + 2.0 * (size as f64).sqrt()) * f64::EPSILON
}

impl<T: Field> Factors<T> {
    /// The same factors with the lowest `key` first.
    pub(super) fn sorted(self, key: fn(Complex64) -> f64) -> Result<Factors<T>> {
        let Factors { left, values, right } = &self;
        let key = |at: usize| key(values[at].to_complex());
        let mut order: Vec<usize> = (0..values.len()).collect();
        if order.is_sorted_by_key(|&at| key(at)) {
            return Ok(self);
        }
        order.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
        Ok(Factors {
            left: matrix_of(left.nrows(), order.len(), |row, at| left[(row, order[at])])?,
            values: order.iter().map(|&at| values[at]).collect(),
            right: matrix_of(order.len(), right.ncols(), |at, column| right[(order[at], column)])?,
        })
    }

    /// How far the product is from `matrix`, relative to it, in the Frobenius norm.
    pub(super) fn relative_error(&self, matrix: MatRef<'_, T>) -> Result<f64> {
        Ok(relative(self.residual(matrix)?.norm_l2(), matrix.norm_l2()))
    }

    /// The worst of the relative error, that of any one element, and the loss of orthogonality.
    fn unitary_error(&self, matrix: MatRef<'_, T>) -> Result<f64> {
        let residual = self.residual(matrix)?;
        let largest = self.values.iter().map(|value| value.magnitude()).fold(0.0, f64::max);
        let mut worst = relative(residual.norm_l2(), matrix.norm_l2())
            .max(relative(residual.norm_max(), largest));
        for factor in [&self.left, &self.right] {
            let mut gram: Mat<T> = product(factor.adjoint(), factor.as_ref())?;
            for at in 0..gram.nrows() {
                gram[(at, at)] -= T::ONE;
            }
            worst = worst.max(gram.norm_max());
        }
        Ok(worst)
    }

    fn residual(&self, matrix: MatRef<'_, T>) -> Result<Mat<T>> {
        let size = self.values.len();
        let scaled = matrix_of(size, size, |row, at| self.left[(row, at)] * self.values[at])?;
        let mut residual = product(scaled.as_ref(), self.right.as_ref())?;
        residual -= matrix;
        Ok(residual)
    }

    fn is_finite(&self) -> bool {
        self.left.is_all_finite()
            && self.right.is_all_finite()
            && self.values.iter().all(|value| value.to_complex().is_finite())
    }
}

fn relative(error: f64, scale: f64) -> f64 {
    error / scale.max(f64::MIN_POSITIVE)
}
