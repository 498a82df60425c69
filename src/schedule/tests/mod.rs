//! Generated code against the interpreter, with every buffer flush against an unmapped page.

mod cases;
mod data;
mod extremes;
mod groups;
mod programs;

use einsumc_ir::tensor::{Program, verify};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::data::{Data, Numbers, runner};
use self::programs::Features;
use super::builder::{Builder, Resources};
use super::thresholds::{GRAIN, Grain};
use crate::Isa;
use crate::options::Options;
use crate::pipeline::Executable;
use crate::runtime::execute::Control;
use crate::target::Target;
use crate::testing::fenced::{Fenced, Flush};
use crate::testing::{can_run, generated_isas};

/// Has small programs cut into blocks, partial results and tasks.
const FINE_GRAIN: Grain = Grain {
    worker_cycles: 1,
    partial_cycles: 8.0,
    partial_cycles_per_byte: 0.01,
    partial_run_bytes: 8,
    bordered_bytes: 256,
    peeled_bytes: 64.0,
    grouped_terms: 1.0,
};

fn executable(
    program: Program,
    isa: Isa,
    threads: usize,
    limit: Option<usize>,
) -> crate::Result<Executable> {
    let options = Options::new().isa(isa).threads(threads);
    crate::pipeline::executable(
        program,
        limit.into_iter().fold(options, Options::memory_limit).choices(),
        super::Tier::Specialised,
        None,
    )
}

/// Checks the result on one thread and on three, and that the two have the same bits. Where
/// this processor cannot run them, both are still scheduled and compiled.
fn check(program: &Program, isa: Isa, grain: Grain, temporary_bytes: usize) {
    verify(program).unwrap_or_else(|error| panic!("{error}\n{program}"));
    let target = Target { has_host_extensions: true, ..Target::fixed(isa) };
    let [one, three] = [1, 3].map(|threads| {
        let resources = Resources { grain, temporary_bytes, ..Resources::new(target, threads) };
        let schedule = Builder::build(program, resources);
        runner(schedule.unwrap_or_else(|error| panic!("{error}\n{program}")), &target)
    });
    if !can_run(isa) {
        return;
    }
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
    prop::sample::select(generated_isas().collect::<Vec<_>>())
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
        let executable = executable(program.clone(), Isa::Interpret, 1, None).unwrap();
        // SAFETY: the operands were made for this program.
        let result = data.call(Flush::End, |it| unsafe { executable.run(it, Control::default()) });
        prop_assert!(result.unwrap() == data.interpret(), "{program}");
    }
}

#[test]
fn the_byte_past_a_fenced_buffer_is_closed() {
    let is_open = |address: *mut u8| region::query(address).unwrap().is_readable();
    let [at_start, at_end] = [Flush::Start, Flush::End].map(|flush| Fenced::new(2, 100, flush));
    for buffer in 0..2 {
        let first = at_start.first.wrapping_add(buffer * at_start.pitch);
        let last = at_end.first.wrapping_add(buffer * at_end.pitch + 99);
        assert!(is_open(first) && !is_open(first.wrapping_sub(1)));
        assert!(is_open(last) && !is_open(last.wrapping_add(1)));
    }
}
