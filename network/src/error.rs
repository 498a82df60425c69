//! The one error type.

use std::fmt;

/// The result of anything in this crate that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation was refused. Whatever it was to change is as it was.
///
/// ```
/// use einsumc_network::{ErrorKind, Tensor};
///
/// let error = Tensor::scalar(1.0).size("i").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Index);
/// assert_eq!(error.to_string(), "the tensor has no index 'i'");
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An index or a tensor is missing, or is named twice.
    Index,
    /// Sizes, ranks, strides or positions do not fit.
    Shape,
    /// A complex number stands where a real one must.
    Type,
    /// An option has a value that makes no sense.
    Option,
    /// The numbers are not finite, or have no such factorisation.
    Numeric,
    /// The job does not fit in memory.
    Memory,
    /// The compiler stopped for a cause that is none of the above.
    Einsum(einsumc::ErrorKind),
}

impl Error {
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: String) -> Error {
        Error { kind, message }
    }
}

/// Returns an error of the given kind, with a formatted message.
macro_rules! refuse {
    ($kind:ident, $($message:tt)*) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)*)))
    };
}
pub(crate) use refuse;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<einsumc::Error> for Error {
    fn from(error: einsumc::Error) -> Error {
        let kind = match error.kind() {
            einsumc::ErrorKind::Shape | einsumc::ErrorKind::Layout => ErrorKind::Shape,
            einsumc::ErrorKind::Type => ErrorKind::Type,
            einsumc::ErrorKind::Option => ErrorKind::Option,
            einsumc::ErrorKind::Memory => ErrorKind::Memory,
            other => ErrorKind::Einsum(other),
        };
        Error::new(kind, error.to_string())
    }
}

/// An empty vector with room for `capacity` items, or an error where `Vec` would abort.
pub(crate) fn reserve<T>(capacity: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    if items.try_reserve_exact(capacity).is_err() {
        refuse!(Memory, "cannot allocate {capacity} elements of {} bytes", size_of::<T>());
    }
    Ok(items)
}

/// Collects into memory from [`reserve`].
pub(crate) fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut collected = reserve(items.len())?;
    collected.extend(items);
    Ok(collected)
}
