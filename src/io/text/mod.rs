//! Decodes users' files, whatever their compression, encoding and line ends.

pub(crate) mod cells;
mod lines;
mod scan;
mod split;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::path::Path;

use crate::error::Result;
pub(crate) use lines::{Lines, encoding_named, legacy_encoding};
pub(crate) use split::{Cells, Quotes, Quoting};

/// The whole file as UTF-8 with `\n` line ends and no byte-order mark.
///
/// A legacy code page is refused, because a wrong guess would change the text's meaning.
pub(crate) fn read(path: &Path) -> Result<String> {
    Lines::open(path)?.into_unicode()
}

/// The same for the `bytes` of the file at `path`.
pub(crate) fn decode(path: &Path, bytes: Vec<u8>) -> Result<String> {
    let content = Box::new(std::io::Cursor::new(bytes));
    Lines::of(path, content)?.into_unicode()
}

/// A user's text in quotes for a message, shortened and with control characters escaped.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The text with its control characters spelled out, but for line ends, so that a terminal obeys
/// nothing in it.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() && !matches!(character, '\n' | '\t') {
            true => shown.extend(character.escape_debug()),
            false => shown.push(character),
        }
    }
    shown
}

/// The first few items with commas between them, and how many more there are.
pub(crate) fn listed(items: impl IntoIterator<Item: Display>) -> String {
    listed_up_to(12, items)
}

pub(crate) fn listed_up_to(most: usize, items: impl IntoIterator<Item: Display>) -> String {
    let mut items = items.into_iter();
    let shown = Vec::from_iter(items.by_ref().take(most).map(|item| item.to_string())).join(", ");
    match items.count() {
        0 => shown,
        hidden => format!("{shown} and {hidden} more"),
    }
}

/// A list of a user's words, each in quotes.
pub(crate) fn quoted_list(words: impl IntoIterator<Item: AsRef<str>>) -> String {
    listed(words.into_iter().map(|word| quoted(word.as_ref())))
}

/// "1 row" or "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A number with four significant digits.
pub(crate) fn short(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-2..1e5 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}
