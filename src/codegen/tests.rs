//! Scheduled and compiled contractions against a naive loop over integers, which is exact.

use std::sync::atomic::AtomicBool;

use einsumc_ir::loops::{Axis, Contraction, Formula, Input, MAX_AXES, OUTPUT};
use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Kind, Semiring, kind_of};
use half::{bf16, f16};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::kernel::loop_levels;
use super::{Frame, compile};
use crate::bind::casts_safely;
use crate::schedule::nest::{Setting, schedule};
use crate::target::{Caches, Isa, Target};

type Exact = Complex<i128>;

/// Operands so large that kernels prefetch.
const SETTING: Setting = Setting { threads: 3, pieces: [1 << 12, 1, 1 << 12] };

#[test]
fn kernels_equal_a_naive_loop() {
    let seeds = std::env::var("EINSUMC_TEST_CASES").map_or(500, |count| count.parse().unwrap());
    for seed in 0..seeds {
        for isa in compiled_isas() {
            let rng = &mut Rng::seed_from_u64(seed);
            // Tiny caches put small cases through blocking and packing.
            let caches = *pick(rng, &[(256, 1024), (1024, 8192), (32 << 10, 512 << 10)]);
            let target = Target {
                caches: Caches { l1: caches.0, l2: caches.1, fast_l3: seed % 4 == 0 },
                ..Target::host(isa)
            };
            check(&random_contraction(rng), &target, rng, seed);
        }
    }
}

/// The x86 kernels keep four counters in registers, and the rest on the stack.
#[test]
fn deep_loops_equal_a_naive_loop() {
    for target in compiled_isas().map(Target::host) {
        let mut deepest = 0;
        for seed in 0..20 {
            let rng = &mut Rng::seed_from_u64(seed);
            let contraction = random_layout(random_formula(rng), &[3, 2, 3, 2, 3, 2, 3, 2, 3], rng);
            deepest =
                deepest.max(loop_levels(&schedule(&contraction, &target, SETTING).kernel.axes));
            check(&contraction, &target, rng, seed);
        }
        assert!(deepest > 4, "only {deepest} levels on {}", target.isa);
    }
}

/// One operand is cut in two, and its halves lie further apart than a 32-bit displacement reaches.
#[test]
#[cfg(target_pointer_width = "64")]
fn distant_elements_equal_a_naive_loop() {
    const GAP: usize = 1 << 31;
    for (seed, isa) in (0..60).flat_map(|seed| compiled_isas().map(move |isa| (seed, isa))) {
        let rng = &mut Rng::seed_from_u64(seed);
        let extents = [rng.random_range(1..20), rng.random_range(1..4)];
        let mut near = random_layout(random_formula(rng), &extents, rng);
        let cut = *pick(rng, &[0, near.formula.inputs.len() - 1, OUTPUT]);
        let sign = *pick(rng, &[1, -1]);
        let strides = [0, 1, OUTPUT].map(|operand| match near.formula.dtype(operand) {
            Some(_) if operand == cut || rng.random() => sign * span(&near, operand).1 as isize,
            _ => 0,
        });
        near.axes.push(Axis { extent: 2, strides });
        let gap = GAP / near.formula.dtype(cut).unwrap().size();
        let mut far = near.clone();
        far.axes.last_mut().unwrap().strides[cut] += sign * gap as isize;

        check_with(&near, isa, rng, seed, |buffers, scalars, resume| {
            let half = buffers[cut].len() / 2;
            // Only the pages at the two ends are ever touched.
            let mut apart = vec![0; 2 * half + GAP];
            apart[..half].copy_from_slice(&buffers[cut][..half]);
            apart[half + GAP..].copy_from_slice(&buffers[cut][half..]);
            buffers[cut] = apart;
            let nest = run(&far, &Target::host(isa), buffers, scalars, resume);
            buffers[cut] = [&buffers[cut][..half], &buffers[cut][half + GAP..]].concat();
            nest
        });
    }
}

