//! Equations: parsed, bound to arrays that fit their first use, and run with and without rewrites.

#![no_main]

use einsumc::{DType, Equations, Isa, Layout, Optimize, Options, Plan, Stage, equation_names};
use einsumc_fuzz::{accepted, compare, generating};

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(text);
});

fn check(text: &str) -> Option<()> {
    let (inputs, assigned) = accepted(equation_names(text))?;
    // Integers wrap, so that no rewrite may change a bit.
    let layout = |name: &String| {
        let axes = text.split_once(&format!("{name}["))?.1.split(']').next()?;
        let rank = axes.split(',').filter(|axis| !axis.trim().is_empty()).count();
        let size = [3, 1, 6, 0, 12][text.len() % 5];
        Some((name.clone(), Layout::row_major(DType::I64, &vec![size; rank]).ok()?))
    };
    let layouts: Vec<_> = inputs.iter().map(layout).collect::<Option<_>>()?;
    let last = [assigned.last()?.as_str()];
    let compile = |options: Options| {
        accepted(Equations::new(text, &layouts, Some(&last), &options.dtype(DType::I64)))
    };
    let as_written = compile(Options::new().isa(Isa::Interpret).optimize(Optimize::LeftToRight))?;
    let rewritten = compile(generating(&Options::new(), text.len()))?;
    let printed = rewritten.plan().text(Stage::Ir).unwrap();
    Plan::from_ir(&printed, &Options::new().isa(Isa::Interpret)).unwrap();
    compare(as_written.plan(), rewritten.plan(), [1, 0])
}
