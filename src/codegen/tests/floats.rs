//! What integers cannot stand in for: NaN and rounding.

use einsumc_ir::loops::{Axis, Contraction, Formula, Input, OUTPUT};
use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Semiring};
use half::{bf16, f16};
use rand::{RngExt, SeedableRng};

use super::harness::{Scalars, run, targets};
use super::naive::{positions, span};
use super::random::{Rng, pick, random_layout};
use crate::target::Target;

#[test]
fn nan_wins_in_max_plus_and_min_plus() {
    for (seed, target) in (0..80).flat_map(|seed| targets().map(move |target| (seed, target))) {
        let isa = target.isa;
        let rng = &mut Rng::seed_from_u64(seed);
        let dtype = *pick(rng, &[DType::F32, DType::F64]);
        let input = Input::of(dtype);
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
        let scalars = Scalars { resume, ..Scalars::default() };
        let Some(nest) = run(&contraction, &target, &mut buffers, scalars) else {
            continue;
        };
        let got = decode_floats(&buffers[OUTPUT], dtype);
        assert!(same_floats(&got, &expected), "seed {seed} on {isa}\n{nest}");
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
        for target @ Target { isa, .. } in targets() {
            let widened = convert(&half_bytes, dtype, DType::F32, &target);
            let rounded = convert(&single_bytes, DType::F32, dtype, &target);
            let Some((widened, rounded)) = widened.zip(rounded) else { continue };
            let widened: Vec<f32> =
                widened.as_chunks().0.iter().map(|b| f32::from_le_bytes(*b)).collect();
            for (bits, &got) in (0..=u16::MAX).zip(&widened) {
                assert!(same(got, widen(bits)), "{dtype} {bits:#x} on {isa}");
            }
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
    for target @ Target { isa, .. } in targets() {
        let doubles = |cast: fn(u64) -> f64| {
            words.iter().flat_map(|&w| cast(w).to_le_bytes()).collect::<Vec<u8>>()
        };
        let (unsigned, signed) = (doubles(|word| word as f64), doubles(|word| word as i64 as f64));
        for (from, expected) in [(DType::U64, unsigned), (DType::I64, signed)] {
            let Some(got) = convert(&bytes, from, DType::F64, &target) else { continue };
            assert_eq!(got, expected, "{from} on {isa}");
        }
    }
}

#[test]
fn doubles_round_to_the_nearest_single() {
    let rng = &mut Rng::seed_from_u64(0);
    let ties = [1.0, 3.0].map(|halves| 1.0 + halves * f64::from(f32::EPSILON) / 2.0);
    let mut doubles = vec![ties[0], ties[1], 1e300, -1e300, 1e-40, 1e-300, f64::NAN, f64::INFINITY];
    doubles.extend((0..62).map(|_| rng.random_range(-9.0..9.0)));
    for target @ Target { isa, .. } in targets() {
        for (from, to) in [(DType::F64, DType::F32), (DType::Complex128, DType::Complex64)] {
            for doubles in (2..=doubles.len()).step_by(2).map(|count| &doubles[..count]) {
                let bytes = encode_floats(doubles, DType::F64);
                let Some(got) = convert(&bytes, from, to, &target) else { continue };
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

fn convert(bytes: &[u8], from: DType, to: DType, target: &Target) -> Option<Vec<u8>> {
    let formula = Formula {
        inputs: [Input::of(from)].into_iter().collect(),
        output: to,
        arithmetic: if to.size() < from.size() { from } else { to },
        semiring: Semiring::SumProduct,
        update: Update::Assign,
        resumable: false,
    };
    let extent = bytes.len() / from.size();
    let contraction = Contraction { axes: vec![Axis { extent, strides: [1, 0, 1] }], formula };
    let mut buffers = [bytes.to_vec(), Vec::new(), vec![0; extent * to.size()]];
    run(&contraction, target, &mut buffers, Scalars::default())?;
    Some(std::mem::take(&mut buffers[OUTPUT]))
}
