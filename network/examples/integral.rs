//! The integral of a corner peak over the unit cube in ten dimensions, from a tensor train.
//!
//! In `d` dimensions, the integral of `(1 + a (x1 + ... + xd))^-(d + 1)` is the product of
//! `1 / (1 + k a)` for `k` from 1 to `d`.

use std::error::Error;
use std::f64::consts::PI;

use einsumc_network::{PivotSearch, Stop, Tci, Tensor};

/// `a` above.
const SLOPE: f64 = 0.25;
const NODES: usize = 10;

fn main() -> Result<(), Box<dyn Error>> {
    check(10)
}

#[test]
fn ten_dimensions() -> Result<(), Box<dyn Error>> {
    main()
}

fn check(dimensions: usize) -> Result<(), Box<dyn Error>> {
    let (nodes, weights): (Vec<f64>, Vec<f64>) = (0..NODES).map(gauss_legendre).unzip();
    let mut samples = 0;
    let peak = |point: &[usize]| {
        samples += 1;
        let sum: f64 = point.iter().map(|&at| nodes[at]).sum();
        (1.0 + SLOPE * sum).powi(-1 - dimensions as i32)
    };
    let result = Tci::new(&vec![NODES; dimensions])
        .tolerance(1e-12)
        .pivot_search(PivotSearch::Rook)
        .progress(|step| println!("rank {:2}, error {:.1e}", step.rank, step.error))
        .run(peak)?;

    let mut network = result.train.to_network("x", "bond")?;
    for k in 0..dimensions {
        network.push(Tensor::from_vec(weights.clone(), &[NODES], [format!("x{k}")])?)?;
    }
    let found: f64 = network.contract()?.to_scalar()?;
    let expected: f64 = (1..=dimensions).map(|k| 1.0 / (1.0 + k as f64 * SLOPE)).product();
    let error = (found / expected - 1.0).abs();
    println!("{:?} after {samples} samples of {NODES}^{dimensions} points", result.stop);
    println!("integral {found:.12e}, exactly {expected:.12e}: relative error {error:.1e}");
    let is_good = result.stop == Stop::Converged && error < 1e-8 && samples < 1_000_000;
    if is_good { Ok(()) } else { Err("the integral is wrong, or took too many samples".into()) }
}

/// One node of the Gauss-Legendre rule on [0, 1], and its weight, by Newton's method.
fn gauss_legendre(node: usize) -> (f64, f64) {
    let n = NODES as f64;
    let mut x = -(PI * (node as f64 + 0.75) / (n + 0.5)).cos();
    let mut slope = 0.0;
    for _ in 0..8 {
        let (previous, value) = (1..NODES).map(|k| k as f64).fold((1.0, x), |(before, last), k| {
            (last, ((2.0 * k + 1.0) * x * last - k * before) / (k + 1.0))
        });
        slope = n * (x * value - previous) / (x * x - 1.0);
        x -= value / slope;
    }
    ((x + 1.0) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
}
