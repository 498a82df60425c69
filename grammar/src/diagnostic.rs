//! A message, with the place in a text that it blames.

use std::fmt;
use std::ops::Range;

use unicode_width::UnicodeWidthChar;

/// Displayed, it is the message on one line; then any place, underlined; then any advice.
#[derive(Clone, Debug)]
pub struct Diagnostic<Kind>(Box<Details<Kind>>);

#[derive(Clone, Debug)]
struct Details<Kind> {
    kind: Kind,
    message: String,
    span: Option<Range<usize>>,
    /// What `span` clashes with.
    other: Range<usize>,
    /// The spec around `span`, and the line that underlines it.
    excerpt: Option<[String; 2]>,
    help: Option<String>,
}

impl<Kind: Copy> Diagnostic<Kind> {
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }

    pub fn with_kind<Other>(self, kind: Other) -> Diagnostic<Other> {
        let Details { message, span, other, excerpt, help, .. } = *self.0;
        Diagnostic(Box::new(Details { kind, message, span, other, excerpt, help }))
    }

    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        let message = message.into();
        Diagnostic(Box::new(Details {
            kind,
            message,
            span: None,
            other: 0..0,
            excerpt: None,
            help: None,
        }))
    }

    /// Blames `span` of the spec `text`.
    pub fn at(self, text: &str, span: Range<usize>) -> Self {
        self.between(text, span.clone(), span)
    }

    /// Blames `span` for clashing with `other`, which is underlined too if it is near enough.
    pub fn between(mut self, text: &str, other: Range<usize>, span: Range<usize>) -> Self {
        self.0.excerpt = Some(excerpt(text, &other, &span));
        (self.0.span, self.0.other) = (Some(span), other);
        self
    }

    /// For a text of many lines: names the line and the column, and quotes that line alone.
    pub fn with_line(mut self, text: &str) -> Self {
        let Some(span) = self.span() else { return self };
        let before = &text[..span.start];
        let first = before.len() - before.trim_start_matches('\u{feff}').len();
        let start = before.rfind(['\n', '\r']).map_or(first, |end| end + 1);
        let end = text[span.start..].find(['\n', '\r']).map_or(text.len(), |at| span.start + at);
        let line = 1 + before.replace("\r\n", "\n").matches(['\n', '\r']).count();
        let column = 1 + before[start..].chars().count();
        let local =
            |it: &Range<usize>| it.start.saturating_sub(start)..it.end.saturating_sub(start);
        self.0.excerpt = Some(excerpt(&text[start..end], &local(&self.0.other), &local(&span)));
        self.0.message = format!("line {line}, column {column}: {}", self.0.message);
        self
    }

    pub fn with_help(mut self, help: impl Into<Option<String>>) -> Self {
        self.0.help = help.into();
        self
    }
}

impl<Kind> fmt::Display for Diagnostic<Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        for line in self.0.excerpt.iter().flatten() {
            write!(f, "\n  {line}")?;
        }
        self.0.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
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
