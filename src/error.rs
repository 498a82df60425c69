//! The one error type.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use einsumc_ir::ParseNameError;
pub(crate) use einsumc_ir::choose;
use unicode_width::UnicodeWidthChar;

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
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    span: Option<Range<usize>>,
    /// The spec around `span`, and the line that underlines it.
    excerpt: Option<[String; 2]>,
    help: Option<String>,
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
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The bytes of the spec that are at fault, if it is.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        let message = message.into();
        Error(Box::new(Details { kind, message, span: None, excerpt: None, help: None }))
    }

    /// Blames `span` of the spec `text`.
    pub(crate) fn at(self, text: &str, span: Range<usize>) -> Error {
        self.between(text, span.clone(), span)
    }

    /// Blames `span` for clashing with `other`, which is underlined too if it is near enough.
    pub(crate) fn between(mut self, text: &str, other: Range<usize>, span: Range<usize>) -> Error {
        self.0.excerpt = Some(excerpt(text, &other, &span));
        self.0.span = Some(span);
        self
    }

    pub(crate) fn with_help(mut self, help: impl Into<Option<String>>) -> Error {
        self.0.help = help.into();
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        for line in self.0.excerpt.iter().flatten() {
            write!(f, "\n  {line}")?;
        }
        self.0.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl std::error::Error for Error {}

impl From<ParseNameError> for Error {
    fn from(error: ParseNameError) -> Error {
        Error::new(ErrorKind::Option, error.to_string())
    }
}

/// The most characters of a spec that an error quotes.
const EXCERPT_LENGTH: usize = 96;

fn excerpt(text: &str, other: &Range<usize>, span: &Range<usize>) -> [String; 2] {
    // Half of the room goes before the place, and more if the text ends soon after it.
    let after = text[span.start..].chars().take(EXCERPT_LENGTH / 2).count();
    let before = text[..span.start].char_indices().rev().take(EXCERPT_LENGTH - after);
    let start = before.last().map_or(span.start, |(offset, _)| offset);

    let cut = if start > 0 { ["… ", "  "] } else { ["", ""] };
    let [mut quote, mut marks] = cut.map(str::to_owned);
    let mut end = start;
    for c in text[start..].chars().take(EXCERPT_LENGTH) {
        let is_marked = end == span.start || span.contains(&end) || other.contains(&end);
        let (shown, width) = match c.width() {
            Some(width @ 1..) => (c, width),
            _ if c.is_ascii_whitespace() => (' ', 1),
            _ => (char::REPLACEMENT_CHARACTER, 1),
        };
        quote.push(shown);
        marks.extend(std::iter::repeat_n(if is_marked { '^' } else { ' ' }, width));
        end += c.len_utf8();
    }
    if end < text.len() {
        quote.push_str(" …");
    } else if span.start == end {
        marks.push('^');
    }
    [quote, marks].map(|line| line.trim_end().to_owned())
}

/// Cuts a user's text down to what a message can quote.
pub(crate) fn abbreviate(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// `a, b or c`, with a count in place of the tail of a long list.
pub(crate) fn listed(items: &[String], conjunction: &str) -> String {
    const MOST: usize = 12;
    match items {
        [] => String::new(),
        [only] => only.clone(),
        [rest @ .., last] if rest.len() < MOST => {
            format!("{} {conjunction} {last}", rest.join(", "))
        }
        _ => format!("{} {conjunction} {} more", items[..MOST].join(", "), items.len() - MOST),
    }
}

/// `1 axis` or `2 axes`.
pub(crate) fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
