//! A tensor seen as a matrix, and the way back.

use faer::MatRef;

use super::Tensor;
use crate::error::{collect, refuse};
use crate::{Result, Scalar, Storage};

/// A tensor with its indices split into rows and columns, and a name for a bond between them.
pub(super) struct Split<'a> {
    /// With the indices of the rows first.
    tensor: Tensor,
    left_rank: usize,
    bond: &'a str,
    /// A power of two near the largest magnitude. The matrix is divided by it, so that squares of
    /// its elements neither overflow nor vanish.
    unit: f64,
}

/// Row-major elements that faer can borrow.
pub(super) struct Matrix<T> {
    elements: Vec<T>,
    rows: usize,
}

impl<T> Matrix<T> {
    pub fn as_ref(&self) -> MatRef<'_, T> {
        MatRef::from_row_major_slice(&self.elements, self.rows, self.elements.len() / self.rows)
    }
}

impl<'a> Split<'a> {
    pub fn new(tensor: &Tensor, left: &[String], bond: &'a str) -> Result<Split<'a>> {
        tensor.check_new(bond)?;
        let mut order = tensor.sole_axes(left)?;
        let right: Vec<_> = tensor.axes_where(|axis| !order.contains(&axis)).collect();
        order.extend(right);
        tensor.indices.iter().try_for_each(|index| tensor.sole_axis(index).map(drop))?;
        if let Some((index, _)) = tensor.sizes().find(|&(_, size)| size == 0) {
            refuse!(Shape, "cannot factorise a tensor whose index '{index}' has size 0");
        }
        let largest = tensor.storage.max_abs()?;
        if !largest.is_finite() {
            refuse!(Numeric, "cannot factorise a tensor with an element of magnitude {largest}");
        }
        let unit = 2f64.powi(largest.log2().clamp(-1000.0, 1000.0) as i32);
        Ok(Split { tensor: tensor.arrange(&order), left_rank: left.len(), bond, unit })
    }

    /// The matrix, in units of [`unit`](Self::unit).
    pub fn matrix<T: Scalar>(&self) -> Result<Matrix<T>> {
        let mut elements = self.tensor.storage.to_vec::<T>()?;
        let factor = T::narrow(self.unit.recip().into());
        for element in &mut elements {
            *element = *element * factor;
        }
        let rows = self.tensor.sizes().take(self.left_rank).map(|(_, size)| size).product();
        Ok(Matrix { elements, rows })
    }

    pub fn square_matrix<T: Scalar>(&self) -> Result<Matrix<T>> {
        let matrix = self.matrix()?;
        let (rows, columns) = matrix.as_ref().shape();
        if rows != columns {
            refuse!(Shape, "a matrix of {rows} rows and {columns} columns has no eigenvalues");
        }
        Ok(matrix)
    }

    /// A matrix as a tensor with the left indices and then the bond.
    pub fn left<T: Scalar>(&self, factor: MatRef<'_, T>) -> Result<Tensor> {
        let sizes = self.tensor.sizes().take(self.left_rank).chain([(self.bond, factor.ncols())]);
        let (indices, dims): (Vec<_>, Vec<_>) = sizes.unzip();
        Tensor::from_vec(by_rows(factor)?, &dims, indices)
    }

    /// A matrix as a tensor with the bond and then the other indices.
    pub fn right<T: Scalar>(&self, factor: MatRef<'_, T>) -> Result<Tensor> {
        let sizes = self.tensor.sizes().skip(self.left_rank);
        let (indices, dims): (Vec<_>, Vec<_>) =
            [(self.bond, factor.nrows())].into_iter().chain(sizes).unzip();
        Tensor::from_vec(by_rows(factor)?, &dims, indices)
    }

    /// Values of the matrix as a vector on the bond, back in the tensor's units.
    pub fn middle<T: Scalar>(&self, values: Vec<T>) -> Result<Tensor> {
        let dims = [values.len()];
        self.rescale(&Tensor::new(Storage::row_major(values, &dims)?, [self.bond])?)
    }

    /// A factor back in the tensor's units.
    pub fn rescale(&self, factor: &Tensor) -> Result<Tensor> {
        let factor = factor.scale(self.unit)?;
        if !factor.storage.max_abs()?.is_finite() {
            refuse!(Numeric, "a factor of the tensor overflows; scale the tensor down first");
        }
        Ok(factor)
    }
}

fn by_rows<T: Copy>(matrix: MatRef<'_, T>) -> Result<Vec<T>> {
    let (rows, columns) = matrix.shape();
    collect((0..rows * columns).map(|at| matrix[(at / columns, at % columns)]))
}
