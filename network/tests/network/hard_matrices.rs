//! Every factorisation on the matrices that defeat numerical shortcuts.

use std::ops::Range;

use einsumc_network::{Complex64, ErrorKind, Result, Tensor};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const TOLERANCE: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    /// Zeros, and about one 1 in a row.
    Sparse,
    /// Columns that are equal to nine digits.
    NearlyEqual,
    /// Columns that are equal to thirteen digits.
    BarelyDifferent,
    Ones,
    RankOne,
    /// A few columns, repeated.
    Repeated,
    Permutation,
    /// Columns that shrink through thirty orders of magnitude.
    Graded,
    /// Ones beside the diagonal.
    Path,
    Dense,
}

use Family::*;

const FAMILIES: [Family; 10] = [
    Sparse,
    NearlyEqual,
    BarelyDifferent,
    Ones,
    RankOne,
    Repeated,
    Permutation,
    Graded,
    Path,
    Dense,
];

#[derive(Clone, Copy, Debug)]
struct Case {
    family: Family,
    rows: usize,
    columns: usize,
    seed: u64,
    is_complex: bool,
    scale: f64,
}

impl Case {
    fn new(family: Family, rows: usize, columns: usize, seed: u64) -> Case {
        Case { family, rows, columns, seed, is_complex: false, scale: 1.0 }
    }

    fn matrix(self) -> Result<Tensor> {
        let Case { rows, columns, .. } = self;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut order: Vec<usize> = (0..rows).collect();
        order.shuffle(&mut random);
        let mut noise = || random.random_range(-1.0..1.0f64);
        let line: Vec<f64> = (0..3 * rows + columns).map(|_| noise()).collect();
        let elements = (0..rows * columns).map(|at| {
            let (row, column) = (at / columns, at % columns);
            self.scale
                * match self.family {
                    Sparse => f64::from(noise().abs() * (columns as f64) < 1.0),
                    NearlyEqual => line[row] + 1e-9 * noise(),
                    BarelyDifferent => line[row] + 5e-13 * noise(),
                    Ones => 1.0,
                    RankOne => line[row] * line[rows + column],
                    Repeated => line[column % 3 * rows + row],
                    Permutation => f64::from(order[row] == column),
                    Graded => noise() * 1e-30f64.powf(column as f64 / columns as f64),
                    Path => f64::from(row.abs_diff(column) == 1),
                    Dense => noise(),
                }
        });
        if !self.is_complex {
            return Tensor::from_vec(elements.collect(), &[rows, columns], ["i", "j"]);
        }
        // These phases keep the rank, and in a square matrix the eigenvalues.
        let phase = |at: usize| Complex64::cis((at / columns) as f64 - (at % columns) as f64);
        let elements = elements.enumerate().map(|(at, element)| element * phase(at));
        Tensor::from_vec(elements.collect(), &[rows, columns], ["i", "j"])
    }

    fn check_qr(self) -> Result<()> {
        let matrix = self.matrix()?;
        let qr = matrix.qr(["i"], "bond")?;
        self.assert_near(&qr.q.contract(&qr.r)?, &matrix, TOLERANCE)?;
        self.assert_isometry(&qr.q)
    }

    fn check_svd(self) -> Result<()> {
        let matrix = self.matrix()?;
        let svd = matrix.svd(["i"], "bond")?;
        assert!(
            svd.s.storage().to_vec::<f64>()?.is_sorted_by(|a, b| a >= b && *b >= 0.0),
            "{self:?}"
        );
        self.assert_near(&svd.u.multiply(&svd.s)?.contract(&svd.vh)?, &matrix, TOLERANCE)?;
        self.assert_isometry(&svd.u)?;
        self.assert_isometry(&svd.vh)
    }

    fn check_hermitian(self) -> Result<()> {
        let half = self.matrix()?;
        let matrix = half.add(&half.conj()?.rename([("i", "j"), ("j", "i")])?)?;
        let eigen = matrix.hermitian_eigen(["i"], "bond")?;
        assert!(eigen.values.storage().to_vec::<f64>()?.is_sorted(), "{self:?}");
        let product = eigen.vectors.multiply(&eigen.values)?.contract(&eigen.inverse)?;
        self.assert_near(&product, &matrix, TOLERANCE)?;
        self.assert_isometry(&eigen.vectors)
    }

    fn check_eigen(self) -> Result<()> {
        let matrix = self.matrix()?;
        let eigen = match matrix.eigen(["i"], "bond") {
            // Most sparse matrices are defective.
            Err(error) if self.family == Sparse && error.kind() == ErrorKind::Numeric => {
                return Ok(());
            }
            outcome => outcome.unwrap_or_else(|error| panic!("{self:?}: {error}")),
        };
        let values = eigen.values.storage().to_vec::<Complex64>()?;
        assert!(values.is_sorted_by_key(|value| value.re), "{self:?}");
        let product = eigen.vectors.multiply(&eigen.values)?.contract(&eigen.inverse)?;
        let is_normal = matches!(self.family, Ones | Permutation | Path);
        self.assert_near(&product, &matrix, if is_normal { TOLERANCE } else { 1e-10 })
    }

