//! The one error type.

use std::fmt;

/// The result of anything in this crate that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an einsum was refused or stopped.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The spec does not parse.
    Syntax,
    /// The operands' count, ranks or sizes do not fit the spec or the plan.
    Shape,
    /// An element type does not fit.
    Type,
    /// Strides leave their buffer, overflow or overlap, or differ from the plan's.
    Layout,
    /// A given contraction path is not valid.
    Path,
    /// An option has a value that makes no sense.
    Option,
    /// IR text does not parse or verify.
    Ir,
    /// The job is past one of the documented limits.
    Limit,
    /// The job does not fit in memory, or in the memory limit.
    Memory,
    /// The caller asked to stop.
    Cancelled,
    /// A fault in einsumc itself.
    Internal,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error(Box::new(Details { kind, message: message.into() }))
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}
