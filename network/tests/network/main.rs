//! The crate's tests, in one binary.

mod factorisations;
mod graph;
mod hard_matrices;
mod interpolation;
mod model;
mod refusals;
mod structure;

use proptest::test_runner::Config;

/// Most cases compile several plans, so they are few unless `PROPTEST_CASES` asks for more.
fn cases(usual: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(usual, |text| text.parse().unwrap());
    Config { cases, failure_persistence: None, ..Config::default() }
}
