//! The library, through its public interface alone.

mod allocation;
mod arrays;
mod edge_cases;
mod equations;
#[path = "../../examples/hidden_markov.rs"]
mod hidden_markov;
mod imports;
mod limits;
mod macros;
mod manual;
mod names;
mod operators;
mod plans;
mod products;
mod properties;
mod ranges;
mod semirings;
mod specs;
mod symmetry;
#[path = "../../src/testing/mod.rs"]
mod testing;

use einsumc::{Element, ErrorKind, Isa, Options, Result, Tensor};

fn tensor<T: Element>(elements: &[T], shape: &[usize]) -> Tensor {
    Tensor::from_vec(elements.to_vec(), shape).unwrap()
}

fn filled<T: Element>(element: T, shape: &[usize]) -> Tensor {
    tensor(&vec![element; shape.iter().product()], shape)
}

fn ones(shape: &[usize]) -> Tensor {
    filled(1.0, shape)
}

/// 0, 1, 2, ... in row-major order.
fn iota(shape: &[usize]) -> Tensor {
    let elements = (0..shape.iter().product()).map(|element: usize| element as f64);
    Tensor::from_vec(elements.collect(), shape).unwrap()
}

/// Options for each instruction set that this machine has.
fn every_isa() -> impl Iterator<Item = Options> {
    Isa::ALL.iter().filter(|&&isa| testing::can_run(isa)).map(|&isa| Options::new().isa(isa))
}

#[track_caller]
fn assert_same(actual: &Tensor, expected: &Tensor) {
    assert_eq!(actual.layout(), expected.layout());
    assert_eq!(actual.as_bytes(), expected.as_bytes(), "{:?}", actual.as_slice::<f64>());
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, kind: ErrorKind, words: &[&str]) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}");
}
