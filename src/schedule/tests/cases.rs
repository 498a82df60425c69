//! Particular programs at their real grain: their steps, their memory, and stopping them.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};

use einsumc_ir::loops::{Buffer, Resume, Run, Schedule, Step};
use einsumc_ir::tensor::{Program, parse};

use super::data::{Data, Numbers, runner};
use super::{check, executable};
use crate::pipeline::{Executable, schedule_within as schedule};
use crate::runtime::execute::Control;
use crate::schedule::thresholds::{GRAIN, MAX_TEMPORARY_BYTES};
use crate::target::Target;
use crate::testing::fenced::Flush;
use crate::testing::{can_run, generated_isas};
use crate::{ErrorKind, Isa, Result};

fn program(body: &str) -> Program {
    parse(&format!("einsumc-ir 1 arithmetic f32 {body}")).unwrap_or_else(|error| panic!("{error}"))
}

fn fixed_schedule(program: &Program, threads: usize) -> Schedule {
    schedule(program, &Target::fixed(Isa::Avx512), threads, None).unwrap()
}

/// Without the nests, which change with every tuning.
fn steps(program: &Program, threads: usize) -> String {
    let mut text = String::new();
    fixed_schedule(program, threads).print_steps(&mut text).unwrap();
    text
}

fn run(executable: &Executable, numbers: Numbers, control: Control<'_>) -> Result<Vec<u8>> {
    let data = Data::new(executable.program(), numbers);
    // SAFETY: the operands were made for this program.
    data.call(Flush::End, |arguments| unsafe { executable.run(arguments, control) })
}

fn convolution(batch: usize, side: usize, channels: usize) -> Program {
    program(&format!(
        "labels b = {batch}, h = {side}, w = {side}, y = 3, x = 3, c = {channels}, o = {channels}
         input %a: f32[{batch}, {side}, {side}, {channels}]
         input %k: f32[3, 3, {channels}, {channels}]
         output %r: f32[{batch}, {side}, {side}, {channels}]
         %r[b, h, w, o] = contract %a[b, pad(h + y - 1), pad(w + x - 1), c], %k[y, x, c, o]
             over y, x, c"
    ))
}

/// A chain of two products, sliced along the label between them.
fn sliced_chain(side: usize, slices: usize) -> Program {
    program(&format!(
        "labels i = {side}, j = {side}, s = {slices}, l = {side}
         input %a: f32[{side}, {side}] input %b: f32[{side}, {slices}] input %c: f32[{slices}, {side}]
         arena %t: f32[{side}, 1] offset 0
         output %r: f32[{side}, {side}]
         for s step 1 {{
           %t[i, s] = contract %a[i, j], %b[j, s] over j
           %r[i, l] = contract %t[i, s], %c[s, l] over s
         }}"
    ))
}

fn dot_product(length: usize) -> Program {
    program(&format!(
        "labels i = {length} input %a: f32[{length}] input %b: f32[{length}] output %r: f32[]
         %r[] = contract %a[i], %b[i] over i"
    ))
}

