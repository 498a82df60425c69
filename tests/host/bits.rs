//! One record of results that round, to which every system, instruction set and tier is held.
//!
//! A change of the order of summation changes the record. Accept that on one machine: the others
//! then have to agree.

use einsumc::half::{bf16, f16};
use einsumc::num_complex::Complex;
use einsumc::{DType, Isa, Options, Plan, Precision, Semiring, Spec, Tensor, cache};

use crate::in_own_process;
use crate::testing::{can_run, generated_isas};

type Shapes = &'static [&'static [usize]];

/// Short enough for a first call to be generic. Each is run in every type of `FLOATS`.
const SHORT: [(&str, Shapes); 7] = [
    ("ij,jk->ik", &[&[13, 37], &[37, 19]]),
    ("ij,kj->ik", &[&[3, 150], &[2, 150]]),
    ("i,i->", &[&[1003], &[1003]]),
    ("ij->j", &[&[301, 3]]),
    ("bij,bj->bi", &[&[3, 5, 70], &[3, 70]]),
    ("ij,ji->ij", &[&[9, 11], &[11, 9]]),
    ("ij,jk,kl->il", &[&[5, 21], &[21, 30], &[30, 6]]),
];
const FLOATS: [DType; 6] =
    [DType::F16, DType::Bf16, DType::F32, DType::F64, DType::Complex64, DType::Complex128];

struct Case {
    spec: &'static str,
    shapes: Shapes,
    dtype: DType,
    remark: &'static str,
    options: Options,
}

fn cases() -> Vec<Case> {
    use DType::{Complex64, F32, F64};
    const SQUARE: &[usize] = &[24, 24];
    let case = |spec, shapes, dtype, remark, options| Case { spec, shapes, dtype, remark, options };
    let plain = |spec, shapes, dtype| case(spec, shapes, dtype, "", Options::new());
    let semiring = |semiring| Options::new().semiring(semiring);
    let (product, ring): (Shapes, Shapes) = (&[&[9, 70], &[70, 11]], &[SQUARE; 5]);
    let mut cases: Vec<Case> =
        SHORT.iter().flat_map(|it| FLOATS.map(|dtype| plain(it.0, it.1, dtype))).collect();
    cases.extend([
        // Packed, cut into blocks of the sum, or shared between threads.
        plain("ij,jk->ik", &[&[130, 150], &[150, 140]], F32),
        plain("ji,kj->ik", &[&[2500, 17], &[21, 2500]], F64),
        plain("ij,jk->ik", &[&[50, 70], &[70, 60]], Complex64),
        plain("i->", &[&[300_001]], F32),
        plain("ij,j->i", &[&[40, 3000], &[3000]], F64),
        plain("abcd,dbe->aec", &[&[7, 9, 11, 13], &[13, 9, 10]], F64),
        plain("y=+h,x=+w,c; h,w,c,o => y,x,o", &[&[9, 10, 5], &[3, 3, 5, 6]], F32),
        plain("ab,bc,cd,de,ea->", ring, F64),
        case("ab,bc,cd,de,ea->", ring, F64, " sliced", Options::new().memory_limit(4 << 10)),
        case("ij,jk->ik", product, F32, " widened", Options::new().precision(Precision::Highest)),
        case("ij,jk->ik", product, F32, " max-plus", semiring(Semiring::MaxPlus)),
        case("ij,jk->ik", product, F64, " sum-plus", semiring(Semiring::SumPlus)),
        case("ij,jk->ik", product, F32, " log-sum-exp", semiring(Semiring::LogSumExp)),
        case(
            "ij,ij->i",
            &[&[5, 300], &[5, 300]],
            F64,
            " log-sum-exp",
            semiring(Semiring::LogSumExp),
        ),
        case("ab,bc,cd,de,ea->", ring, F64, " log-sum-exp", semiring(Semiring::LogSumExp)),
    ]);
    cases
}

#[test]
fn results_have_the_recorded_bits() {
    // Alone, so that the cache tells which tier a call took.
    in_own_process(&[], || {
        #[cfg(target_arch = "x86_64")]
        if !std::arch::is_x86_feature_detected!("fma") {
            return crate::testing::report_skipped("this processor has no fused multiply-add");
        }
        let lines: Vec<String> = cases().iter().enumerate().map(record).collect();
        insta::with_settings!(
            { snapshot_path => "../../snapshots", prepend_module_to_snapshot => false, omit_expression => true },
            { insta::assert_snapshot!("result_bits", lines.join("\n")) }
        );
    });
}

/// The line of a case, on which every instruction set and both tiers have to agree.
fn record((number, case): (usize, &Case)) -> String {
    let title = format!("{} of {} {:?}{}", case.spec, case.dtype, case.shapes, case.remark);
    let operands: Vec<Tensor> =
        (0..).zip(case.shapes).map(|(seed, shape)| operand(seed, case.dtype, shape)).collect();
    let layouts: Vec<_> = operands.iter().map(|operand| operand.layout().clone()).collect();
    let mut hashes: Vec<(Isa, [u64; 2])> = Vec::new();
    for isa in generated_isas().filter(|&isa| can_run(isa)) {
        let (options, before) = (case.options.clone().isa(isa), cache::stats().specialised);
        let first = options.clone().threads(1).einsum(case.spec, &operands).unwrap();
        if number < SHORT.len() * FLOATS.len() {
            assert_eq!(cache::stats().specialised, before, "{title} was not generic on {isa}");
        }
        let plan = Plan::new(&Spec::parse(case.spec).unwrap(), &layouts, &options.threads(3));
        let specialised = plan.unwrap().run(&operands).unwrap();
        hashes.push((isa, [first, specialised].map(|result| hash(result.as_bytes()))));
    }
    let bits = hashes[0].1[0];
    assert!(hashes.iter().all(|it| it.1 == [bits; 2]), "{title}: {hashes:x?}");
    format!("{bits:016x} {title}")
}

/// Numbers in -1..1 that fill their type's digits. No dependency has a say in them.
fn operand(seed: u64, dtype: DType, shape: &[usize]) -> Tensor {
    let mut state = seed;
    let mut next = || {
        state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(0x1234_5678_9abc_def1);
        (state as i64 >> 11) as f64 / (1u64 << 52) as f64
    };
    macro_rules! filled {
        ($element:expr) => {
            Tensor::from_vec((0..shape.iter().product()).map(|_: usize| $element).collect(), shape)
        };
    }
    let tensor = match dtype {
        DType::F16 => filled!(f16::from_f32(next() as f32)),
        DType::Bf16 => filled!(bf16::from_f32(next() as f32)),
        DType::F32 => filled!(next() as f32),
        DType::F64 => filled!(next()),
        DType::Complex64 => filled!(Complex::new(next() as f32, next() as f32)),
        DType::Complex128 => filled!(Complex::new(next(), next())),
        _ => unreachable!("{dtype} does not round"),
    };
    tensor.unwrap()
}

/// FNV-1a.
fn hash(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}
