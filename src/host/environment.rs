//! Environment variables.

use crate::error::{Error, ErrorKind, Result, abbreviate};

/// An environment variable, unless it is unset or blank.
pub(crate) fn variable<T>(
    name: &str,
    expected: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>> {
    let value = std::env::var_os(name).unwrap_or_default();
    match value.to_string_lossy().trim() {
        "" => Ok(None),
        text => read(text).map(Some).ok_or_else(|| {
            let message = format!("{name} is '{}', but must be {expected}", abbreviate(text));
            Error::new(ErrorKind::Option, message)
        }),
    }
}
