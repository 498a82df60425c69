//! Why a text was not parsed.

use crate::diagnostic::Diagnostic;

pub type Result<T> = std::result::Result<T, Error>;
pub type Error = Diagnostic<ErrorKind>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Syntax,
    /// The text is past one of the [`limits`](crate::limits).
    Limit,
}
