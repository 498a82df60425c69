//! Compares what a stage prints with its file in `snapshots/`.

use crate::Result;

pub(crate) fn assert_text(name: &str, text: &str) {
    insta::with_settings!(
        { snapshot_path => "../snapshots", prepend_module_to_snapshot => false, omit_expression => true },
        { insta::assert_snapshot!(name, text) }
    );
}

/// One snapshot of several cases: under each title, its text or its error.
pub(crate) fn assert_cases<'a>(
    name: &str,
    cases: impl IntoIterator<Item = (&'a str, Result<String>)>,
) {
    let section = |(title, outcome): (&str, Result<String>)| match outcome {
        Ok(text) => format!("# {title}\n{text}"),
        Err(error) => format!("# {title}\n{:?}: {error}\n", error.kind()),
    };
    assert_text(name, &cases.into_iter().map(section).collect::<Vec<_>>().join("\n"));
}
