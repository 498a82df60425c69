//! A random quantum circuit on a line of qubits, against a state vector: single amplitudes from a
//! tensor network, and the whole state as a truncated matrix product state.

use std::error::Error;
use std::f64::consts::TAU;

use einsumc_network::{Complex64, Einsum, Fill, Network, Result, Storage, Tensor, Truncation};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

fn main() -> Result<(), Box<dyn Error>> {
    check(20, 12, 16)
}

#[test]
fn small_circuit() -> Result<(), Box<dyn Error>> {
    check(6, 6, 3)
}

fn check(qubits: usize, depth: usize, max_bond_dim: usize) -> Result<(), Box<dyn Error>> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let gates = brickwork(qubits, depth, &mut random);
    let state = state_vector(qubits, &gates);
    println!("{qubits} qubits, {} gates", gates.len());

    let network = circuit_network(qubits, &gates)?;
    for outcome in [0, random.random_range(0..state.len()), state.len() - 1] {
        let mut measured = network.clone();
        for qubit in 0..qubits {
            measured.select(&site(qubit), outcome >> qubit & 1)?;
        }
        let amplitude: Complex64 = measured.contract()?.to_scalar()?;
        println!("<{outcome:0qubits$b}|circuit|0> = {amplitude:.12}");
        require((amplitude - state[outcome]).norm() < 1e-13, "an amplitude is wrong")?;
    }

    let exact = Tensor::from_vec(state, &vec![2; qubits], (0..qubits).rev().map(site))?;
    let mut chain = Chain::new(qubits, Truncation::new().max_bond_dim(max_bond_dim))?;
    gates.iter().try_for_each(|gate| chain.apply(gate))?;
    let truncated = Einsum::new(&chain.sites).run()?;
    let distance = norm(&truncated.sub(&exact)?)?;
    // Each truncation is an orthogonal projection. That fixes the norm, and bounds the distance.
    let kept: f64 = chain.discarded.iter().map(|weight| 1.0 - weight).product();
    let bound: f64 = chain.discarded.iter().map(|weight| weight.sqrt()).sum();
    println!(
        "bonds of {max_bond_dim}: kept weight {kept:.9}, distance {distance:.2e} <= {bound:.2e}"
    );
    require(kept < 1.0 - 1e-9, "nothing was truncated")?;
    require((norm(&truncated)?.powi(2) - kept).abs() < 1e-11, "the norm is not the kept weight")?;
    require(distance <= bound && bound < 0.5, "the matrix product state is too far off")
}

