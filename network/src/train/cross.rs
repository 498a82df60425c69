//! Cross approximation of a matrix: Gaussian elimination that stops once the rest is small.

use rand::{Rng, RngExt};

use crate::error::{collect, reserve};
use crate::{Result, Scalar};

/// A rook search gives up after this many random columns in a row that lead to no pivot.
const ROOK_MISSES: usize = 3;

/// A rook search settles for the element that it has reached after this many turns.
const ROOK_TURNS: usize = 4;

/// What is left below this share of the first pivot is rounding error, and makes a bad pivot.
const NOISE: f64 = 1e-14;

/// A matrix whose elements are costly.
pub(super) trait LazyMatrix<T> {
    /// The numbers of rows and columns, both at least 1.
    fn shape(&self) -> (usize, usize);
    fn element(&mut self, row: usize, column: usize) -> Result<T>;
    /// The error that may remain, which can grow as elements are read.
    fn tolerance(&self) -> f64;
}

/// A matrix as a sum of one or more products of a column and a row.
pub(super) struct Cross<T> {
    pub pivots: Vec<Pivot<T>>,
    /// The largest magnitude that was seen in what the sum leaves over.
    pub error: f64,
}

pub(super) struct Pivot<T> {
    pub row: usize,
    pub column: usize,
    /// The pivot's column of what earlier pivots left over, divided by the pivot.
    lower: Vec<T>,
    /// Its row of the same, undivided.
    upper: Vec<T>,
}

impl<T: Scalar> Cross<T> {
    /// Reads the whole matrix, and always takes the largest element that is left.
    pub fn full(matrix: &mut impl LazyMatrix<T>, max_rank: usize) -> Result<Cross<T>> {
        let (rows, columns) = matrix.shape();
        let mut rest = reserve(rows.saturating_mul(columns))?;
        for at in 0..rows * columns {
            rest.push(matrix.element(at / columns, at % columns)?);
        }
        let mut cross = Cross { pivots: Vec::new(), error: 0.0 };
        loop {
            let (at, magnitude) = largest(&rest);
            if !cross.accepts(magnitude, matrix.tolerance(), max_rank) {
                cross.error = magnitude;
                return Ok(cross.or_zero(rows, columns));
            }
            let (row, column) = (at / columns, at % columns);
            let down = rest[column..].iter().step_by(columns).copied().collect();
            let pivot = Pivot::new(row, column, down, rest[row * columns..][..columns].to_vec());
            for (line, &factor) in rest.chunks_mut(columns).zip(&pivot.lower) {
                subtract(line, factor, &pivot.upper);
                line[column] = T::ZERO;
            }
            cross.pivots.push(pivot);
        }
    }

    /// Reads single rows and columns, and takes elements that are largest in both of theirs. The
    /// search sets out from each column of `starts`, and then from random ones.
    pub fn rook(
        matrix: &mut impl LazyMatrix<T>,
        max_rank: usize,
        starts: &[usize],
        random: &mut impl Rng,
    ) -> Result<Cross<T>> {
        let (rows, columns) = matrix.shape();
        let mut cross = Cross { pivots: Vec::new(), error: 0.0 };
        for &start in starts {
            while cross.extend_from(matrix, start, max_rank)? {}
        }
        let mut untried: Vec<usize> = collect(0..columns)?;
        untried.retain(|column| !starts.contains(column));
        let mut misses = 0;
        while misses < ROOK_MISSES && !untried.is_empty() {
            let start = untried.swap_remove(random.random_range(0..untried.len()));
            misses += usize::from(!cross.has_column(start));
            while cross.extend_from(matrix, start, max_rank)? {
                misses = 0;
            }
        }
        Ok(cross.or_zero(rows, columns))
    }

