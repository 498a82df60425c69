//! Schedules, compiles and runs one contraction, and compares it with the naive loop.

use std::sync::atomic::AtomicBool;

use einsumc_ir::loops::{Contraction, MAX_AXES, OUTPUT};
use einsumc_ir::{Kind, kind_of};
use rand::RngExt;

use super::naive::{Exact, encode, naive, origins, span};
use super::random::{Rng, random_value};
use crate::codegen::{Frame, compile};
use crate::schedule::nest::{Setting, schedule};
use crate::target::{Isa, Target};

/// Operands so large that kernels prefetch.
pub const SETTING: Setting = Setting { threads: 3, pieces: [1 << 12, 1, 1 << 12] };

pub fn compiled_isas() -> impl Iterator<Item = Isa> {
    Isa::ALL.iter().copied().filter(|&isa| isa != Isa::Interpret && isa.is_available())
}

pub fn check(contraction: &Contraction, target: &Target, rng: &mut Rng, seed: u64) {
    check_with(contraction, target.isa, rng, seed, |buffers, scalars, resume| {
        run(contraction, target, buffers, scalars, resume)
    });
}

pub fn check_with(
    contraction: &Contraction,
    isa: Isa,
    rng: &mut Rng,
    seed: u64,
    run: impl FnOnce(&mut [Vec<u8>; 3], [Exact; 2], bool) -> String,
) {
    let formula = &contraction.formula;
    let dtypes = [0, 1, OUTPUT].map(|operand| formula.dtype(operand).unwrap_or(formula.arithmetic));
    let values = [0, 1, OUTPUT].map(|operand| {
        let (_, count) = span(contraction, operand);
        (0..count).map(|_| random_value(rng, dtypes[operand], formula)).collect::<Vec<_>>()
    });
    let scalars = [(); 2].map(|()| random_value(rng, formula.arithmetic, formula));
    let resume = formula.resumable && rng.random();

    let mut buffers = [0, 1, OUTPUT].map(|operand| encode(&values[operand], dtypes[operand]));
    let nest = run(&mut buffers, scalars, resume);
    let expected = encode(&naive(contraction, &values, scalars, resume), formula.output);
    // Zeros of either sign are equal.
    let part = if kind_of(formula.output) == Kind::Complex {
        formula.output.size() / 2
    } else {
        formula.output.size()
    };
    let is_zero = |bytes: &[u8]| {
        matches!(kind_of(formula.output), Kind::Float | Kind::Complex)
            && bytes
                .split_last()
                .is_some_and(|(top, rest)| top & 0x7f == 0 && rest.iter().all(|&b| b == 0))
    };
    let mut pairs = buffers[OUTPUT].chunks(part).zip(expected.chunks(part));
    let wrong =
        pairs.position(|(got, expected)| got != expected && !(is_zero(got) && is_zero(expected)));
    assert_eq!(wrong, None, "seed {seed} on {isa}\n{nest}");
}

/// Returns the text of the nest.
pub fn run(
    contraction: &Contraction,
    target: &Target,
    buffers: &mut [Vec<u8>; 3],
    scalars: [Exact; 2],
    resume: bool,
) -> String {
    let nest = schedule(contraction, target, SETTING);
    assert_eq!(nest.verify(), Ok(()), "\n{nest}");
    let code = compile(std::slice::from_ref(&nest), target).unwrap();
    let [alpha, beta] = scalars.map(|scalar| {
        let mut bytes = encode(&[scalar], contraction.formula.arithmetic);
        bytes.resize(16, 0);
        bytes.try_into().unwrap()
    });
    let mut scratch = vec![0xff; nest.scratch_bytes + 64];
    let padding = scratch.as_ptr().align_offset(64);
    let origins = origins(contraction);
    let cancelled = &AtomicBool::new(false);
    for task in 0..nest.task_count() {
        let scratch = scratch[padding..].as_mut_ptr();
        let mut frame = Frame {
            alpha,
            beta,
            resume: resume.into(),
            scratch,
            cancelled,
            lengths: [0; MAX_AXES],
        };
        let offsets = nest.locate_task(task, &mut frame.lengths);
        let [a, b, output] = [0, 1, OUTPUT].map(|x| {
            let size = contraction.formula.dtype(x).map_or(0, |dtype| dtype.size()) as isize;
            buffers[x].as_mut_ptr().wrapping_offset(origins[x] * size + offsets[x])
        });
        // SAFETY: the nest was verified, and each buffer holds all that its contraction reaches.
        unsafe { code.entry(0)(a, b, output, &mut frame) };
    }
    nest.to_string()
}
