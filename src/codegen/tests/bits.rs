//! Every way of running a contraction gives the same bits, on numbers whose sums round.

use einsumc_ir::loops::{Contraction, OUTPUT};
use einsumc_ir::{DType, Kind, kind_of};
use half::{bf16, f16};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::harness::{SETTING, Scalars, run_generic, run_nest, targets};
use super::naive::span;
use super::random::{Rng, pick, random_contraction, random_formula, random_layout};
use crate::machine_model::Caches;
use crate::summation::arrange;
use crate::target::{Isa, Target};
use crate::tiling::{Setting, alternatives};

#[test]
fn no_tiling_tier_or_instruction_set_changes_a_bit() {
    let seeds = std::env::var("EINSUMC_TEST_CASES").map_or(200, |count| count.parse().unwrap());
    let mut interleaved = 0;
    for seed in 0..seeds {
        let rng = &mut Rng::seed_from_u64(seed);
        let contraction = random_contraction(rng);
        interleaved += u64::from(arrange(&contraction.axes, &contraction.formula).1.round() > 1);
        compare_all(&contraction, rng, seed);
    }
    assert!(interleaved > seeds / 20, "only {interleaved} sums were interleaved");
}

#[test]
fn nor_where_the_sum_is_cut_into_blocks() {
    let shapes: [&[usize]; 4] = [&[9000, 3], &[400, 300, 2], &[70, 50, 33], &[700, 14, 15]];
    let cases = (0..).filter_map(|seed| {
        let mut rng = Rng::seed_from_u64(seed);
        let contraction =
            random_layout(random_formula(&mut rng), shapes[seed as usize % 4], &mut rng);
        let (axes, summation) = arrange(&contraction.axes, &contraction.formula);
        let mut summed = axes.iter().rev().zip(summation.axes.iter().rev());
        summed.any(|(axis, summed)| summed.block < axis.extent).then_some((contraction, rng, seed))
    });
    for (contraction, mut rng, seed) in cases.take(30) {
        compare_all(&contraction, &mut rng, seed);
    }
}

fn compare_all(contraction: &Contraction, rng: &mut Rng, seed: u64) {
    let formula = &contraction.formula;
    let zeros = *pick(rng, &[0.0, 0.1, 0.9]);
    let operands = [0, 1, OUTPUT].map(|operand| {
        let dtype = formula.dtype(operand).unwrap_or(formula.arithmetic);
        numbers(dtype, span(contraction, operand).1, zeros, rng)
    });
    let [alpha, beta] = [(); 2].map(|()| {
        let mut bytes = numbers(formula.arithmetic, 1, 0.0, rng);
        bytes.resize(16, 0);
        bytes.try_into().unwrap()
    });
    let scalars = Scalars { alpha, beta, resume: formula.resumable && rng.random() };

    let mut first: Option<(Vec<u8>, String)> = None;
    let mut compare = |run: &dyn Fn(&mut [Vec<u8>; 3]) -> Option<String>| {
        let mut buffers = operands.clone();
        let Some(text) = run(&mut buffers) else { return };
        let [.., result] = buffers;
        let (expected, first_text) = first.get_or_insert_with(|| (result.clone(), text.clone()));
        assert!(result == *expected, "seed {seed}\n{first_text}\n{text}");
    };
    for target in targets().filter(has_fused_multiply_add) {
        compare(&|buffers| run_generic(contraction, &target, buffers, scalars));
        let (l1, l2) = *pick(rng, &[(256, 1024), (1024, 8192), (48 << 10, 2 << 20)]);
        let target = target.with_caches(Caches { l1, l2, ..Caches::MODEST });
        let setting = Setting { threads: rng.random_range(1..5), ..SETTING };
        // Cranelift is slow without optimisation.
        let count = if target.isa == Isa::Portable { 1 } else { 4 };
        for nest in alternatives(contraction, &target, setting, 24).sample(rng, count) {
            compare(&|buffers| run_nest(nest, &target, buffers, scalars));
        }
    }
}

fn has_fused_multiply_add(target: &Target) -> bool {
    let is_fused = target.has_host_extensions && Isa::Avx2.is_available();
    is_fused || cfg!(target_arch = "aarch64")
}

/// The share `zeros` of the floats are zeros of either sign, or so small that their products are.
fn numbers(dtype: DType, count: usize, zeros: f64, rng: &mut Rng) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(count * dtype.size());
    while bytes.len() < count * dtype.size() {
        let scale = if rng.random_bool(zeros) { *pick(rng, &[0.0, 1e-30, 1e-200]) } else { 1.0 };
        let number: f64 = rng.random_range(-1.0..1.0) * scale;
        match dtype {
            DType::F16 => bytes.extend(f16::from_f64(number).to_le_bytes()),
            DType::Bf16 => bytes.extend(bf16::from_f64(number).to_le_bytes()),
            DType::F32 | DType::Complex64 => bytes.extend((number as f32).to_le_bytes()),
            DType::F64 | DType::Complex128 => bytes.extend(number.to_le_bytes()),
            _ if kind_of(dtype) == Kind::Bool => bytes.push(rng.random_range(0..2)),
            _ => bytes.push(rng.random()),
        }
    }
    bytes
}
