//! The partition function of an Ising model on a square lattice with open edges, as a tensor
//! network and as a transfer-matrix sum.

use std::error::Error;

use einsumc_network::{Network, Storage, Tensor};

/// The coupling and the field, over the temperature. The coupling is near the critical one.
const COUPLING: f64 = 0.44;
const FIELD: f64 = 0.05;
const SPINS: [f64; 2] = [1.0, -1.0];

fn main() -> Result<(), Box<dyn Error>> {
    check(16)
}

#[test]
fn small_lattice() -> Result<(), Box<dyn Error>> {
    check(5)
}

fn check(side: usize) -> Result<(), Box<dyn Error>> {
    let network = lattice(side)?;
    let found: f64 = network.contract()?.to_scalar()?;
    let expected = transfer_matrix_sum(side);
    println!("{side} x {side} spins, {} tensors", network.len());
    println!("network:         Z = {found:.14e}");
    println!("transfer matrix: Z = {expected:.14e}");
    let agree = (found / expected - 1.0).abs() < 1e-12;
    if agree { Ok(()) } else { Err("the partition functions differ".into()) }
}

fn site_weight(spin: usize) -> f64 {
    (FIELD * SPINS[spin]).exp()
}

fn bond_weight(a: usize, b: usize) -> f64 {
    (COUPLING * SPINS[a] * SPINS[b]).exp()
}

/// A matrix on each bond, and on each site a diagonal that hands its spin to all of its bonds.
fn lattice(side: usize) -> einsumc_network::Result<Network> {
    let bond: Vec<f64> = (0..4).map(|pair| bond_weight(pair / 2, pair % 2)).collect();
    let mut network = Network::new();
    let mut legs = vec![Vec::new(); side * side];
    for site in 0..side * side {
        let right = (site % side + 1 < side).then_some(site + 1);
        let below = (site / side + 1 < side).then_some(site + side);
        for other in right.into_iter().chain(below) {
            let ends = [format!("{site}>{other}"), format!("{other}>{site}")];
            network.push(Tensor::from_vec(bond.clone(), &[2, 2], &ends)?)?;
            legs[site].push(ends[0].clone());
            legs[other].push(ends[1].clone());
        }
    }
    for legs in legs {
        let spin = Storage::diagonal(vec![site_weight(0), site_weight(1)], legs.len())?;
        network.push(Tensor::new(spin, legs)?)?;
    }
    Ok(network)
}

/// Adds one spin at a time, keeping a weight for each state of the lowest spin of every column.
fn transfer_matrix_sum(side: usize) -> f64 {
    let mut weights = vec![0.0; 1 << side];
    weights[0] = 1.0;
    for (row, column) in (0..side * side).map(|site| (site / side, site % side)) {
        let weight = |state: usize| {
            let spin = state >> column & 1;
            let from_above = |above: usize| {
                let bond = if row > 0 { bond_weight(above, spin) } else { 1.0 };
                bond * weights[state & !(1 << column) | above << column]
            };
            let left = if column > 0 { bond_weight(state >> (column - 1) & 1, spin) } else { 1.0 };
            site_weight(spin) * left * (from_above(0) + from_above(1))
        };
        weights = (0..1 << side).map(weight).collect();
    }
    weights.iter().sum()
}
