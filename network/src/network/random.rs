//! Seeded random networks.

use std::iter::repeat_n;
use std::ops::RangeInclusive;

use einsumc::{DType, Layout};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Network;
use crate::error::{collect, refuse};
use crate::{Result, Tensor};

/// Past this, a tensor fits in memory only if nearly all of its indices have size 1.
const HIGHEST_MEAN_RANK: f64 = 64.0;

impl Network {
    /// A network of `tensors` real tensors with elements in [-1, 1). A seed gives the same network
    /// within one release.
    ///
    /// It has `open` open indices, and as many between two tensors as bring the mean rank nearest
    /// to `mean_rank`, which is at most 64. It is connected if those are enough. The indices are
    /// named `i0`, `i1` and so on, and their sizes are drawn from `sizes`.
    ///
    /// ```
    /// let network = einsumc_network::Network::random(10, 3.0, 2, 2..=4, 42)?;
    /// assert_eq!((network.open_indices().len(), network.inner_indices().len()), (2, 14));
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn random(
        tensors: usize,
        mean_rank: f64,
        open: usize,
        sizes: RangeInclusive<usize>,
        seed: u64,
    ) -> Result<Network> {
        let inner = count_inner(tensors, mean_rank, open)?;
        if sizes.is_empty() {
            refuse!(Option, "the range of sizes, {sizes:?}, is empty");
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut axes: Vec<Vec<(String, usize)>> = collect(repeat_n(Vec::new(), tensors))?;
        for index in 0..inner + open {
            let axis = (format!("i{index}"), random.random_range(sizes.clone()));
            // The first indices tie each tensor to an earlier one.
            let is_in_tree = index < inner.min(tensors - 1);
            let end = if is_in_tree { index + 1 } else { random.random_range(0..tensors) };
            if index < inner {
                let other = random.random_range(0..if is_in_tree { end } else { tensors - 1 });
                axes[other + usize::from(other >= end)].push(axis.clone());
            }
            axes[end].push(axis);
        }
        let mut network = Network::new();
        for axes in axes {
            let (indices, dims): (Vec<_>, Vec<_>) = axes.into_iter().unzip();
            let len = Layout::row_major(DType::F64, &dims)?.len();
            let elements: Vec<f64> = collect((0..len).map(|_| random.random_range(-1.0..1.0)))?;
            network.push(Tensor::from_vec(elements, &dims, indices)?)?;
        }
        Ok(network)
    }
}

fn count_inner(tensors: usize, mean_rank: f64, open: usize) -> Result<usize> {
    if !(0.0..=HIGHEST_MEAN_RANK).contains(&mean_rank) {
        refuse!(Option, "the mean rank is {mean_rank}, but must be from 0 to {HIGHEST_MEAN_RANK}");
    }
    let axes = (tensors as f64 * mean_rank).round() as usize;
    let Some(inner) = axes.checked_sub(open).map(|paired| paired / 2) else {
        refuse!(Option, "{open} open indices are more than the {axes} axes of all the tensors");
    };
    if tensors == 1 && inner > 0 {
        refuse!(Option, "the {axes} axes of a single tensor must all be open, but {open} are");
    }
    Ok(inner)
}
