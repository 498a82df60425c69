//! What tests need of their host, and what they do where it cannot run them. The tests of the public
//! interface include it too.

#![allow(dead_code, reason = "each test binary uses a part")]

pub mod fenced;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::process::Command;

use super::Isa;

/// The instruction sets of generated code. Every host can schedule and compile for all of them.
pub fn generated_isas() -> impl Iterator<Item = Isa> + Clone {
    Isa::ALL.iter().copied().filter(|&isa| isa != Isa::Interpret)
}

/// Whether this processor can run `isa`. If not, the test says that it skipped that.
pub fn can_run(isa: Isa) -> bool {
    if !isa.is_available() {
        report_skipped(&format!("this processor cannot run {isa}"));
    }
    isa.is_available()
}

/// Says it once for each test, and past the harness, which hides what a passing test prints.
pub fn report_skipped(reason: &str) {
    thread_local! {
        static REPORTED: RefCell<BTreeSet<String>> = const { RefCell::new(BTreeSet::new()) };
    }
    if REPORTED.with_borrow_mut(|reported| reported.insert(reason.to_owned())) {
        let thread = std::thread::current();
        let line = format!("skipped in {}: {reason}\n", thread.name().unwrap_or("a test"));
        _ = std::io::stderr().write_all(line.as_bytes());
    }
}

/// The words that start a program which was built like this test: after an emulator, if there is one.
pub fn invocation(program: impl AsRef<OsStr>) -> Vec<OsString> {
    std::env::var_os("EINSUMC_TEST_RUNNER").into_iter().chain([program.as_ref().into()]).collect()
}

pub fn command(program: impl AsRef<OsStr>) -> Command {
    let words = invocation(program);
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

/// Runs the calling test again in a process of its own, with these variables, and there calls `body`.
pub fn in_own_process(variables: &[(&str, &str)], body: impl FnOnce()) {
    const CASE: &str = "EINSUMC_TEST_PROCESS";
    let case = format!("{variables:?}");
    if let Ok(wanted) = std::env::var(CASE) {
        if wanted == case {
            body();
        }
        return;
    }
    let output = command(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env_remove("EINSUMC_THREADS")
        .env_remove("OMP_NUM_THREADS")
        .envs(variables.iter().copied())
        .env(CASE, &case)
        .output()
        .unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    for line in errors.lines().filter(|line| line.starts_with("skipped in ")) {
        report_skipped(line.split_once(": ").unwrap().1);
    }
    assert!(out.contains("ok. 1 passed"), "{case}: {}\n{out}{errors}", output.status);
}

/// Has a system call fail with `error` on this thread alone, as a sandbox may: always, or if its
/// third argument has one of `flags`. Where that cannot be done, the test says that it was skipped.
#[cfg(target_os = "linux")]
#[must_use]
pub fn refuse_system_call(number: libc::c_long, flags: Option<i32>, error: i32) -> bool {
    use libc::*;
    let instruction = |code: u32, k: u32, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let third_argument = std::mem::offset_of!(seccomp_data, args) + 2 * size_of::<u64>();
    let mut filter = [
        instruction(BPF_LD | BPF_W | BPF_ABS, std::mem::offset_of!(seccomp_data, nr) as u32, 0),
        instruction(BPF_JMP | BPF_JEQ | BPF_K, number as u32, 3),
        instruction(BPF_LD | BPF_W | BPF_ABS, third_argument as u32, 0),
        instruction(BPF_JMP | BPF_JSET | BPF_K, flags.unwrap_or(0) as u32, flags.is_some().into()),
        instruction(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error as u32, 0),
        instruction(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
    ];
    let program = sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    // SAFETY: the kernel copies the program, and both calls only restrict this thread.
    let is_refused = unsafe {
        prctl(PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize) == 0
            && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER as usize, &raw const program) == 0
    };
    if !is_refused {
        report_skipped("this system has no seccomp filters");
    }
    is_refused
}

/// Those in which small integers give exact results, and which a nest can have.
#[allow(dead_code, reason = "integration tests share this file")]
pub const EXACT_SEMIRINGS: [einsumc_ir::Semiring; 4] = {
    use einsumc_ir::Semiring::{MaxPlus, MinPlus, SumPlus, SumProduct};
    [SumProduct, MaxPlus, MinPlus, SumPlus]
};

/// The fenced blocks of one language on a Markdown page.
pub fn blocks_of(page: &str, language: &str) -> Vec<String> {
    let page = page.replace("\r\n", "\n");
    let fenced = page.split("```").skip(1).step_by(2);
    let bodies = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    bodies.map(str::to_owned).collect()
}