#[test]
fn nan_wins_in_max_plus_and_min_plus() {
    for (seed, isa) in (0..80).flat_map(|seed| compiled_isas().map(move |isa| (seed, isa))) {
        let rng = &mut Rng::seed_from_u64(seed);
        let dtype = *pick(rng, &[DType::F32, DType::F64]);
        let input = Input { dtype, conjugate: false, absorbing: false };
        let formula = Formula {
            inputs: vec![input; rng.random_range(1..=2)].into(),
            output: dtype,
            arithmetic: dtype,
            semiring: *pick(rng, &[Semiring::MaxPlus, Semiring::MinPlus]),
            update: Update::Assign,
            resumable: rng.random(),
        };
        let Formula { semiring, resumable: resume, .. } = formula;
        let extents = [40, 9, 4].map(|longest| rng.random_range(1..longest));
        let contraction = random_layout(formula, &extents, rng);
        let rarity = *pick(rng, &[0.01, 0.05, 0.3]);
        let mut value = || match rng.random_bool(rarity) {
            true => *pick(rng, &[f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY]),
            false => rng.random_range(1..100).into(),
        };
        let values: [Vec<f64>; 3] =
            [0, 1, OUTPUT].map(|x| (0..span(&contraction, x).1).map(|_| value()).collect());

        let mut expected = values[OUTPUT].clone();
        let mut started = vec![resume; expected.len()];
        for at in positions(&contraction) {
            let term: f64 = (0..contraction.formula.inputs.len()).map(|x| values[x][at[x]]).sum();
            let sum = &mut expected[at[OUTPUT]];
            let is_better = if semiring == Semiring::MaxPlus { term > *sum } else { term < *sum };
            if !std::mem::replace(&mut started[at[OUTPUT]], true) || is_better || term.is_nan() {
                *sum = term;
            }
        }

        let mut buffers = values.map(|values| encode_floats(&values, dtype));
        let (target, scalars) = (Target::host(isa), [Exact::default(); 2]);
        let nest = run(&contraction, &target, &mut buffers, scalars, resume);
        let got = decode_floats(&buffers[OUTPUT], dtype);
        assert!(same_floats(&got, &expected), "seed {seed} on {isa}\n{nest}");
    }
}

/// What this processor cannot run still has to schedule, verify and encode.
#[test]
fn every_isa_generates_code() {
    for seed in 0..200 {
        for isa in [Isa::Avx2, Isa::Avx512] {
            let target = Target::fixed(isa);
            let nest =
                schedule(&random_contraction(&mut Rng::seed_from_u64(seed)), &target, SETTING);
            assert_eq!(nest.verify(), Ok(()), "seed {seed}\n{nest}");
            assert!(compile(&[nest], &target).unwrap().bytes() > 0);
        }
    }
}

#[test]
fn half_precision_converts_as_the_half_crate_does() {
    // Every half, the points midway between halves, and their neighbours.
    let singles: Vec<f32> = (0..1u32 << 20)
        .flat_map(|high| [0, 1, 0xfff].map(|low| f32::from_bits(high << 12 | low)))
        .collect();
    let single_bytes: Vec<u8> = singles.iter().flat_map(|single| single.to_le_bytes()).collect();
    let half_bytes: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_le_bytes).collect();
    type Round = fn(f32) -> u16;
    type Widen = fn(u16) -> f32;
    let types: [(DType, Round, Widen); 2] = [
        (DType::F16, |x| f16::from_f32(x).to_bits(), |x| f16::from_bits(x).to_f32()),
        (DType::Bf16, |x| bf16::from_f32(x).to_bits(), |x| bf16::from_bits(x).to_f32()),
    ];
    let same = |a: f32, b: f32| a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan());
    for (dtype, round, widen) in types {
        let expected: Vec<f32> = singles.iter().map(|&single| widen(round(single))).collect();
        for isa in compiled_isas() {
            let widened = convert(&half_bytes, dtype, DType::F32, isa);
            let widened: Vec<f32> =
                widened.as_chunks().0.iter().map(|b| f32::from_le_bytes(*b)).collect();
            for (bits, &got) in (0..=u16::MAX).zip(&widened) {
                assert!(same(got, widen(bits)), "{dtype} {bits:#x} on {isa}");
            }
            let rounded = convert(&single_bytes, DType::F32, dtype, isa);
            for (number, got) in rounded.as_chunks().0.iter().enumerate() {
                let got = widened[usize::from(u16::from_le_bytes(*got))];
                assert!(same(got, expected[number]), "{} to {dtype} on {isa}", singles[number]);
            }
        }
    }
}

