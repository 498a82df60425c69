//! Tensor IR text: parsed, verified, printed and read back, compiled, and run in both engines.

#![no_main]

use einsumc::{Isa, Options, Plan, Stage};
use einsumc_fuzz::{accepted, compare, generating};

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(text);
});

fn check(text: &str) -> Option<()> {
    let interpreting = Options::new().isa(Isa::Interpret);
    let reference = accepted(Plan::from_ir(text, &interpreting))?;
    let printed = reference.text(Stage::Ir).unwrap();
    assert_eq!(Plan::from_ir(&printed, &interpreting).unwrap().text(Stage::Ir).unwrap(), printed);

    let generated = accepted(Plan::from_ir(text, &generating(&Options::new(), text.len())))?;
    let factors = match printed.lines().find_map(|line| line.strip_prefix("update ")) {
        Some("scale-add") => [2, 3],
        Some("scale") => [2, 0],
        _ => [1, 0],
    };
    compare(&reference, &generated, factors)
}
