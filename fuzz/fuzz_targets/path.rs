//! A path file: read, shown, written and read back, and followed on a ring of small matrices.

#![no_main]

use einsumc::{DType, Isa, Layout, Optimize, Options, Path, Plan, Spec};
use einsumc_fuzz::{accepted, compare};

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(text);
});

fn check(text: &str) -> Option<()> {
    let path = accepted(Path::from_json(text))?;
    assert_eq!(Path::from_json(&path.to_json()).unwrap(), path);
    assert!(!path.to_string().is_empty() && path.to_dot().contains("graph"));

    let count = path.pairs().len() + 1;
    let ring: Vec<String> = (0..count).map(|at| format!("[{at},{}]", (at + 1) % count)).collect();
    let spec = Spec::parse(&format!("{}->[0]", ring.join(","))).unwrap();
    let layouts = vec![Layout::row_major(DType::I32, &[2, 2]).unwrap(); count];
    let options = Options::new().isa(Isa::Interpret);
    let followed = accepted(Plan::new(&spec, &layouts, &options.clone().optimize(path)))?;
    let searched = Plan::new(&spec, &layouts, &options.optimize(Optimize::Greedy)).unwrap();
    compare(&followed, &searched, [1, 0])
}
