//! Callers whose floating-point mode another library has changed.

use einsumc::half::f16;
use einsumc::{Options, Spec, Stage, Tensor, find_path};

use crate::{in_own_process, matrix, runnable_isas, squaring};

#[cfg(target_arch = "x86_64")]
mod mode {
    pub const FLUSH: u32 = 0x9fc0;
    pub const ROUNDINGS: [u32; 3] = [0x3f80, 0x5f80, 0x7f80];
    /// Invalid operations, division by zero, overflow and inexact results trap.
    pub const TRAP: u32 = 0x0900;

    pub fn replace(mode: u32) -> u32 {
        let mut old = 0u32;
        // SAFETY: this changes only how this thread's floats behave.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut old, in(reg) &mode);
        }
        old & !0x3f
    }
}

#[cfg(target_arch = "aarch64")]
mod mode {
    pub const FLUSH: u32 = 1 << 24;
    pub const ROUNDINGS: [u32; 3] = [1 << 22, 2 << 22, 3 << 22];
    /// Few of these processors can trap.
    pub const TRAP: u32 = 0;

    pub fn replace(mode: u32) -> u32 {
        let old: u64;
        // SAFETY: this changes only how this thread's floats behave.
        unsafe {
            std::arch::asm!("mrs {}, fpcr", "msr fpcr, {}", out(reg) old, in(reg) u64::from(mode));
        }
        old as u32
    }
}

fn in_mode<T>(mode: u32, body: impl FnOnce() -> T) -> T {
    let own = mode::replace(mode);
    let outcome = body();
    assert_eq!(mode::replace(own), mode, "the call changed the mode");
    outcome
}

#[test]
fn helpers_work_in_the_callers_mode() {
    const SIZE: usize = 400;
    // The mode in which the helpers start must not matter.
    for first in ["flush", "default"] {
        in_own_process(&[("FIRST_MODE", first)], || {
            let tiny = Tensor::from_vec(vec![1e-310; SIZE * SIZE], &[SIZE, SIZE]).unwrap();
            let eye = (0..SIZE * SIZE).map(|at| f64::from(at % (SIZE + 1) == 0)).collect();
            let eye = Tensor::from_vec(eye, &[SIZE, SIZE]).unwrap();
            let [one, three] = [1, 3].map(|it| squaring(&eye, &Options::new().threads(it)));
            let flushed = || in_mode(mode::FLUSH, || three.run((&tiny, &eye)).unwrap());
            if first == "flush" {
                flushed();
            }
            let rounding = matrix(SIZE);
            for mode in mode::ROUNDINGS {
                assert!(three.run((&tiny, &eye)).unwrap().as_bytes() == tiny.as_bytes());
                assert!(flushed().as_bytes().iter().all(|&byte| byte == 0));
                let [alone, shared] =
                    [&one, &three].map(|plan| in_mode(mode, || plan.run([&rounding; 2]).unwrap()));
                assert!(alone.as_bytes() == shared.as_bytes(), "in mode {mode:#x}");
            }
        });
    }
}

#[test]
fn halves_load_and_round_alike_in_every_mode() {
    // Subnormal halves and the least normal ones. Their products with 3/8 are exact as singles.
    let halves: Vec<f16> =
        (1..0xc00).flat_map(|bits| [bits, bits | 0x8000]).map(f16::from_bits).collect();
    let factor = f16::from_f32(0.375);
    let products: Vec<f16> = halves.iter().map(|it| f16::from_f32(it.to_f32() * 0.375)).collect();
    let singles: Vec<f32> = halves.iter().map(|half| half.to_f32()).collect();
    for isa in runnable_isas() {
        let options = Options::new().isa(isa);
        for mode in mode::ROUNDINGS.into_iter().chain([mode::FLUSH]) {
            let wide = in_mode(mode, || options.einsum("i,->i", (&halves[..], 1f32)).unwrap());
            assert!(wide.as_slice::<f32>().unwrap() == singles, "{isa} in mode {mode:#x}");
            let narrow = in_mode(mode, || options.einsum("i,->i", (&halves[..], factor)).unwrap());
            assert!(narrow.as_slice::<f16>().unwrap() == products, "{isa} in mode {mode:#x}");
        }
    }
}

#[test]
fn plans_and_paths_do_not_depend_on_the_mode() {
    let (a, ring) = (matrix(50), Spec::parse("ab,bc,cd,de,ef,fg,gh,ha,ae,cg->").unwrap());
    let options = Options::new();
    let compile = || {
        let path = find_path(&ring, &[[7, 7]; 10], &options).unwrap();
        (path, squaring(&a, &options).text(Stage::Loops).unwrap())
    };
    let (path, loops) = compile();
    for mode in mode::ROUNDINGS.into_iter().chain([mode::FLUSH, mode::TRAP]) {
        let found = in_mode(mode, compile);
        assert_eq!((found.0.costs(), &found.1), (path.costs(), &loops), "in mode {mode:#x}");
    }
}
