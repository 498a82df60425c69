//! What the fuzz targets share: compiling one job twice, and comparing what the two plans compute.

mod array;

use array::{Array, LEAST_INEXACT};
use einsumc::{ErrorKind, Isa, Options, Plan, Result, Stage};

/// About 30,000 terms in the interpreter. Larger jobs are compiled, but not run.
const MOST_SECONDS: f64 = 5e-4;
const MOST_WORKING_BYTES: usize = 16 << 20;
const MOST_MESSAGE_BYTES: usize = 4096;

/// The value, if there is one. A refusal must be short, and must not blame einsumc.
pub fn accepted<T>(result: Result<T>) -> Option<T> {
    let refusal = |error: &einsumc::Error| {
        assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
        assert!(error.to_string().len() <= MOST_MESSAGE_BYTES, "{error}");
    };
    result.inspect_err(refusal).ok()
}

/// An instruction set that generates code, and a number of threads, both picked by `choice`.
pub fn generating(options: &Options, choice: usize) -> Options {
    let is_usable = |isa: &Isa| isa.is_available() && *isa != Isa::Interpret;
    let isas: Vec<Isa> = Isa::ALL.iter().copied().filter(is_usable).collect();
    options.clone().isa(isas[choice % isas.len()]).threads(1 + choice / isas.len() % 2)
}

/// Runs both plans on the same operands, if that is cheap, and demands the same output.
///
/// `reference` is interpreted. `factors` are `alpha` and `beta`.
pub fn compare(reference: &Plan, tested: &Plan, [alpha, beta]: [i8; 2]) -> Option<()> {
    let is_cheap = reference.estimated_seconds() <= MOST_SECONDS
        && reference.working_bytes().max(tested.working_bytes()) <= MOST_WORKING_BYTES;
    if !is_cheap {
        return None;
    }
    let arrays = reference.operands().iter().enumerate().map(|(seed, it)| Array::new(it, seed));
    let operands: Vec<Array> = arrays.collect::<Option<_>>()?;
    let views: Vec<_> = operands.iter().map(Array::view).collect();
    let outputs = || reference.outputs().iter().map(|it| Array::new(it, operands.len()));
    if reference.strips_exponent() {
        // Each slice goes over the whole result, however few terms it has, so that has to be small.
        outputs().try_for_each(|output| output.map(drop))?;
        let strip = |plan: &Plan| Some(accepted(plan.run_strip_exponent(&views))?.binary_exponent);
        let (expected, found) = (strip(reference)?, strip(tested)?);
        assert!(expected == found || expected >= LEAST_INEXACT.log2() as i64);
    }
    let run = |plan: &Plan| {
        let mut outputs: Vec<Array> = outputs().collect::<Option<_>>()?;
        let mut outs: Vec<_> = outputs.iter_mut().map(Array::view_mut).collect();
        accepted(match outs.len() {
            1 => plan.run_into(&views, outs.remove(0).scaled(alpha, beta)),
            _ => plan.run_all_into(&views, &mut outs),
        })?;
        drop(outs);
        Some(outputs)
    };
    let (expected, found) = (run(reference)?, run(tested)?);
    let is_rounded = rounds_small_integers(&reference.text(Stage::Ir).ok()?);
    for (found, expected) in found.iter().zip(&expected) {
        found.assert_matches(expected, is_rounded);
    }
    Some(())
}

/// Whether a program takes logarithms, or has a coefficient with so many binary places that
/// its products round. Then the order of a sum shows in its last bits.
fn rounds_small_integers(ir: &str) -> bool {
    // A label may be called `inf` or `nan`, but none has a decimal point or a signed exponent.
    let words = ir.split([' ', '(', ',', ')']).filter(|word| word.contains(['.', '-']));
    let mut numbers = words.filter_map(|word| word.parse::<f64>().ok());
    ir.contains("\nsemiring log-sum-exp\n") || numbers.any(|number| (4.0 * number).fract() != 0.0)
}
