//! QR, singular value and eigenvalue decompositions.

use einsumc::DType;
use num_complex::Complex64;

use super::matrix::Split;
use super::{Tensor, owned};
use crate::Result;
use crate::dense::{self, Field};
use crate::error::refuse;

/// The factors of [`Tensor::qr`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Qr {
    /// Orthonormal columns, with the left indices and then the bond.
    pub q: Tensor,
    /// Upper triangular, with the bond and then the other indices.
    pub r: Tensor,
}

/// The factors of [`Tensor::svd`]. All three have the bond, and their product summed over it is the
/// tensor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Svd {
    /// Orthonormal columns, with the left indices and then the bond.
    pub u: Tensor,
    /// The singular values, real and largest first, with the bond alone.
    pub s: Tensor,
    /// The conjugate transpose of V: orthonormal rows, with the bond and then the other indices.
    pub vh: Tensor,
    /// The sum of the squares of the dropped singular values, over that of all of them.
    pub discarded_weight: f64,
}

/// The factors of [`Tensor::eigen`]. All three have the bond, and their product summed over it is
/// the tensor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigen {
    /// The right eigenvectors, of norm 1, with the left indices and then the bond.
    pub vectors: Tensor,
    /// The eigenvalues, lowest real part first, with the bond alone.
    pub values: Tensor,
    /// The inverse of `vectors`, with the bond and then the other indices.
    pub inverse: Tensor,
}

/// Which singular values [`Tensor::truncated_svd`] drops. The largest always stays.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Truncation {
    threshold: f64,
    max_bond_dim: Option<usize>,
}

impl Truncation {
    /// Drops none.
    pub fn new() -> Truncation {
        Truncation::default()
    }

    /// Drops those below `threshold` times the largest.
    pub fn threshold(self, threshold: f64) -> Truncation {
        Truncation { threshold, ..self }
    }

    /// Keeps at most this many.
    pub fn max_bond_dim(self, max_bond_dim: usize) -> Truncation {
        Truncation { max_bond_dim: Some(max_bond_dim), ..self }
    }

    fn check(self) -> Result<()> {
        if self.threshold.is_nan() || self.threshold < 0.0 {
            refuse!(Option, "threshold is {}, but must be at least 0", self.threshold);
        }
        if self.max_bond_dim == Some(0) {
            refuse!(Option, "max_bond_dim must be at least 1");
        }
        Ok(())
    }

    fn count_kept(self, values: &[f64]) -> usize {
        let large = values.iter().take_while(|&&value| value >= self.threshold * values[0]).count();
        large.clamp(1, self.max_bond_dim.unwrap_or(usize::MAX))
    }
}

/// Each factorisation takes the `left` indices as the rows of a matrix, and the others, in the
/// tensor's order, as its columns. `bond` names the new index between the factors. The tensor must
/// be finite, not empty, and have no repeated index.
///
/// To name the columns instead, or to leave the bond's name to the library:
///
/// ```
/// use einsumc_network::{Tensor, fresh_index};
///
/// let tensor = Tensor::from_vec(vec![1.0; 12], &[2, 2, 3], ["a", "b", "c"])?;
/// let bond = fresh_index();
/// let qr = tensor.qr(tensor.other_indices(["b"])?, &bond)?;
/// assert_eq!(qr.r.indices(), [&bond, "b"]);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
impl Tensor {
    /// The thin QR decomposition.
    ///
    /// ```
    /// use einsumc_network::Tensor;
    ///
    /// let tensor = Tensor::from_vec((0..12).map(f64::from).collect(), &[2, 2, 3], ["a", "b", "c"])?;
    /// let qr = tensor.qr(["c", "a"], "bond")?;
    /// assert_eq!(qr.q.storage().dims(), [3, 2, 2]);
    /// assert!(qr.q.contract(&qr.r)?.sub(&tensor)?.storage().max_abs()? < 1e-13);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn qr(&self, left: impl IntoIterator<Item: AsRef<str>>, bond: &str) -> Result<Qr> {
        Qr::new(self, &owned(left), bond)
    }

    /// The thin singular value decomposition.
    pub fn svd(&self, left: impl IntoIterator<Item: AsRef<str>>, bond: &str) -> Result<Svd> {
        self.truncated_svd(left, bond, Truncation::new())
    }

    /// The singular value decomposition without its smallest values.
    ///
    /// ```
    /// use einsumc_network::{Tensor, Truncation};
    ///
    /// let matrix = Tensor::from_vec(vec![0.0, 1.0, 3.0, 0.0], &[2, 2], ["i", "j"])?;
    /// let svd = matrix.truncated_svd(["i"], "bond", Truncation::new().threshold(0.5))?;
    /// assert_eq!(svd.s.size("bond")?, 1);
    /// assert!((svd.discarded_weight - 0.1).abs() < 1e-15);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn truncated_svd(
        &self,
        left: impl IntoIterator<Item: AsRef<str>>,
        bond: &str,
        truncation: Truncation,
    ) -> Result<Svd> {
        Svd::new(self, &owned(left), bond, truncation)
    }

    /// The eigendecomposition of a square matrix, in complex factors. A matrix whose eigenvectors
    /// are dependent is an error, as is one where they so nearly are that the product of the factors
    /// is off by more than 1e-10 of its norm.
    ///
    /// ```
    /// use einsumc_network::{Complex64, Tensor};
    ///
    /// let rotation = Tensor::from_vec(vec![0.0, -1.0, 1.0, 0.0], &[2, 2], ["i", "j"])?;
    /// let values = rotation.eigen(["i"], "bond")?.values.storage().to_vec::<Complex64>()?;
    /// assert!(values.iter().all(|value| (value * value + 1.0).norm() < 1e-14));
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn eigen(&self, left: impl IntoIterator<Item: AsRef<str>>, bond: &str) -> Result<Eigen> {
        Eigen::general(self, &owned(left), bond)
    }

    /// The eigendecomposition of a Hermitian matrix: real values, and orthonormal vectors of the
    /// tensor's type. A matrix that differs from its adjoint by more than 1e-10 times its largest
    /// element is an error.
    pub fn hermitian_eigen(
        &self,
        left: impl IntoIterator<Item: AsRef<str>>,
        bond: &str,
    ) -> Result<Eigen> {
        Eigen::hermitian(self, &owned(left), bond)
    }
}

