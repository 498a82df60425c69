//! The search for points that a train gets wrong, away from where the sweeps have looked.

use rand::{Rng, RngExt};

use super::TensorTrain;
use super::cross::largest;
use super::samples::{Point, Samples};
use super::tci::Settings;
use crate::{Result, Scalar};

/// Distinct points whose error is well over the tolerance, worst first.
pub(super) fn find_pivots<T: Scalar>(
    train: &TensorTrain<T>,
    settings: &Settings,
    samples: &mut Samples<'_, T>,
    random: &mut impl Rng,
) -> Result<Vec<Point>> {
    if settings.max_nglobal_pivot == 0 {
        return Ok(Vec::new());
    }
    let mut found = Vec::new();
    for _ in 0..settings.nsearch {
        let mut point = settings.dims.iter().map(|&size| random.random_range(0..size)).collect();
        found.push((climb(train, &mut point, samples)?, point));
    }
    let least = settings.tol_margin_global_search * settings.tolerance;
    found.retain(|&(error, _)| error > least * settings.error_unit(samples));
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut points = Vec::new();
    for (_, point) in found {
        if points.len() < settings.max_nglobal_pivot && !points.contains(&point) {
            points.push(point);
        }
    }
    Ok(points)
}

/// Moves each site of `point` in turn to where the error is largest, and returns the last error.
fn climb<T: Scalar>(
    train: &TensorTrain<T>,
    point: &mut Point,
    samples: &mut Samples<'_, T>,
) -> Result<f64> {
    // The products of the sites after each one, with that of the first site on top.
    let mut rights = vec![vec![T::ONE]];
    for (core, &at) in train.cores.iter().zip(&*point).skip(1).rev() {
        rights.push(core.absorb_right(at, &rights[rights.len() - 1])?);
    }
    let (mut left, mut error) = (vec![T::ONE], 0.0);
    for (site, (core, right)) in train.cores.iter().zip(rights.iter().rev()).enumerate() {
        let start = point[site];
        let mut errors = core.between(&left, right)?;
        for (at, value) in errors.iter_mut().enumerate() {
            point[site] = at;
            *value = *value - samples.at(point, &[])?;
        }
        (point[site], error) = largest(&errors);
        // Staying put on a plateau keeps the point random, where moving would lead all to zero.
        if errors[start].magnitude() == error {
            point[site] = start;
        }
        left = core.absorb_left(&left, point[site])?;
    }
    Ok(error)
}
