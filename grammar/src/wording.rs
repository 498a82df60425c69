//! Pieces of messages.

use std::borrow::Cow;

/// Cuts a user's text down to what a message can quote.
pub fn abbreviate(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// A user's name for something, as a message gives it.
pub fn quoted(name: &str) -> String {
    format!("'{}'", abbreviate(name))
}

/// `a, b or c`, with a count in place of the tail of a long list.
pub fn listed(items: &[String], conjunction: &str) -> String {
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
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
