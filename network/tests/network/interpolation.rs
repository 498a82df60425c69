//! Tensor cross interpolation.

use std::collections::HashSet;

use einsumc_network::{Complex64, PivotSearch, Result, Scalar, Stop, Sweep, Tci, TensorTrain};

use crate::model::positions;

const DIMS: [usize; 5] = [4, 3, 5, 4, 3];

/// Smooth, of no low rank, and different along every site.
fn smooth(point: &[usize]) -> f64 {
    1.0 / point.iter().enumerate().fold(4.0, |sum, (k, &at)| sum + at as f64 / (k + 2) as f64)
}

/// The largest error at any point.
fn error<T: Scalar + Into<Complex64>>(
    train: &TensorTrain<T>,
    function: impl Fn(&[usize]) -> T,
) -> Result<f64> {
    let values = train.to_network("x", "b")?.contract()?.storage().to_vec::<T>()?;
    let points = positions(&train.dims());
    Ok(points
        .iter()
        .zip(values)
        .map(|(p, value)| (function(p).into() - value.into()).norm())
        .fold(0.0, f64::max))
}

#[test]
fn every_strategy_reaches_the_tolerance_and_samples_no_point_twice() -> Result<()> {
    for search in [PivotSearch::Full, PivotSearch::Rook] {
        for sweep in [Sweep::Forward, Sweep::Backward, Sweep::BackAndForth] {
            for is_nested in [false, true] {
                let (mut seen, mut reported) = (HashSet::new(), Vec::new());
                let tci = Tci::new(&DIMS).pivot_search(search).sweep(sweep);
                let tci = tci.strictly_nested(is_nested).progress(|step| reported.push(*step));
                let result = tci.run(|point| {
                    assert!(seen.insert(point.to_vec()));
                    smooth(point)
                })?;
                let case = format!("{search:?} {sweep:?} {is_nested}: {:?}", result.history);
                assert_eq!(result.stop, Stop::Converged, "{case}");
                assert!(error(&result.train, smooth)? < 1e-7 * smooth(&[0; 5]), "{case}");
                assert_eq!(reported, result.history);
                assert_eq!(reported.last().unwrap().samples, seen.len());
            }
        }
    }
    Ok(())
}

#[test]
fn each_bond_is_reported_in_the_order_of_its_sweep() -> Result<()> {
    let mut updates = Vec::new();
    let tci = Tci::new(&DIMS).max_iter(2).max_bond_dim(3);
    let result = tci.bond_progress(|update| updates.push(*update)).run(smooth)?;
    let places: Vec<_> = updates.iter().map(|update| (update.iteration, update.bond)).collect();
    assert_eq!(places, [(1, 0), (1, 1), (1, 2), (1, 3), (2, 3), (2, 2), (2, 1), (2, 0)]);
    assert!(updates.is_sorted_by_key(|update| update.samples) && updates[0].samples == 4 * 3);

    let last = updates[4..].iter().rev();
    assert!(last.clone().map(|update| update.bond_dim).eq(result.train.bond_dims()));
    let error = last.map(|update| update.error).fold(0.0, f64::max);
    assert!(error > 0.0 && error == result.history[1].error);
    Ok(())
}

#[test]
fn huge_and_tiny_functions_are_learnt_as_well() -> Result<()> {
    for search in [PivotSearch::Full, PivotSearch::Rook] {
        for scale in [1e-280, 1e280] {
            let function = |point: &[usize]| Complex64::new(scale, -scale) * smooth(point);
            let train = Tci::new(&DIMS).pivot_search(search).run(function)?.train;
            assert!(error(&train, function)? < 1e-7 * scale, "{search:?} {scale}");
        }
    }
    Ok(())
}

#[test]
fn a_complex_train_has_the_exact_rank_and_sum() -> Result<()> {
    let waves = |point: &[usize]| {
        let x = point.iter().zip(DIMS).fold(0.0, |x, (&at, size)| (x + at as f64) / size as f64);
        Complex64::cis(30.0 * x) + 2.0 * Complex64::cis(-70.0 * x)
    };
    let train = Tci::new(&DIMS).run(waves)?.train;
    assert_eq!(train.bond_dims(), [2; 4]);
    assert!(error(&train, waves)? < 1e-11);
    assert!((train.evaluate(&[3, 0, 4, 1, 2])? - waves(&[3, 0, 4, 1, 2])).norm() < 1e-11);
    let sum: Complex64 = positions(&DIMS).iter().map(|point| waves(point)).sum();
    assert!((train.sum()? - sum).norm() < 1e-9);
    Ok(())
}

#[test]
fn it_says_why_it_stopped() -> Result<()> {
    let limited = Tci::new(&DIMS).max_bond_dim(2).run(smooth)?;
    assert_eq!((limited.stop, limited.train.bond_dims()), (Stop::MaxBondDim, vec![2; 4]));
    assert!(limited.history.last().unwrap().error > 1e-8);

    let hurried = Tci::new(&DIMS).max_iter(2).run(smooth)?;
    assert_eq!((hurried.stop, hurried.history.len()), (Stop::MaxIter, 2));

    let patient = Tci::new(&DIMS).ncheck_history(6).run(|_| 1.0)?;
    assert_eq!((patient.stop, patient.history.len()), (Stop::Converged, 6));
    Ok(())
}

#[test]
fn the_tolerance_is_relative_unless_asked() -> Result<()> {
    let tiny = |point: &[usize]| 1e-200 * smooth(point);
    assert!(error(&Tci::new(&DIMS).run(tiny)?.train, tiny)? < 1e-207);
    assert_eq!(Tci::new(&DIMS).normalize_error(false).run(tiny)?.train.bond_dims(), [1; 4]);
    Ok(())
}

#[test]
fn the_global_search_finds_what_sweeps_cannot() -> Result<()> {
    // No two neighbouring sites lead from the first point to the second term.
    let hidden = |x: &[usize]| 1.0 + (x[0] * x[3] * x[5]) as f64;
    let tci = || Tci::new(&[3; 6]);
    for blind in [tci().nsearch(0), tci().max_nglobal_pivot(0), tci().tol_margin_global_search(1e9)]
    {
        assert_eq!(error(&blind.run(hidden)?.train, hidden)?, 8.0);
    }
    let result = tci().max_nglobal_pivot(1).run(hidden)?;
    assert_eq!(result.history[0].global_pivots, 1);
    assert!(error(&result.train, hidden)? < 1e-13);
    let told = tci().nsearch(0).initial_pivots([[0; 6], [2; 6]]).run(hidden)?;
    assert!(error(&told.train, hidden)? < 1e-13);
    Ok(())
}

#[test]
fn zeros_and_single_sites_are_no_special_trouble() -> Result<()> {
    let product = |x: &[usize]| x.iter().product::<usize>() as f64;
    for search in [PivotSearch::Full, PivotSearch::Rook] {
        for dims in [&[5][..], &[1, 1], &[4; 5]] {
            let result = Tci::new(dims).pivot_search(search).run(product)?;
            assert_eq!(result.stop, Stop::Converged);
            assert!(error(&result.train, product)? < 1e-12);
        }
    }
    Ok(())
}

#[test]
fn the_seed_fixes_the_samples() -> Result<()> {
    let samples = |seed| {
        let mut points = Vec::new();
        Tci::new(&DIMS).pivot_search(PivotSearch::Rook).seed(seed).max_iter(2).run(|point| {
            points.push(point.to_vec());
            smooth(point)
        })?;
        Result::<_>::Ok(points)
    };
    assert_eq!(samples(1)?, samples(1)?);
    assert_ne!(samples(1)?, samples(2)?);
    Ok(())
}
