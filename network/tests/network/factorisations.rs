//! Factors multiply back to the tensor, and have the form that they promise.

use einsumc_network::einsumc::DType;
use einsumc_network::{Complex64, Eigen, Einsum, Result, Storage, Tensor, Truncation, fresh_index};
use proptest::prelude::{prop_assert, prop_assert_eq, proptest};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::model::{NAMES, Random, assert_close, dims, ones, randomness, tensor};

/// A tensor of any structure, so often of low rank, and some of its indices.
fn split_tensor(random: &mut Random) -> (Tensor, Vec<&'static str>) {
    let dims: Vec<usize> = dims(random, 0).into_iter().map(|size| size.max(1)).collect();
    let mut left = NAMES[..dims.len()].to_vec();
    left.shuffle(random);
    left.truncate(random.random_range(0..=dims.len()));
    (tensor(random, &dims).0, left)
}

#[track_caller]
fn assert_isometry(factor: &Tensor) -> Result<()> {
    let gram = factor.conj()?.rename([("bond", "other")])?.contract(factor)?;
    let identity = Storage::diagonal(vec![1.0; factor.size("bond")?], 2)?;
    assert_close(&gram, &Tensor::new(identity, ["bond", "other"])?);
    Ok(())
}

fn product(eigen: &Eigen) -> Result<Tensor> {
    Einsum::new([&eigen.vectors, &eigen.values, &eigen.inverse]).run()
}

fn squared_norm(tensor: &Tensor) -> Result<f64> {
    Ok(tensor.storage().to_vec::<Complex64>()?.iter().map(Complex64::norm_sqr).sum())
}

proptest! {
    #![proptest_config(crate::cases(24))]

    #[test]
    fn qr(mut random in randomness()) {
        let (x, left) = split_tensor(&mut random);
        let qr = x.qr(&left, "bond")?;
        prop_assert_eq!(qr.q.indices(), [&left[..], &["bond"]].concat());
        prop_assert_eq!(qr.q.storage().dtype(), x.storage().dtype());
        assert_close(&qr.q.contract(&qr.r)?, &x);
        assert_isometry(&qr.q)?;
        let r = qr.r.storage().to_vec::<Complex64>()?;
        for (row, line) in r.chunks(r.len() / qr.r.size("bond")?).enumerate() {
            prop_assert!(line[..row].iter().all(|&z| z == Complex64::ZERO));
        }
    }

    #[test]
    fn svd(mut random in randomness()) {
        let (x, left) = split_tensor(&mut random);
        let svd = x.svd(&left, "bond")?;
        assert_close(&Einsum::new([&svd.u, &svd.s, &svd.vh]).run()?, &x);
        assert_isometry(&svd.u)?;
        assert_isometry(&svd.vh)?;
        let values = svd.s.storage().to_vec::<f64>()?;
        prop_assert!(values.is_sorted_by(|a, b| a >= b && *b >= 0.0));
        prop_assert_eq!(svd.discarded_weight, 0.0);

        let (threshold, most) = (random.random_range(0.0..1.0), random.random_range(1..4));
        let truncation = Truncation::new().threshold(threshold).max_bond_dim(most);
        let cut = x.truncated_svd(&left, "bond", truncation)?;
        let large = values.iter().filter(|&&value| value >= threshold * values[0]).count();
        prop_assert_eq!(cut.s.size("bond")?, large.min(most));
        let lost = squared_norm(&cut.u.multiply(&cut.s)?.contract(&cut.vh)?.sub(&x)?)?;
        prop_assert!((lost - cut.discarded_weight * squared_norm(&x)?).abs() < 1e-10);
    }

    #[test]
    fn eigen(mut random in randomness()) {
        let (m, n) = (random.random_range(1..4), random.random_range(1..4));
        let x = tensor(&mut random, &[m, n, m, n]).0;
        let adjoint = x.conj()?.rename([("a", "c"), ("c", "a"), ("b", "d"), ("d", "b")])?;
        let hermitian = x.add(&adjoint)?;
        let eigen = hermitian.hermitian_eigen(["a", "b"], "bond")?;
        assert_close(&product(&eigen)?, &hermitian);
        assert_isometry(&eigen.vectors)?;
        prop_assert_eq!(eigen.vectors.storage().dtype(), x.storage().dtype());
        prop_assert!(eigen.values.storage().to_vec::<f64>()?.is_sorted());

        // A matrix of small integers may be defective. One of random reals is not.
        let noise = (0..(m * n).pow(2)).map(|_| random.random_range(-1.0..1.0f64)).collect();
        let general = x.add(&Tensor::from_vec(noise, &[m, n, m, n], x.indices())?)?;
        for x in [general, hermitian] {
            let eigen = x.eigen(["a", "b"], "bond")?;
            let condition = eigen.inverse.storage().max_abs()?;
            let distance = product(&eigen)?.sub(&x)?.storage().max_abs()?;
            prop_assert!(distance < 1e-12 * condition && condition < 1e6, "{distance} {condition}");
        }
    }
}