#[test]
fn wide_integers_round_to_the_nearest_double() {
    let rng = &mut Rng::seed_from_u64(0);
    let mut words = vec![0, 1, u64::MAX, 1 << 63, (1 << 63) - 1, (1 << 53) + 1, (1 << 53) + 3];
    words.extend((0..1000).map(|_| rng.random::<u64>() >> rng.random_range(0..40)));
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    for isa in compiled_isas() {
        let doubles = |cast: fn(u64) -> f64| {
            words.iter().flat_map(|&w| cast(w).to_le_bytes()).collect::<Vec<u8>>()
        };
        assert_eq!(convert(&bytes, DType::U64, DType::F64, isa), doubles(|word| word as f64));
        assert_eq!(
            convert(&bytes, DType::I64, DType::F64, isa),
            doubles(|word| word as i64 as f64)
        );
    }
}

#[test]
fn doubles_round_to_the_nearest_single() {
    let rng = &mut Rng::seed_from_u64(0);
    let ties = [1.0, 3.0].map(|halves| 1.0 + halves * f64::from(f32::EPSILON) / 2.0);
    let mut doubles = vec![ties[0], ties[1], 1e300, -1e300, 1e-40, 1e-300, f64::NAN, f64::INFINITY];
    doubles.extend((0..62).map(|_| rng.random_range(-9.0..9.0)));
    for isa in compiled_isas() {
        for (from, to) in [(DType::F64, DType::F32), (DType::Complex128, DType::Complex64)] {
            for doubles in (2..=doubles.len()).step_by(2).map(|count| &doubles[..count]) {
                let got = convert(&encode_floats(doubles, DType::F64), from, to, isa);
                let expected: Vec<f64> = doubles.iter().map(|&x| f64::from(x as f32)).collect();
                let is_right = same_floats(&decode_floats(&got, DType::F32), &expected);
                assert!(is_right, "{} parts of {from} on {isa}", doubles.len());
            }
        }
    }
}

fn encode_floats(values: &[f64], dtype: DType) -> Vec<u8> {
    match dtype {
        DType::F32 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
        _ => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
    }
}

fn decode_floats(bytes: &[u8], dtype: DType) -> Vec<f64> {
    match dtype {
        DType::F32 => bytes.as_chunks().0.iter().map(|&b| f32::from_le_bytes(b).into()).collect(),
        _ => bytes.as_chunks().0.iter().map(|&b| f64::from_le_bytes(b)).collect(),
    }
}

fn same_floats(a: &[f64], b: &[f64]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
}

fn compiled_isas() -> impl Iterator<Item = Isa> {
    Isa::ALL.iter().copied().filter(|&isa| isa != Isa::Interpret && isa.is_available())
}

fn convert(bytes: &[u8], from: DType, to: DType, isa: Isa) -> Vec<u8> {
    let formula = Formula {
        inputs: [Input { dtype: from, conjugate: false, absorbing: false }].into_iter().collect(),
        output: to,
        arithmetic: if to.size() < from.size() { from } else { to },
        semiring: Semiring::SumProduct,
        update: Update::Assign,
        resumable: false,
    };
    let extent = bytes.len() / from.size();
    let contraction = Contraction { axes: vec![Axis { extent, strides: [1, 0, 1] }], formula };
    let mut buffers = [bytes.to_vec(), Vec::new(), vec![0; extent * to.size()]];
    run(&contraction, &Target::host(isa), &mut buffers, [Exact::default(); 2], false);
    std::mem::take(&mut buffers[OUTPUT])
}

fn pick<'a, T>(rng: &mut Rng, choices: &'a [T]) -> &'a T {
    &choices[rng.random_range(0..choices.len())]
}

