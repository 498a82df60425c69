//! The library inside other people's processes. A test that changes its process gets a new one.

mod bits;
mod default_threads;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod float_mode;
#[cfg(unix)]
mod forks;
mod stack;
#[path = "../../src/testing/mod.rs"]
mod testing;
#[cfg(target_os = "linux")]
mod threads;

use einsumc::{Isa, Options, Plan, Spec, Tensor};

use self::testing::in_own_process;

fn runnable_isas() -> impl Iterator<Item = Isa> {
    Isa::ALL.iter().copied().filter(|&isa| testing::can_run(isa))
}

/// A square matrix whose products round.
fn matrix(size: usize) -> Tensor {
    let elements = (0..size * size).map(|at| (at % 1009) as f64 / 7.0);
    Tensor::from_vec(elements.collect(), &[size, size]).unwrap()
}

fn squaring(matrix: &Tensor, options: &Options) -> Plan {
    let layouts = [matrix.layout().clone(), matrix.layout().clone()];
    Plan::new(&Spec::parse("ij,jk->ik").unwrap(), &layouts, options).unwrap()
}