    /// The weights by which the pivots' rows add up to `row`.
    pub fn weights(&self, row: usize) -> Vec<T> {
        let mut weights: Vec<T> = self.pivots.iter().map(|pivot| pivot.lower[row]).collect();
        for (k, later) in self.pivots.iter().enumerate().rev() {
            for (j, earlier) in self.pivots[..k].iter().enumerate() {
                weights[j] = weights[j] - weights[k] * earlier.lower[later.row];
            }
        }
        weights
    }

    /// Walks like a rook from `column`, and says whether that led to a new pivot.
    fn extend_from(
        &mut self,
        matrix: &mut impl LazyMatrix<T>,
        mut column: usize,
        max_rank: usize,
    ) -> Result<bool> {
        if self.has_column(column) {
            return Ok(false);
        }
        let mut turns = 0;
        loop {
            let down = self.rest_of_column(matrix, column)?;
            let (row, magnitude) = largest(&down);
            let across = self.rest_of_row(matrix, row)?;
            let (best_column, best) = largest(&across);
            turns += 1;
            if best > magnitude && best_column != column && turns < ROOK_TURNS {
                column = best_column;
            } else if self.accepts(magnitude, matrix.tolerance(), max_rank) {
                self.pivots.push(Pivot::new(row, column, down, across));
                self.error = 0.0;
                return Ok(true);
            } else {
                self.error = self.error.max(best);
                return Ok(false);
            }
        }
    }

    fn rest_of_column(&self, matrix: &mut impl LazyMatrix<T>, column: usize) -> Result<Vec<T>> {
        let elements = (0..matrix.shape().0).map(|row| matrix.element(row, column));
        let mut rest = elements.collect::<Result<Vec<T>>>()?;
        for pivot in &self.pivots {
            subtract(&mut rest, pivot.upper[column], &pivot.lower);
            rest[pivot.row] = T::ZERO;
        }
        Ok(rest)
    }

    fn rest_of_row(&self, matrix: &mut impl LazyMatrix<T>, row: usize) -> Result<Vec<T>> {
        let elements = (0..matrix.shape().1).map(|column| matrix.element(row, column));
        let mut rest = elements.collect::<Result<Vec<T>>>()?;
        for pivot in &self.pivots {
            subtract(&mut rest, pivot.lower[row], &pivot.upper);
            rest[pivot.column] = T::ZERO;
        }
        Ok(rest)
    }

    fn has_column(&self, column: usize) -> bool {
        self.pivots.iter().any(|pivot| pivot.column == column)
    }

    /// A first pivot may be below the tolerance, since a bond cannot be empty.
    fn accepts(&self, magnitude: f64, tolerance: f64, max_rank: usize) -> bool {
        let first = self.pivots.first().map(|first| first.upper[first.column].magnitude());
        let least = first.map_or(0.0, |first| tolerance.max(NOISE * first));
        self.pivots.len() < max_rank && magnitude > least.max(f64::MIN_POSITIVE)
    }

    /// Gives a matrix of zeros one pivot that contributes nothing.
    fn or_zero(mut self, rows: usize, columns: usize) -> Cross<T> {
        if self.pivots.is_empty() {
            let (lower, upper) = (vec![T::ZERO; rows], vec![T::ZERO; columns]);
            self.pivots.push(Pivot { row: 0, column: 0, lower, upper });
        }
        self
    }
}

impl<T: Scalar> Pivot<T> {
    fn new(row: usize, column: usize, mut lower: Vec<T>, upper: Vec<T>) -> Pivot<T> {
        let reciprocal = lower[row].reciprocal();
        lower.iter_mut().for_each(|element| *element = *element * reciprocal);
        lower[row] = T::ONE;
        Pivot { row, column, lower, upper }
    }
}

/// The first place of the largest magnitude, and that magnitude.
pub(super) fn largest<T: Scalar>(elements: &[T]) -> (usize, f64) {
    let magnitudes = elements.iter().map(|element| element.magnitude()).enumerate();
    magnitudes.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best })
}

fn subtract<T: Scalar>(from: &mut [T], factor: T, line: &[T]) {
    from.iter_mut().zip(line).for_each(|(element, &term)| *element = *element - factor * term);
}