fn random_formula(rng: &mut Rng) -> Formula {
    use DType::*;
    let common = [F32, F64, Complex64, Complex128];
    let arithmetic = match *pick(rng, DType::ALL) {
        dtype if dtype != F16 && dtype != Bf16 && rng.random_bool(0.5) => dtype,
        _ => *pick(rng, &common),
    };
    let semiring = match kind_of(arithmetic) {
        _ if rng.random_bool(0.7) => Semiring::SumProduct,
        Kind::Bool => Semiring::SumProduct,
        Kind::Complex => Semiring::SumPlus,
        _ => *pick(rng, Semiring::ALL),
    };
    let is_tropical = matches!(semiring, Semiring::MaxPlus | Semiring::MinPlus);
    let count = *pick(rng, &[1, 2, 2, 2, 2]);
    let inputs = (0..count).map(|_| {
        let dtype = Some(*pick(rng, DType::ALL))
            .filter(|&dtype| casts_safely(dtype, arithmetic) && rng.random_bool(0.5));
        let absorbing = is_tropical && kind_of(arithmetic) != Kind::Float && rng.random();
        Input { dtype: dtype.unwrap_or(arithmetic), conjugate: rng.random(), absorbing }
    });
    let inputs = inputs.collect();
    let updates = [Update::Assign, Update::Assign, Update::Scale, Update::ScaleAdd];
    let update =
        if semiring == Semiring::SumProduct { *pick(rng, &updates) } else { Update::Assign };
    Formula {
        inputs,
        output: arithmetic,
        arithmetic,
        semiring,
        update,
        resumable: rng.random_bool(0.2),
    }
}

fn random_contraction(rng: &mut Rng) -> Contraction {
    let formula = random_formula(rng);
    let (mut room, longest) = (*pick(rng, &[200, 3000, 20_000]), *pick(rng, &[3, 9, 40, 130]));
    let mut extents = Vec::new();
    while room > 1 && rng.random_bool(0.9) {
        let extent = rng.random_range(1..=longest.min(room));
        extents.push(extent);
        room /= extent;
    }
    random_layout(formula, &extents, rng)
}

fn random_layout(formula: Formula, extents: &[usize], rng: &mut Rng) -> Contraction {
    let mut axes: Vec<Axis> =
        extents.iter().map(|&extent| Axis { extent, strides: [0; 3] }).collect();
    for operand in (0..3).filter(|&operand| formula.dtype(operand).is_some()) {
        let mut order: Vec<usize> = (0..axes.len()).filter(|_| rng.random_bool(0.7)).collect();
        if rng.random() {
            order.sort_by_cached_key(|_| rng.random::<u32>());
        }
        let is_awkward = rng.random_bool(0.3);
        let mut stride = 1;
        for axis in order {
            stride += isize::from(is_awkward && rng.random_bool(0.3));
            axes[axis].strides[operand] =
                if is_awkward && rng.random_bool(0.3) { -stride } else { stride };
            // An input's axes may overlap, as those of a window do.
            if operand == OUTPUT || !is_awkward || rng.random_bool(0.8) {
                stride *= axes[axis].extent as isize;
            }
        }
    }
    Contraction { axes, formula }
}

/// The position of an operand's first element in its buffer, and the buffer's length.
fn span(contraction: &Contraction, operand: usize) -> (isize, usize) {
    let reaches =
        contraction.axes.iter().map(|axis| axis.strides[operand] * (axis.extent as isize - 1));
    let before: isize = reaches.clone().map(|reach| (-reach).max(0)).sum();
    (before, 1 + reaches.map(isize::unsigned_abs).sum::<usize>())
}

fn origins(contraction: &Contraction) -> [isize; 3] {
    [0, 1, OUTPUT].map(|operand| span(contraction, operand).0)
}

/// For each term, its position in each buffer.
fn positions(contraction: &Contraction) -> impl Iterator<Item = [usize; 3]> {
    let origins = origins(contraction);
    (0..contraction.axes.iter().map(|axis| axis.extent).product()).map(move |mut index: usize| {
        let mut at = origins;
        for axis in &contraction.axes {
            at = [0, 1, OUTPUT].map(|x| at[x] + (index % axis.extent) as isize * axis.strides[x]);
            index /= axis.extent;
        }
        at.map(|position| position as usize)
    })
}

fn check(contraction: &Contraction, target: &Target, rng: &mut Rng, seed: u64) {
    check_with(contraction, target.isa, rng, seed, |buffers, scalars, resume| {
        run(contraction, target, buffers, scalars, resume)
    });
}