fn require(holds: bool, otherwise: &str) -> Result<(), Box<dyn Error>> {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

fn norm(tensor: &Tensor) -> Result<f64> {
    Ok(tensor.contract(&tensor.conj()?)?.to_scalar::<Complex64>()?.re.sqrt())
}

fn site(qubit: usize) -> String {
    format!("q{qubit}")
}

enum Gate {
    /// A row-major unitary on one qubit.
    Rotation(usize, [Complex64; 4]),
    /// A factor for the states in which this qubit and the next are both 1.
    Phase(usize, Complex64),
}

fn brickwork(qubits: usize, depth: usize, random: &mut Xoshiro256PlusPlus) -> Vec<Gate> {
    let mut phase = || Complex64::cis(random.random_range(0.0..TAU));
    let mut gates = Vec::new();
    for layer in 0..depth {
        for qubit in 0..qubits {
            let angle = phase();
            let (a, b) = (angle.re * phase(), angle.im * phase());
            gates.push(Gate::Rotation(qubit, [a, -b.conj(), b, a.conj()]));
        }
        gates.extend((layer % 2..qubits - 1).step_by(2).map(|qubit| Gate::Phase(qubit, phase())));
    }
    gates
}

impl Gate {
    fn qubits(&self) -> Vec<usize> {
        match *self {
            Gate::Rotation(qubit, _) => vec![qubit],
            Gate::Phase(qubit, _) => vec![qubit, qubit + 1],
        }
    }

    /// The gate from the indices `inputs` to those of its qubits' sites.
    fn tensor(&self, inputs: &[String]) -> Result<Tensor> {
        let storage = match *self {
            Gate::Rotation(_, matrix) => Storage::row_major(matrix.to_vec(), &[2, 2])?,
            Gate::Phase(_, phase) => {
                let diagonal = vec![Complex64::ONE, Complex64::ONE, Complex64::ONE, phase];
                Storage::structured(diagonal, &[2, 2], &[2, 1], &[0, 1, 0, 1])?
            }
        };
        Tensor::new(storage, self.qubits().into_iter().map(site).chain(inputs.to_vec()))
    }
}

/// Qubit `k` is bit `k` of a position.
fn state_vector(qubits: usize, gates: &[Gate]) -> Vec<Complex64> {
    let mut state = vec![Complex64::ZERO; 1 << qubits];
    state[0] = Complex64::ONE;
    for gate in gates {
        for at in 0..state.len() {
            match *gate {
                Gate::Rotation(qubit, [a, b, c, d]) if at >> qubit & 1 == 0 => {
                    let (zero, one) = (state[at], state[at | 1 << qubit]);
                    state[at] = a * zero + b * one;
                    state[at | 1 << qubit] = c * zero + d * one;
                }
                Gate::Phase(qubit, phase) if at >> qubit & 3 == 3 => state[at] *= phase,
                _ => {}
            }
        }
    }
    state
}

fn ground_state(qubit: usize) -> Result<Tensor> {
    Tensor::scalar(1.0).add_index(&site(qubit), 2, Fill::Zeros)
}

/// The final state, with one open index for each qubit.
fn circuit_network(qubits: usize, gates: &[Gate]) -> Result<Network> {
    let mut network = Network::new();
    network.append((0..qubits).map(ground_state).collect::<Result<Vec<_>>>()?)?;
    for (step, gate) in gates.iter().enumerate() {
        let sites: Vec<String> = gate.qubits().into_iter().map(site).collect();
        let inputs: Vec<String> = sites.iter().map(|site| format!("{site}@{step}")).collect();
        network.rename(sites.iter().zip(&inputs))?;
        network.push(gate.tensor(&inputs)?)?;
    }
    Ok(network)
}

/// A matrix product state in which every site but the centre is an isometry towards the centre.
struct Chain {
    sites: Vec<Tensor>,
    centre: usize,
    truncation: Truncation,
    /// The weight that each truncation dropped.
    discarded: Vec<f64>,
}

/// The bond to the left of a qubit.
fn bond(qubit: usize) -> String {
    format!("bond{qubit}")
}

impl Chain {
    fn new(qubits: usize, truncation: Truncation) -> Result<Chain> {
        let start = |qubit| {
            let mut bonds = [qubit, qubit + 1].into_iter().filter(|&cut| 0 < cut && cut < qubits);
            bonds.try_fold(ground_state(qubit)?, |site, cut| {
                site.add_index(&bond(cut), 1, Fill::Zeros)
            })
        };
        let sites = (0..qubits).map(start).collect::<Result<_>>()?;
        Ok(Chain { sites, centre: 0, truncation, discarded: Vec::new() })
    }

    fn apply(&mut self, gate: &Gate) -> Result<()> {
        let qubits = gate.qubits();
        if let [qubit, _] = qubits[..] {
            self.move_centre(qubit)?;
        }
        let inputs: Vec<String> = qubits.iter().map(|qubit| format!("in{qubit}")).collect();
        let mut operands = vec![gate.tensor(&inputs)?];
        for (&qubit, input) in qubits.iter().zip(&inputs) {
            operands.push(self.sites[qubit].rename([(site(qubit), input)])?);
        }
        let block = Einsum::new(&operands).run()?;
        let [left, right] = qubits[..] else {
            self.sites[qubits[0]] = block;
            return Ok(());
        };
        let cut = bond(right);
        let svd = block.truncated_svd(self.indices_but(left, &cut), &cut, self.truncation)?;
        (self.sites[left], self.sites[right]) = (svd.u, svd.s.multiply(&svd.vh)?);
        self.centre = right;
        self.discarded.push(svd.discarded_weight);
        Ok(())
    }

    fn move_centre(&mut self, target: usize) -> Result<()> {
        while self.centre != target {
            let from = self.centre;
            let to = if from < target { from + 1 } else { from - 1 };
            let cut = bond(from.max(to));
            let qr = self.sites[from].qr(self.indices_but(from, &cut), "new")?;
            self.sites[from] = qr.q.rename([("new", &cut)])?;
            self.sites[to] = qr.r.contract(&self.sites[to])?.rename([("new", &cut)])?;
            self.centre = to;
        }
        Ok(())
    }

    fn indices_but(&self, qubit: usize, cut: &str) -> impl Iterator<Item = &String> {
        self.sites[qubit].indices().iter().filter(move |&index| index != cut)
    }
}
