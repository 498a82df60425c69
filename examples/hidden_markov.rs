//! A hidden Markov model as one einsum: its likelihood, the probability of each hidden state, and the
//! most likely sequence of states. Each answer is checked against a walk over all sequences.
//!
//! Run it with `cargo run --example hidden_markov`.

use einsumc::{Options, Result, Semiring, Spec, Tensor};

const STATES: [&str; 3] = ["sun", "cloud", "rain"];
const START: [f64; 3] = [0.5, 0.3, 0.2];
/// From each state to each. Sun never turns straight to rain.
const TRANSITION: [[f64; 3]; 3] = [[0.7, 0.3, 0.0], [0.3, 0.4, 0.3], [0.1, 0.3, 0.6]];
/// In each state, the probability of seeing no umbrella, and of seeing one.
const EMISSION: [[f64; 2]; 3] = [[0.9, 0.1], [0.6, 0.4], [0.2, 0.8]];
const SEEN: [usize; 8] = [0, 0, 1, 1, 1, 0, 1, 0];

#[cfg_attr(test, test)]
fn main() -> Result<()> {
    // Label `t` is the state on day `t`. The operands are logarithms of probabilities: first what
    // is seen on each day, then the start, then the step from each day to the next.
    let logarithms = |numbers: &[f64], shape: &[usize]| {
        Tensor::from_vec(numbers.iter().map(|number| number.ln()).collect(), shape)
    };
    let (mut labels, mut operands) = (Vec::new(), Vec::new());
    for (day, seen) in (0..).zip(SEEN) {
        labels.push(vec![day]);
        operands.push(logarithms(&EMISSION.map(|row| row[seen]), &[3])?);
    }
    labels.push(vec![0]);
    operands.push(logarithms(&START, &[3])?);
    for day in 1..SEEN.len() as u32 {
        labels.push(vec![day - 1, day]);
        operands.push(logarithms(TRANSITION.as_flattened(), &[3, 3])?);
    }
    let spec = Spec::from_labels(&labels, Some(&[]))?;

    let summing = Options::new().semiring(Semiring::LogSumExp);
    let (log_likelihood, marginals) = summing.value_and_vjp(&spec, &operands, 1.0)?;
    let likelihood = log_likelihood.to_scalar::<f64>()?.exp();
    let marks = Options::new().semiring(Semiring::MaxPlus).vjp(&spec, &operands, 1.0)?;

    let total: f64 = all_sequences().map(|states| probability(&states)).sum();
    assert!((likelihood / total - 1.0).abs() < 1e-12);
    println!("likelihood {likelihood:.6}");

    let mut decoded = Vec::new();
    for day in 0..SEEN.len() {
        let marked = marks[day].as_slice::<f64>()?.iter().position(|&mark| mark == 1.0);
        let state = marked.expect("one state is marked");
        let chance = marginals[day].as_slice::<f64>()?[state];
        let through = all_sequences().filter(|states| states[day] == state);
        assert!(
            (through.map(|states| probability(&states)).sum::<f64>() / total - chance).abs()
                < 1e-12
        );
        println!("day {day}: {:5} with probability {chance:.2}", STATES[state]);
        decoded.push(state);
    }
    let best = all_sequences().map(|states| probability(&states)).fold(0.0, f64::max);
    assert!((probability(&decoded) / best - 1.0).abs() < 1e-12);
    Ok(())
}

fn all_sequences() -> impl Iterator<Item = Vec<usize>> {
    let days = SEEN.len() as u32;
    (0..3_usize.pow(days))
        .map(move |number| (0..days).map(|day| number / 3_usize.pow(day) % 3).collect())
}

/// Of these states together with what was seen.
fn probability(states: &[usize]) -> f64 {
    let steps = states.windows(2).map(|pair| TRANSITION[pair[0]][pair[1]]);
    let sights = states.iter().zip(SEEN).map(|(&state, seen)| EMISSION[state][seen]);
    START[states[0]] * steps.chain(sights).product::<f64>()
}
