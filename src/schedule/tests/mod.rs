//! Generated code against the interpreter, with every buffer flush against an unmapped page.

#![cfg(unix)]

mod cases;
mod data;
mod fenced;
mod programs;

use einsumc_ir::tensor::{Program, verify};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::data::{Data, Numbers, runner};
use self::fenced::Flush;
use self::programs::Features;
use super::builder::{Builder, Resources};
use super::thresholds::{GRAIN, Grain};
use crate::Isa;
use crate::compile::{Control, Executable};
use crate::target::Target;

/// Has small programs cut into blocks, partial results and tasks.
const FINE_GRAIN: Grain = Grain {
    worker_cycles: 1,
    partial_cycles: 8.0,
    partial_cycles_per_byte: 0.01,
    partial_run_bytes: 8,
    bordered_bytes: 256,
};

fn compiled_isas() -> impl Iterator<Item = Isa> {
    Isa::ALL.iter().copied().filter(|&isa| isa != Isa::Interpret && isa.is_available())
}

/// Checks the result on one thread and on three, and that the two have the same bits.
fn check(program: &Program, isa: Isa, grain: Grain, temporary_bytes: usize) {
    verify(program).unwrap_or_else(|error| panic!("{error}\n{program}"));
    let target = Target::host(isa);
    let [one, three] = [1, 3].map(|threads| {
        let resources =
            Resources { target, grain, threads, parallel_repeats: true, temporary_bytes };
        let schedule = Builder::build(program, resources);
        runner(schedule.unwrap_or_else(|error| panic!("{error}\n{program}")), &target)
    });
    let run =
        |data: &Data<'_>, runner, flush| data.execute(runner, flush, Control::default()).unwrap();

    let data = Data::new(program, Numbers::Exact);
    let expected = data.interpret();
    for (runner, flush) in [(&one, Flush::Start), (&three, Flush::End)] {
        if let Some(difference) = data.first_difference(&run(&data, runner, flush), &expected) {
            panic!("{isa}, {difference}\n{program}\n{}", runner.schedule());
        }
    }
    let data = Data::new(program, Numbers::Rounding);
    let is_repeatable = run(&data, &one, Flush::End) == run(&data, &three, Flush::Start);
    assert!(is_repeatable, "{isa}: threads change the bits\n{program}\n{}", three.schedule());
}

fn any_isa() -> impl Strategy<Value = Isa> {
    prop::sample::select(compiled_isas().collect::<Vec<_>>())
}

fn any_temporary_bytes() -> impl Strategy<Value = usize> {
    prop::sample::select(&[0, 1 << 10, 1 << 12, usize::MAX][..])
}

/// `PROPTEST_CASES` asks for a longer run.
fn config() -> ProptestConfig {
    let default = ProptestConfig::default();
    ProptestConfig {
        cases: if std::env::var_os("PROPTEST_CASES").is_some() { default.cases } else { 150 },
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..default
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn strided_ops_equal_the_interpreter(seed: u64, isa in any_isa(), is_fine: bool) {
        let program = programs::program(seed, Features { windows: false, regions: false });
        check(&program, isa, if is_fine { FINE_GRAIN } else { GRAIN }, usize::MAX);
    }

    #[test]
    fn windows_equal_the_interpreter(seed: u64, isa in any_isa(), bytes in any_temporary_bytes()) {
        let program = programs::program(seed, Features { windows: true, regions: false });
        check(&program, isa, FINE_GRAIN, bytes);
    }

    #[test]
    fn regions_equal_the_interpreter(seed: u64, isa in any_isa(), windows: bool) {
        let program = programs::program(seed, Features { windows, regions: true });
        check(&program, isa, FINE_GRAIN, usize::MAX);
    }

    #[test]
    fn the_fallback_equals_the_interpreter(seed: u64) {
        let program = programs::program(seed, Features { windows: true, regions: false });
        let data = Data::new(&program, Numbers::Rounding);
        let executable = Executable::new(program.clone(), Isa::Interpret, 1, None).unwrap();
        // SAFETY: the operands were made for this program.
        let result = data.call(Flush::End, |it| unsafe { executable.run(it, Control::default()) });
        prop_assert!(result.unwrap() == data.interpret(), "{program}");
    }
}