#[test]
fn steps_of_each_kind() {
    let transposed_convolution = program(
        "update scale-add labels i = 100, k = 4, c = 8
         input %a: f32[100, 8] input %k: f32[4, 8] output %r: f32[200, 8]
         %r[pad(2 * i + k - 1), c] = contract %a[i, c], %k[k, c]",
    );
    let fused_chain = program(
        "labels n = 100000, i = 16, j = 16
         input %x: f32[100000, 16] input %m: f32[16, 16]
         arena %t: f32[1024, 16] offset 0
         output %r: f32[100000]
         for n step 1024 {
           %t[n, j] = contract %x[n, i], %m[i, j] over i
           %r[n] = contract %t[n, j], %x[n, j] over j
         }",
    );
    let logarithms = einsumc_ir::tensor::parse(
        "einsumc-ir 2 arithmetic f32 semiring log-sum-exp labels i = 512, j = 512, k = 512
         input %a: f32[512, 512] input %b: f32[512, 512] output %r: f32[512, 512]
         %r[i, k] = contract %a[i, j], %b[j, k] over j",
    );
    let stripping = einsumc_ir::tensor::parse(
        "einsumc-ir 2 arithmetic f64 update strip-exponent labels i = 4, j = 4, s = 3
         input %a: f64[4, 4] input %b: f64[4, 3] input %c: f64[4, 3]
         arena %t: f64[4, 1] offset 0 arena %share: f64[4] offset 64 output %r: f64[4]
         for s step 1 {
           %t[i, s] = contract %a[i, j], %b[j, s] over j
           %share[i] = contract %t[i, s], %c[i, s] over s
           %r[i] = permute %share[i]
         }",
    );
    let blur = program(
        "labels y = 480, x = 640, h = 3, w = 3
         input %a: f32[480, 640] input %k: f32[3, 3] output %r: f32[480, 640]
         %r[y, x] = contract %a[pad(y + h - 1), pad(x + w - 1)], %k[h, w] over h, w",
    );
    let sections = [
        ("padded convolution", steps(&convolution(4, 56, 32), 2)),
        ("padding only at the edges", steps(&blur, 1)),
        ("padded transposed convolution", steps(&transposed_convolution, 1)),
        ("long dot product", steps(&dot_product(10_000_000), 2)),
        ("fused chain", steps(&fused_chain, 2)),
        ("slices", steps(&sliced_chain(16, 65536), 2)),
        ("log-sum-exp", steps(&logarithms.unwrap(), 2)),
        ("slices that strip exponents", steps(&stripping.unwrap(), 2)),
        ("a few slices, with their nests", fixed_schedule(&sliced_chain(4, 3), 1).to_string()),
    ];
    let sections = sections.into_iter().map(|(title, steps)| (title, Ok(steps)));
    crate::snapshot::assert_cases("loop_steps", sections);
}

#[test]
fn large_programs_equal_the_interpreter() {
    for program in [convolution(2, 24, 5), dot_product(400_003), sliced_chain(8, 2001)] {
        generated_isas().for_each(|isa| check(&program, isa, GRAIN, 16 << 10));
    }
}

#[test]
fn threads_that_share_a_nest_give_the_bits_of_one() {
    let product = program(
        "update scale-add labels i = 301, j = 203, k = 517
         input %a: f32[301, 517] input %b: f32[517, 203] strides [-1, 520] output %r: f32[301, 203]
         %r[i, j] = contract %a[i, k], %b[k, j] over k",
    );
    for program in [product, convolution(1, 19, 67)] {
        let data = Data::new(&program, Numbers::Rounding);
        for target in generated_isas().map(Target::fixed) {
            let [one, three] = [(1, Flush::Start), (3, Flush::End)].map(|(threads, flush)| {
                let schedule = schedule(&program, &target, threads, None).unwrap();
                assert_eq!(
                    schedule.nests.tiled().iter().any(|nest| nest.task_count() > 1),
                    threads > 1
                );
                let runner = runner(schedule, &target);
                can_run(target.isa)
                    .then(|| data.execute(&runner, flush, Control::default()).unwrap())
            });
            assert!(one == three, "{}\n{program}", target.isa);
        }
    }
}

#[test]
fn padding_takes_little_memory_at_any_size() {
    let dilated = program(
        "labels i = 10, k = 3 input %a: f32[10] input %k: f32[3] output %r: f32[10]
         %r[i] = contract %a[pad(i + 1000000000000 * k - 1000000000000)], %k[k] over k",
    );
    generated_isas().for_each(|isa| check(&dilated, isa, GRAIN, usize::MAX));
    for program in [dilated, convolution(1, 100_000, 64), convolution(1 << 30, 7, 2048)] {
        for target in generated_isas().map(Target::fixed) {
            let schedule = schedule(&program, &target, 1, None).unwrap();
            assert!(schedule.arena_bytes <= MAX_TEMPORARY_BYTES, "{schedule}");
            assert!(schedule.nests.count() <= 20, "{schedule}");
        }
    }
}

#[test]
fn a_memory_limit_holds_and_threads_do_not_change_the_bits() {
    for program in [convolution(4, 40, 16), sliced_chain(48, 500), dot_product(500_000)] {
        for limit in [8 << 10, 64 << 10, 1 << 20] {
            let [one, three] = [1, 3].map(|threads| {
                let executable = executable(program.clone(), Isa::best(), threads, Some(limit));
                let executable = executable.unwrap();
                assert!(executable.working_bytes() <= limit);
                run(&executable, Numbers::Rounding, Control::default()).unwrap()
            });
            assert!(one == three, "under {limit} bytes\n{program}");
        }
    }
}