// These constructors are not generic, so faer's code is compiled here and not in each caller.

impl Qr {
    fn new(tensor: &Tensor, left: &[String], bond: &str) -> Result<Qr> {
        let split = Split::new(tensor, left, bond)?;
        if is_real(tensor) { qr::<f64>(&split) } else { qr::<Complex64>(&split) }
    }
}

impl Svd {
    fn new(tensor: &Tensor, left: &[String], bond: &str, truncation: Truncation) -> Result<Svd> {
        truncation.check()?;
        let svd = if is_real(tensor) { svd::<f64> } else { svd::<Complex64> };
        svd(&Split::new(tensor, left, bond)?, truncation)
    }
}

impl Eigen {
    fn hermitian(tensor: &Tensor, left: &[String], bond: &str) -> Result<Eigen> {
        let split = Split::new(tensor, left, bond)?;
        if is_real(tensor) { hermitian::<f64>(&split) } else { hermitian::<Complex64>(&split) }
    }

    fn general(tensor: &Tensor, left: &[String], bond: &str) -> Result<Eigen> {
        let split = Split::new(tensor, left, bond)?;
        let eigen = dense::eigen::general(split.square_matrix()?.as_ref())?;
        Ok(Eigen {
            vectors: split.left(eigen.left.as_ref())?,
            values: split.middle(eigen.values)?,
            inverse: split.right(eigen.right.as_ref())?,
        })
    }
}

fn is_real(tensor: &Tensor) -> bool {
    tensor.storage.dtype() == DType::F64
}

fn real_parts<T: Field>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.to_complex().re).collect()
}

fn qr<T: Field>(split: &Split<'_>) -> Result<Qr> {
    let (q, r) = dense::qr::qr(split.matrix::<T>()?.as_ref())?;
    Ok(Qr { q: split.left(q.as_ref())?, r: split.rescale(&split.right(r.as_ref())?)? })
}

fn svd<T: Field>(split: &Split<'_>, truncation: Truncation) -> Result<Svd> {
    let svd = dense::svd::svd(split.matrix::<T>()?.as_ref())?;
    let mut values = real_parts(&svd.values);
    let kept = truncation.count_kept(&values);
    let weight = |values: &[f64]| values.iter().rev().fold(0.0, |sum, value| sum + value * value);
    let discarded_weight = weight(&values[kept..]) / weight(&values).max(f64::MIN_POSITIVE);
    values.truncate(kept);
    Ok(Svd {
        u: split.left(svd.left.subcols(0, kept))?,
        s: split.middle(values)?,
        vh: split.right(svd.right.subrows(0, kept))?,
        discarded_weight,
    })
}

fn hermitian<T: Field>(split: &Split<'_>) -> Result<Eigen> {
    let eigen = dense::eigen::hermitian(split.square_matrix::<T>()?.as_ref())?;
    Ok(Eigen {
        vectors: split.left(eigen.left.as_ref())?,
        values: split.middle(real_parts(&eigen.values))?,
        inverse: split.right(eigen.right.as_ref())?,
    })
}