fn check_with(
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

/// Floats stay small enough for every sum to be exact; integers take extremes too.
fn random_value(rng: &mut Rng, dtype: DType, formula: &Formula) -> Exact {
    let is_exact = !matches!(kind_of(formula.arithmetic), Kind::Float | Kind::Complex);
    let small = |rng: &mut Rng| rng.random_range(-3..=3);
    match kind_of(dtype) {
        Kind::Bool => i128::from(rng.random_bool(0.2)).into(),
        Kind::Complex => Exact::new(small(rng), small(rng)),
        _ if is_exact && rng.random_bool(0.1) => {
            wrap(*pick(rng, &[0, -1, 1 << (8 * dtype.size() - 1)]), dtype).into()
        }
        _ if is_exact => wrap(rng.random::<i64>().into(), dtype).into(),
        Kind::Unsigned => rng.random_range(0..=3).into(),
        _ => small(rng).into(),
    }
}

fn wrap(value: i128, dtype: DType) -> i128 {
    let spare = 128 - 8 * dtype.size();
    match kind_of(dtype) {
        Kind::Bool => i128::from(value != 0),
        Kind::Signed => value << spare >> spare,
        Kind::Unsigned => ((value << spare) as u128 >> spare) as i128,
        Kind::Float | Kind::Complex => value,
    }
}

fn encode(values: &[Exact], dtype: DType) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(values.len() * dtype.size());
    for &Exact { re, im } in values {
        match dtype {
            DType::F16 => bytes.extend(f16::from_f32(re as f32).to_le_bytes()),
            DType::Bf16 => bytes.extend(bf16::from_f32(re as f32).to_le_bytes()),
            DType::F32 => bytes.extend((re as f32).to_le_bytes()),
            DType::F64 => bytes.extend((re as f64).to_le_bytes()),
            DType::Complex64 => {
                bytes.extend([re, im].map(|x| (x as f32).to_le_bytes()).as_flattened())
            }
            DType::Complex128 => {
                bytes.extend([re, im].map(|x| (x as f64).to_le_bytes()).as_flattened())
            }
            _ => bytes.extend(&re.to_le_bytes()[..dtype.size()]),
        }
    }
    bytes
}

fn naive(
    contraction: &Contraction,
    values: &[Vec<Exact>; 3],
    [alpha, beta]: [Exact; 2],
    resume: bool,
) -> Vec<Exact> {
    let Formula { inputs, arithmetic, semiring, update, .. } = &contraction.formula;
    let wrapped = |re: i128, im: i128| Exact::new(wrap(re, *arithmetic), im);
    let add = |a: Exact, b: Exact| wrapped(a.re + b.re, a.im + b.im);
    let multiply = |a: Exact, b: Exact| {
        wrapped(a.re.wrapping_mul(b.re) - a.im * b.im, a.re * b.im + a.im * b.re)
    };
    let reduce = |a: Exact, b: Exact| match semiring {
        Semiring::MaxPlus => a.re.max(b.re).into(),
        Semiring::MinPlus => a.re.min(b.re).into(),
        _ => add(a, b),
    };
    let lowest =
        if kind_of(*arithmetic) == Kind::Signed { -1 << (8 * arithmetic.size() - 1) } else { 0 };
    let identity = wrapped(if *semiring == Semiring::MaxPlus { lowest } else { lowest - 1 }, 0);

    let mut sums: Vec<Option<Exact>> = vec![None; values[OUTPUT].len()];
    for at in positions(contraction) {
        let read = |x: usize| {
            let value = values[x][at[x]];
            if inputs[x].conjugate { value.conj() } else { value }
        };
        let term = match semiring {
            _ if inputs.len() == 1 => read(0),
            _ if (0..2).any(|x| inputs[x].absorbing && read(x) == identity) => identity,
            Semiring::SumProduct => multiply(read(0), read(1)),
            _ => add(read(0), read(1)),
        };
        let sum = &mut sums[at[OUTPUT]];
        *sum = Some(sum.map_or(term, |sum| reduce(sum, term)));
    }
    let finish = |(sum, &old): (Option<Exact>, &Exact)| {
        let Some(sum) = sum else { return old };
        let scaled = if *update == Update::Assign { sum } else { multiply(alpha, sum) };
        match update {
            _ if resume => reduce(scaled, old),
            Update::ScaleAdd => add(scaled, multiply(beta, old)),
            _ => scaled,
        }
    };
    sums.into_iter().zip(&values[OUTPUT]).map(finish).collect()
}

/// Returns the text of the nest.
fn run(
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
