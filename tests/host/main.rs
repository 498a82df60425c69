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

/// Runs the calling test again in a process of its own, with these variables, and there calls `body`.
fn in_own_process(variables: &[(&str, &str)], body: impl FnOnce()) {
    const CASE: &str = "EINSUMC_TEST_PROCESS";
    let case = format!("{variables:?}");
    if let Ok(wanted) = std::env::var(CASE) {
        if wanted == case {
            body();
        }
        return;
    }
    let output = testing::command(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env_remove("EINSUMC_THREADS")
        .env_remove("OMP_NUM_THREADS")
        .envs(variables.iter().copied())
        .env(CASE, &case)
        .output()
        .unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    for line in errors.lines().filter(|line| line.starts_with("skipped in ")) {
        testing::report_skipped(line.split_once(": ").unwrap().1);
    }
    assert!(out.contains("ok. 1 passed"), "{case}: {}\n{out}{errors}", output.status);
}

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
