use std::sync::atomic::AtomicBool;

use einsumc_ir::tensor::{Call, Destination, InterpretError, Source, interpret};
use einsumc_ir::{DType, Kind, kind_of};
use half::{bf16, f16};

use crate::parse;

const INF: f64 = f64::INFINITY;

/// Numbers as bytes. Two of them make a complex element.
fn encode(dtype: DType, numbers: &[f64]) -> Vec<u8> {
    let element = |&x: &f64| match dtype {
        DType::Bool | DType::U8 | DType::I8 => (x as i64 as u8).to_ne_bytes().to_vec(),
        DType::U16 | DType::I16 => (x as i64 as u16).to_ne_bytes().to_vec(),
        DType::U32 | DType::I32 => (x as i64 as u32).to_ne_bytes().to_vec(),
        DType::U64 | DType::I64 => (x as i64).to_ne_bytes().to_vec(),
        DType::F16 => f16::from_f64(x).to_ne_bytes().to_vec(),
        DType::Bf16 => bf16::from_f64(x).to_ne_bytes().to_vec(),
        DType::F32 | DType::Complex64 => (x as f32).to_ne_bytes().to_vec(),
        _ => x.to_ne_bytes().to_vec(),
    };
    numbers.iter().flat_map(element).collect()
}

/// Runs a program whose values are its inputs and then its output, with alpha = 2 and beta = 3.
fn run(text: &str, inputs: &[&[f64]], old: &[f64], stop: bool) -> Result<Vec<u8>, InterpretError> {
    let program = parse(text).unwrap();
    let encoded = inputs.iter().zip(&program.values).map(|(x, value)| encode(value.dtype, x));
    let inputs: Vec<_> = encoded.collect();
    let mut output = encode(program.values.last().unwrap().dtype, old);
    let scalar = |x| {
        let mut bytes = encode(program.arithmetic, &[x]);
        bytes.resize(16, 0);
        bytes.try_into().unwrap()
    };
    let call = Call {
        inputs: &inputs.iter().map(|bytes| Source { bytes, origin: 0 }).collect::<Vec<_>>(),
        outputs: vec![Destination { bytes: &mut output, origin: 0 }],
        alpha: scalar(2.0),
        beta: scalar(3.0),
        cancelled: &AtomicBool::new(stop),
    };
    interpret(&program, call).map(|()| output)
}

/// Checks a run into an output that is full of 9.
#[track_caller]
fn gives(text: &str, inputs: &[&[f64]], expected: &[f64]) {
    let dtype = parse(text).unwrap().values.last().unwrap().dtype;
    let output = run(text, inputs, &vec![9.0; expected.len()], false).unwrap();
    assert_eq!(output, encode(dtype, expected), "{text}");
}

fn dot(arithmetic: &str, length: usize, [a, b, out]: [DType; 3]) -> String {
    format!(
        "arithmetic {arithmetic} labels i = {length}
         input %a: {a}[{length}] input %b: {b}[{length}] output %out: {out}[]
         %out[] = contract %a[i], %b[i] over i"
    )
}

fn is_nan(bytes: Vec<u8>) -> bool {
    f64::from_ne_bytes(bytes.try_into().unwrap()).is_nan()
}

#[test]
fn every_type_is_read_and_written() {
    for &dtype in DType::ALL {
        let parts = if kind_of(dtype) == Kind::Complex { 2 } else { 1 };
        let number = match kind_of(dtype) {
            Kind::Bool => 1.0,
            Kind::Unsigned => 200.0,
            _ => -3.0,
        };
        let copy = |arithmetic: DType, out: DType| {
            format!(
                "arithmetic {arithmetic} input %a: {dtype}[] output %out: {out}[]
                 %out[] = permute %a[]"
            )
        };
        let element = &[number, 0.0][..parts];
        let is_half = matches!(dtype, DType::F16 | DType::Bf16);
        gives(&copy(if is_half { DType::F32 } else { dtype }, dtype), &[element], element);
        gives(&copy(DType::Complex128, DType::Complex64), &[element], &[number, 0.0]);
    }
}

#[test]
fn integers_wrap_and_booleans_do_not() {
    gives(&dot("u8", 2, [DType::U8; 3]), &[&[200.0, 1.0], &[2.0, 3.0]], &[147.0]);
    gives(&dot("i32", 1, [DType::I8, DType::U8, DType::I32]), &[&[-100.0], &[200.0]], &[-2e4]);
    gives(&dot("bool", 256, [DType::Bool; 3]), &[&[1.0; 256], &[2.0; 256]], &[1.0]);
    gives(&dot("bool", 2, [DType::Bool; 3]), &[&[1.0, 0.0], &[0.0, 1.0]], &[0.0]);
}

#[test]
fn each_semiring_has_its_operations_and_identity() {
    let cases = [
        ("sum-product", 11.0, 0.0),
        ("max-plus", 6.0, -INF),
        ("min-plus", 4.0, INF),
        ("sum-plus", 10.0, 0.0),
    ];
    for (semiring, result, identity) in cases {
        let text = |length| dot(&format!("f64 semiring {semiring}"), length, [DType::F64; 3]);
        gives(&text(2), &[&[1.0, 2.0], &[3.0, 4.0]], &[result]);
        gives(&text(0), &[&[], &[]], &[identity]);
        for with_nan in [[f64::NAN, 1.0], [1.0, f64::NAN]] {
            assert!(is_nan(run(&text(2), &[&with_nan, &[0.0; 2]], &[0.0], false).unwrap()));
        }
    }
}

