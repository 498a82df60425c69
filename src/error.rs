//! The one error type.

use std::fmt;
use std::ops::Range;

use einsumc_grammar::diagnostic::Diagnostic;
use einsumc_grammar::error as parser;
pub(crate) use einsumc_grammar::wording::{abbreviate, counted, listed, quoted};
use einsumc_ir::ParseNameError;
pub(crate) use einsumc_ir::choose;

/// The result of anything in this crate that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an einsum was refused or stopped.
///
/// Displayed, it is a message on one line; then, if the spec is at fault, the place underlined;
/// then any advice.
///
/// ```
/// let error = einsumc::Spec::parse("ij,jk->ix").unwrap_err();
/// assert_eq!(error.kind(), einsumc::ErrorKind::Syntax);
/// assert_eq!(error.span(), Some(8..9));
/// ```
#[derive(Clone, Debug)]
pub struct Error(Diagnostic<ErrorKind>);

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
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind()
    }

    /// The bytes of the spec that are at fault, if it is.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error(Diagnostic::new(kind, message))
    }

    /// Not a `From`, which would make the parser's error part of this crate's interface.
    pub(crate) fn of_parser(error: parser::Error) -> Error {
        let kind = match error.kind() {
            parser::ErrorKind::Syntax => ErrorKind::Syntax,
            parser::ErrorKind::Limit => ErrorKind::Limit,
        };
        Error::of_kind(kind, error)
    }

    pub(crate) fn of_kind(kind: ErrorKind, error: parser::Error) -> Error {
        Error(error.with_kind(kind))
    }

    /// Blames `span` of the spec `text`.
    pub(crate) fn at(self, text: &str, span: Range<usize>) -> Error {
        Error(self.0.at(text, span))
    }

    /// Blames `span` for clashing with `other`.
    pub(crate) fn between(self, text: &str, other: Range<usize>, span: Range<usize>) -> Error {
        Error(self.0.between(text, other, span))
    }

    /// For a text of many lines.
    pub(crate) fn with_line(self, text: &str) -> Error {
        Error(self.0.with_line(text))
    }

    pub(crate) fn with_help(self, help: impl Into<Option<String>>) -> Error {
        Error(self.0.with_help(help))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Error {}

impl From<ParseNameError> for Error {
    fn from(error: ParseNameError) -> Error {
        Error::new(ErrorKind::Option, error.to_string())
    }
}