    fn check_all(self) -> Result<()> {
        self.check_qr()?;
        self.check_svd()?;
        if self.rows == self.columns {
            self.check_hermitian()?;
            self.check_eigen()?;
        }
        Ok(())
    }

    /// Compares in the Frobenius norm.
    fn assert_near(self, actual: &Tensor, expected: &Tensor, tolerance: f64) -> Result<()> {
        let norm = |tensor: &Tensor| -> Result<f64> {
            let elements = tensor.storage().to_vec::<Complex64>()?;
            Ok(elements.iter().map(|element| (element / self.scale).norm_sqr()).sum::<f64>().sqrt())
        };
        let (error, size) = (norm(&actual.sub(expected)?)?, norm(expected)?);
        assert!(error <= tolerance * size, "{self:?}: off by {:e}", error / size);
        Ok(())
    }

    fn assert_isometry(self, factor: &Tensor) -> Result<()> {
        let gram = factor.conj()?.rename([("bond", "other")])?.contract(factor)?;
        let bond = factor.size("bond")?;
        for (at, element) in gram.storage().to_vec::<Complex64>()?.into_iter().enumerate() {
            let error = (element - f64::from(at / bond == at % bond)).norm();
            assert!(error <= TOLERANCE, "{self:?}: not orthonormal, by {error:e}");
        }
        Ok(())
    }
}

fn check_families(shapes: &[(usize, usize)], seeds: Range<u64>) -> Result<()> {
    for seed in seeds {
        for &(rows, columns) in shapes {
            for (family, is_complex) in FAMILIES.into_iter().flat_map(|f| [(f, false), (f, true)]) {
                let scale = [1.0, 1e290, 1e-290][(seed as usize + rows + family as usize) % 3];
                Case { family, rows, columns, seed, is_complex, scale }.check_all()?;
            }
        }
    }
    Ok(())
}

#[test]
fn small_matrices_of_every_family_multiply_back() -> Result<()> {
    check_families(&[(2, 2), (12, 12), (300, 3), (5, 70)], 0..1)
}

#[test]
#[ignore = "takes minutes unless built with --release"]
fn large_matrices_of_every_family_multiply_back() -> Result<()> {
    check_families(&[(1, 1), (2, 2), (3, 3), (4, 4), (7, 7), (20, 20), (33, 17), (1, 9)], 0..40)?;
    check_families(
        &[(80, 80), (130, 130), (200, 200), (400, 140), (150, 170), (1 << 16, 3)],
        0..2,
    )?;
    (160..=256).try_for_each(|size| {
        let case = Case::new(Sparse, size, size, size as u64);
        case.check_svd().and(case.check_hermitian())
    })
}

#[test]
fn a_tall_or_wide_matrix_keeps_what_tells_its_columns_apart() -> Result<()> {
    let tall = Case::new(BarelyDifferent, 4096, 2, 0);
    tall.check_all()?;
    let matrix = tall.matrix()?;
    for left in ["i", "j"] {
        let values = matrix.svd([left], "bond")?.s.storage().to_vec::<f64>()?;
        assert!((values[1] / values[0] / 3.5e-13 - 1.0).abs() < 0.1, "{values:?}");
    }
    Ok(())
}

/// faer divides and conquers from 128 columns up.
#[test]
fn many_equal_singular_values_do_no_harm() -> Result<()> {
    Case::new(Sparse, 192, 192, 192).check_svd()
}

#[test]
fn singular_values_that_are_rounding_error_are_sorted_too() -> Result<()> {
    Case::new(Ones, 130, 130, 0).check_svd()
}

#[test]
fn a_defective_matrix_is_refused_even_where_rounding_hides_it() -> Result<()> {
    let matrix = Tensor::from_vec(vec![0.3, 0.1, -0.9, 0.9], &[2, 2], ["i", "j"])?;
    assert_eq!(matrix.eigen(["i"], "bond").unwrap_err().kind(), ErrorKind::Numeric);
    Ok(())
}

#[test]
fn a_factor_that_overflows_is_refused() -> Result<()> {
    let matrix = Case { scale: 1e308, ..Case::new(Ones, 4, 4, 0) }.matrix()?;
    let errors = [
        matrix.qr(["i"], "bond").unwrap_err(),
        matrix.svd(["i"], "bond").unwrap_err(),
        matrix.eigen(["i"], "bond").unwrap_err(),
        matrix.hermitian_eigen(["i"], "bond").unwrap_err(),
    ];
    assert!(errors.iter().all(|error| error.to_string().contains("overflows")), "{errors:?}");
    Ok(())
}