#[test]
fn conjugation_and_updates_leave_gaps_alone() {
    let text = "arithmetic complex128 update scale-add labels i = 2
        input %a: complex64[2] conjugate input %b: complex128[]
        output %out: complex128[2] strides [2]
        %out[i] = contract %a[i], %b[]";
    let inputs: [&[f64]; 2] = [&[1.0, 2.0, 3.0, -4.0], &[0.0, 1.0]];
    gives(text, &inputs, &[31.0, 29.0, 9.0, 9.0, 19.0, 33.0]);
    let scaled = run(&text.replace("scale-add", "scale"), &inputs, &[INF; 6], false).unwrap();
    assert_eq!(scaled, encode(DType::Complex128, &[4.0, 2.0, INF, INF, -8.0, 6.0]));
}

#[test]
fn padding_is_the_identity_and_absorbs_only_where_it_would_wrap() {
    let filter = |dtype: &str, semiring: &str| {
        format!(
            "arithmetic {dtype} semiring {semiring} labels o = 1, k = 2
             input %x: {dtype}[1] input %w: {dtype}[2] output %y: {dtype}[1]
             %y[o] = contract %x[pad(o + k - 1)], %w[k] over k"
        )
    };
    gives(&filter("i8", "max-plus"), &[&[5.0], &[-1.0, 2.0]], &[7.0]);
    gives(&filter("i8", "min-plus"), &[&[5.0], &[1.0, 2.0]], &[7.0]);
    gives(&filter("u8", "max-plus"), &[&[0.0], &[1.0, 2.0]], &[2.0]);
    gives(&filter("i8", "sum-plus"), &[&[5.0], &[1.0, 2.0]], &[8.0]);
    let product = run(&filter("f64", "sum-product"), &[&[5.0], &[INF, 2.0]], &[0.0], false);
    assert!(is_nan(product.unwrap()));
}

#[test]
fn scattered_writes_accumulate_and_the_rest_is_the_identity() {
    let text = "arithmetic f64 labels o = 2, k = 2 input %x: f64[2] input %w: f64[2]
        output %y: f64[3] %y[pad(o + k - 1)] = contract %x[o], %w[k]";
    let inputs: [&[f64]; 2] = [&[1.0, 2.0], &[10.0, 100.0]];
    gives(text, &inputs, &[120.0, 200.0, 0.0]);
    gives(&text.replace(" labels", " update scale-add labels"), &inputs, &[267.0, 427.0, 27.0]);
    gives(&text.replace(" labels", " semiring max-plus labels"), &inputs, &[101.0, 102.0, -INF]);
}

#[test]
fn a_region_accumulates_over_its_blocks_and_updates_once() {
    let text = "arithmetic i32 update scale-add labels n = 5
        input %x: i32[5] arena %t: i32[2] offset 0 output %y: i32[]
        for n step 2 { %t[n] = contract %x[n], %x[n]  %y[] = reduce %t[n] over n }";
    gives(text, &[&[1.0, 2.0, 3.0, 4.0, 5.0]], &[2.0 * 55.0 + 27.0]);
}

#[test]
fn a_region_without_terms_visits_none_of_its_blocks() {
    let text = "arithmetic i32 update scale-add labels n = 9007199254740991, j = 0
        input %x: i32[2, 2] arena %t: i32[2, 2] offset 0 output %y: i32[2]
        for n step 2 { %t[n, j] = permute %x[n, j]  %y[j] = reduce %t[n, j] over n }";
    gives(text, &[&[1.0, 2.0, 3.0, 4.0]], &[27.0, 27.0]);
}

#[test]
fn long_sums_are_blocked() {
    // In order, this sum is off by about 1%.
    let text = "arithmetic f32 labels i = 1024, j = 1024
        input %x: f32[1024, 1024] strides [0, 0] output %y: f32[] %y[] = reduce %x[i, j] over i, j";
    let sum = f32::from_ne_bytes(run(text, &[&[0.1]], &[0.0], false).unwrap().try_into().unwrap());
    assert!((sum / 104_857.6 - 1.0).abs() < 1e-6, "{sum}");
}

#[test]
fn failures_are_errors() {
    let text = dot("f64", 2, [DType::F64; 3]);
    let pair: &[f64] = &[1.0, 2.0];
    let short = |input| Err(InterpretError::Buffer { input });
    assert_eq!(run(&text, &[pair, &[1.0]], &[0.0], false), short(Some(1)));
    assert_eq!(run(&text, &[pair], &[0.0], false), short(Some(1)));
    assert_eq!(run(&text, &[pair, pair], &[], false), short(None));
    assert_eq!(run(&text, &[pair, pair], &[0.0], true), Err(InterpretError::Cancelled));

    let huge = "arithmetic u8 input %x: u8[] arena %t: u8[4611686018427387904] offset 0
        output %y: u8[] %t[0] = permute %x[] %y[] = permute %t[0]";
    assert_eq!(run(huge, &[&[1.0]], &[0.0], false), Err(InterpretError::Memory { bytes: 1 << 62 }));
}

#[test]
fn ops_scale_their_sums_and_add_to_their_result() {
    let text = "arithmetic u8 labels i = 2, j = 2 input %a: u8[2] output %y: u8[3]
        %y[2] = 2 * ones
        %y[i] += 3 * permute %a[i]
        for j step 1 { %y[i + 1] += -1 * contract %a[i], %a[j] over j }";
    gives(text, &[&[1.0, 2.0]], &[3.0, 3.0, 252.0]);
}

#[test]
fn an_op_may_read_a_conjugate_or_a_real_part() {
    let text = "arithmetic complex128 input %a: complex64[] conjugate
        arena %t: complex128[] offset 0 output %y: f32[]
        %t[] = (0, 0.5) * contract conj(%a[]), conj(%a[])
        %y[] = permute real(%t[])";
    gives(text, &[&[1.0, 3.0]], &[-3.0]);
}
