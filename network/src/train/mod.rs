//! Tensor trains, and how they are learnt from a function.

mod cross;
mod global;
mod pivots;
mod samples;
mod tci;

use std::fmt;

use einsumc::{View, einsum};

pub use tci::{BondUpdate, Interpolation, Iteration, PivotSearch, Stop, Sweep, Tci};

use crate::error::refuse;
use crate::tensor::check_distinct;
use crate::{Network, Result, Scalar, Tensor};

/// A function of several discrete sites, as a product of one matrix for each. [`Tci`] makes one.
///
/// ```
/// let train = einsumc_network::Tci::new(&[3, 4]).run(|x| (x[0] + x[1]) as f64)?.train;
/// assert_eq!(train.bond_dims(), [2]);
/// assert!((train.evaluate(&[1, 2])? - 3.0).abs() < 1e-14);
/// assert!((train.sum()? - 30.0).abs() < 1e-13);
/// assert_eq!(train.to_network("x", "bond")?.indices(), ["x0", "bond0", "x1"]);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[derive(Clone)]
pub struct TensorTrain<T> {
    /// One or more. The bonds at the two ends have size 1.
    cores: Vec<Core<T>>,
}

#[derive(Clone)]
struct Core<T> {
    /// Row-major.
    elements: Vec<T>,
    /// Of the left bond, the site and the right bond.
    dims: [usize; 3],
}

impl<T: Scalar> TensorTrain<T> {
    /// The size of each site.
    pub fn dims(&self) -> Vec<usize> {
        self.cores.iter().map(|core| core.dims[1]).collect()
    }

    /// The size of each bond between two sites.
    pub fn bond_dims(&self) -> Vec<usize> {
        self.cores[1..].iter().map(|core| core.dims[0]).collect()
    }

    /// The value at one position for each site.
    pub fn evaluate(&self, point: &[usize]) -> Result<T> {
        check_point(point, &self.dims())?;
        let step = |left: Vec<T>, (core, &at): (&Core<T>, _)| core.absorb_left(&left, at);
        Ok(self.cores.iter().zip(point).try_fold(vec![T::ONE], step)?[0])
    }

    /// The sum of the values at all points.
    pub fn sum(&self) -> Result<T> {
        let mut left = vec![T::ONE];
        for core in &self.cores {
            left = einsum("a,asb->b", (left, core.view()?))?.into_vec()?;
        }
        Ok(left[0])
    }

    /// A network of one tensor for each site. Site `k` is the open index `{site}{k}`, and the bond
    /// after it is `{bond}{k}`.
    pub fn to_network(&self, site: &str, bond: &str) -> Result<Network> {
        let last = self.cores.len() - 1;
        let sites: Vec<String> = (0..=last).map(|k| format!("{site}{k}")).collect();
        let bonds: Vec<String> = (0..last).map(|k| format!("{bond}{k}")).collect();
        check_distinct(sites.iter().chain(&bonds))?;
        let mut network = Network::new();
        for (k, core) in self.cores.iter().enumerate() {
            let indices = [bonds[..k].last(), Some(&sites[k]), bonds.get(k)];
            let axes = indices.into_iter().zip(core.dims);
            let (indices, dims): (Vec<_>, Vec<_>) =
                axes.filter_map(|(index, size)| Some((index?, size))).unzip();
            network.push(Tensor::from_vec(core.elements.clone(), &dims, indices)?)?;
        }
        Ok(network)
    }
}

impl<T: Scalar> Core<T> {
    fn view(&self) -> Result<View<'_>> {
        Ok(View::row_major(&self.elements, &self.dims)?)
    }

    /// The matrix at one position of the site.
    fn matrix(&self, position: usize) -> Result<View<'_>> {
        let [left, site, right] = self.dims;
        let strides = [(site * right) as isize, 1];
        Ok(View::strided(&self.elements, position * right, &[left, right], &strides)?)
    }

    fn absorb_left(&self, left: &[T], position: usize) -> Result<Vec<T>> {
        Ok(einsum("a,ab->b", (left, self.matrix(position)?))?.into_vec()?)
    }

    fn absorb_right(&self, position: usize, right: &[T]) -> Result<Vec<T>> {
        Ok(einsum("ab,b->a", (self.matrix(position)?, right))?.into_vec()?)
    }

    /// The value at each position of the site, between two vectors on the bonds.
    fn between(&self, left: &[T], right: &[T]) -> Result<Vec<T>> {
        Ok(einsum("a,asb,b->s", (left, self.view()?, right))?.into_vec()?)
    }
}

fn check_point(point: &[usize], dims: &[usize]) -> Result<()> {
    if point.len() != dims.len() || point.iter().zip(dims).any(|(at, size)| at >= size) {
        refuse!(Shape, "the point {point:?} is outside the dims {dims:?}");
    }
    Ok(())
}

impl<T: Scalar> fmt::Debug for TensorTrain<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("TensorTrain");
        fields.field("dims", &self.dims()).field("bond_dims", &self.bond_dims());
        fields.finish_non_exhaustive()
    }
}