#[test]
fn an_impossible_limit_names_the_least_that_would_do() {
    let program = convolution(4, 40, 16);
    for target in generated_isas().map(Target::fixed) {
        let error = schedule(&program, &target, 2, Some(100)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Memory);
        let least: usize = error.to_string().split(' ').find_map(|word| word.parse().ok()).unwrap();
        assert!(schedule(&program, &target, 2, Some(least)).unwrap().working_bytes() <= least);
        assert!(schedule(&program, &target, 2, Some(least - 1)).is_err());
    }
}

#[test]
fn progress_rises_to_the_number_of_slices() {
    for threads in [1, 3] {
        let executable = executable(sliced_chain(32, 3000), Isa::best(), threads, None).unwrap();
        let reports = RefCell::new(Vec::new());
        let report = |done, total| reports.borrow_mut().push((done, total));
        run(
            &executable,
            Numbers::Exact,
            Control { cancelled: None, progress: Some(&report), exponent: None },
        )
        .unwrap();
        let reports = reports.into_inner();
        assert!(reports.is_sorted_by(|earlier, later| earlier < later));
        assert_eq!(reports.last(), Some(&(3000, 3000)));
        assert!(threads > 1 || reports.len() == 3000);
    }
}

#[test]
fn endless_slices_compile_at_once_and_can_be_cancelled() {
    let program = program(
        "labels i = 1073741824, j = 1073741824
         input %a: f32[1073741824, 1073741824] strides [0, 0]
         output %r: f32[]
         for i step 1, j step 1 { %r[] = reduce %a[i, j] over i, j }",
    );
    for threads in [1, 3] {
        let executable = executable(program.clone(), Isa::best(), threads, None).unwrap();
        let cancelled = AtomicBool::new(false);
        let report = |done, total| {
            assert_eq!(total, 1 << 60);
            cancelled.fetch_or(done > 100, Ordering::Relaxed);
        };
        let control =
            Control { cancelled: Some(&cancelled), progress: Some(&report), exponent: None };
        let error = run(&executable, Numbers::Exact, control).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cancelled);
    }
}

#[test]
fn the_verifier_refuses_steps_that_stray() {
    let valid = fixed_schedule(&sliced_chain(8, 5), 1);
    let fault = |damage: fn(&mut Run)| {
        let mut schedule = valid.clone();
        let Step::Repeat(repeat) = &mut schedule.steps[0] else { panic!("{valid}") };
        let Step::Run(run) = &mut repeat.body[0] else { panic!("{valid}") };
        damage(run);
        schedule.verify().unwrap_err().replace("a run of nest0 ", "")
    };
    assert_eq!(
        fault(|run| run.places[0].offset -= 4),
        "reaches bytes -4..252 of in0, which spans 0..256"
    );
    assert_eq!(
        fault(|run| run.places[1].advances[0].bytes += 4),
        "reaches bytes 0..176 of in1, which spans 0..160"
    );
    assert_eq!(fault(|run| run.places[1].advances[0].counter = 1), "is outside counter c1");
    assert_eq!(fault(|run| run.places[0].buffer = Buffer::Input(3)), "has no buffer in3");
    assert_eq!(fault(|run| run.places[2].buffer = Buffer::Private), "has no buffer private");
    assert_eq!(fault(|run| run.places[2].buffer = Buffer::Input(0)), "writes an input");
    assert_eq!(fault(|run| run.resume = Resume::Always), "resumes a formula that cannot");
    assert_eq!(fault(|run| run.workers = 2), "has workers that the schedule lacks");
}

/// No slice may cover uninitialised memory, and a run that is stopped at once shows what it covered.
#[test]
fn the_interpreter_is_lent_no_result_that_was_not_cleared() {
    let executable = executable(dot_product(1 << 16), Isa::Interpret, 1, None).unwrap();
    let control =
        Control { cancelled: Some(&AtomicBool::new(true)), progress: None, exponent: None };
    let result = Data::new(executable.program(), Numbers::Exact).call(Flush::End, |arguments| {
        // SAFETY: the operands were made for this program, whose result is one `f32`.
        let outcome = unsafe {
            arguments.outputs[0].write_bytes(0xff, 4);
            executable.run(arguments, control)
        };
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
        Ok(())
    });
    assert_eq!(result.unwrap(), [0; 4]);
}