#[test]
fn degenerate_and_extreme_matrices_multiply_back() -> Result<()> {
    let identity = Tensor::new(Storage::diagonal(vec![1.0; 4], 2)?, ["i", "j"])?;
    let flat = ones(&[4, 4], "i j");
    let mixed = identity.add(&flat)?;
    for x in [flat.zeros_like()?, identity, flat, mixed.scale(1e-250)?, mixed.scale(1e250)?] {
        let (qr, svd) = (x.qr(["i"], "bond")?, x.svd(["i"], "bond")?);
        assert_close(&qr.q.contract(&qr.r)?, &x);
        assert_close(&svd.u.multiply(&svd.s)?.contract(&svd.vh)?, &x);
        assert_eq!(svd.discarded_weight, 0.0);
        assert_close(&product(&x.hermitian_eigen(["i"], "bond")?)?, &x);
        let eigen = x.eigen(["i"], "bond")?;
        assert_eq!(eigen.values.storage().dtype(), DType::Complex128);
        assert_close(&product(&eigen)?, &x);
    }
    Ok(())
}

/// faer changes to blocked algorithms past the sizes of the other tests.
#[test]
fn a_large_matrix_of_low_rank_multiplies_back() -> Result<()> {
    let element = |at: usize| ((at / 70) as f64 + 0.3 * (at % 70) as f64).sin();
    let x = Tensor::from_vec((0..60 * 70).map(element).collect(), &[60, 70], ["i", "j"])?;
    for left in ["i", "j"] {
        let qr = x.qr([left], "bond")?;
        assert_close(&qr.q.contract(&qr.r)?, &x);
        assert_isometry(&qr.q)?;
    }
    let svd = x.truncated_svd(["i"], "bond", Truncation::new().threshold(1e-12))?;
    assert_eq!(svd.s.size("bond")?, 2);
    assert_close(&svd.u.multiply(&svd.s)?.contract(&svd.vh)?, &x);
    Ok(())
}

#[test]
fn fresh_bonds_let_factors_be_split_again_by_their_right_indices() -> Result<()> {
    let elements = (0..24).map(|at| f64::from(at * at)).collect();
    let whole = Tensor::from_vec(elements, &[2, 3, 4], ["a", "b", "c"])?;
    let bonds = [fresh_index(), fresh_index()];
    let outer = whole.qr(whole.other_indices(["c"])?, &bonds[0])?;
    let inner = outer.q.qr(outer.q.other_indices([&bonds[0], "b"])?, &bonds[1])?;
    assert_eq!(inner.r.indices(), [&bonds[1], "b", &bonds[0]]);
    assert_close(&Einsum::new([&inner.q, &inner.r, &outer.r]).run()?, &whole);
    Ok(())
}
