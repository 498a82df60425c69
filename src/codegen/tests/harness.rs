//! Schedules, compiles and runs one contraction, and compares it with the naive loop.

use std::sync::atomic::AtomicBool;

use einsumc_ir::loops::{Contraction, MAX_AXES, NO_DIAGONAL, Nest, OUTPUT};
use einsumc_ir::{Kind, kind_of};
use rand::RngExt;

use super::naive::{encode, naive, origins, span};
use super::random::{Rng, random_value};
use crate::codegen::{Frame, compile};
use crate::generic;
use crate::runtime::generic::{GenericCode, NestArguments};
use crate::target::{Isa, Target};
use crate::testing::{can_run, generated_isas};
use crate::tiling::{Setting, schedule};

/// Operands so large that kernels prefetch.
pub const SETTING: Setting = Setting { threads: 3, pieces: [1 << 12, 1, 1 << 12] };

/// Every kind of code that is generated. The tests pick the caches, so that they are not the host's.
pub fn targets() -> impl Iterator<Item = Target> {
    let extended = |isa| Target { has_host_extensions: true, ..Target::fixed(isa) };
    // The baseline of x86-64 lacks FMA and SSSE3, and AArch64 has twice its registers.
    let baseline = Target { vector_registers: 32, ..Target::fixed(Isa::Portable) };
    generated_isas().map(extended).chain([baseline])
}

/// Both tiled and on generic kernels.
pub fn check(contraction: &Contraction, target: &Target, rng: &mut Rng, seed: u64) {
    for run in [run, run_generic] {
        check_with(contraction, target.isa, rng, seed, |buffers, scalars| {
            run(contraction, target, buffers, scalars)
        });
    }
}

/// What a run takes besides its operands.
#[derive(Clone, Copy, Default)]
pub struct Scalars {
    pub alpha: [u8; 16],
    pub beta: [u8; 16],
    pub resume: bool,
}

pub fn check_with(
    contraction: &Contraction,
    isa: Isa,
    rng: &mut Rng,
    seed: u64,
    run: impl FnOnce(&mut [Vec<u8>; 3], Scalars) -> Option<String>,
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
    let [alpha, beta] = scalars.map(|scalar| {
        let mut bytes = encode(&[scalar], formula.arithmetic);
        bytes.resize(16, 0);
        bytes.try_into().unwrap()
    });
    let Some(nest) = run(&mut buffers, Scalars { alpha, beta, resume }) else { return };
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

/// Returns the text of the nest, or `None` if this processor could only compile it.
pub fn run(
    contraction: &Contraction,
    target: &Target,
    buffers: &mut [Vec<u8>; 3],
    scalars: Scalars,
) -> Option<String> {
    run_nest(&schedule(contraction, target, SETTING), target, buffers, scalars)
}

pub fn run_nest(
    nest: &Nest,
    target: &Target,
    buffers: &mut [Vec<u8>; 3],
    Scalars { alpha, beta, resume }: Scalars,
) -> Option<String> {
    assert_eq!(nest.verify(), Ok(()), "\n{nest}");
    let code = compile(std::slice::from_ref(nest), target).unwrap();
    if !can_run(target.isa) {
        return None;
    }
    let mut scratch = vec![0xff_u8; nest.scratch_bytes + 64];
    let padding = scratch.as_ptr().align_offset(64);
    let first = first_elements(&nest.contraction, buffers);
    for task in 0..nest.task_count() {
        let mut frame = Frame {
            alpha,
            beta,
            resume: resume.into(),
            scratch: scratch[padding..].as_mut_ptr(),
            cancelled: &NEVER,
            diagonal: NO_DIAGONAL,
            readahead: std::ptr::null(),
            readahead_counters: Default::default(),
            lists: [[].as_ptr_range().into(); 3],
            lengths: [0; MAX_AXES],
        };
        let offsets = nest.locate_task(task, &mut frame.lengths);
        let [a, b, output] = [0, 1, OUTPUT].map(|x| first[x].wrapping_offset(offsets[x]));
        // SAFETY: the nest was verified, and each buffer holds all that its contraction reaches.
        unsafe { code.entry(0)(a, b, output, &mut frame) };
    }
    Some(format!("on {}\n{nest}", target.isa))
}

/// As [`run`]. It is also `None` if the nest's lists would be too long.
pub fn run_generic(
    contraction: &Contraction,
    target: &Target,
    buffers: &mut [Vec<u8>; 3],
    Scalars { alpha, beta, resume }: Scalars,
) -> Option<String> {
    let Contraction { axes, formula } = contraction;
    let nest = generic::schedule(axes, formula, target, f64::INFINITY)?;
    let text = format!("on {}\n{contraction:?}\n{:?}", target.isa, nest.sweep.kernel);
    let mut scratch = vec![0xff_u8; nest.scratch_bytes];
    assert_eq!(nest.verify(axes, formula), Ok(()), "\n{text}");
    let code = GenericCode::new(&nest, target).expect(&text);
    let arguments =
        NestArguments { origins: first_elements(contraction, buffers), alpha, beta, resume };
    let workers = 1 + axes.len() % 3;
    if !can_run(target.isa) {
        return None;
    }
    // SAFETY: the nest was verified, and each buffer holds all that the contraction reaches.
    unsafe { code.run(&nest, arguments, scratch.as_mut_ptr(), workers) };
    Some(text)
}

static NEVER: AtomicBool = AtomicBool::new(false);

fn first_elements(contraction: &Contraction, buffers: &mut [Vec<u8>; 3]) -> [*mut u8; 3] {
    let origins = origins(contraction);
    [0, 1, OUTPUT].map(|x| {
        let size = contraction.formula.dtype(x).map_or(0, |dtype| dtype.size()) as isize;
        buffers[x].as_mut_ptr().wrapping_offset(origins[x] * size)
    })
}
