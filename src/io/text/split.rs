//! The cells of one row, in a buffer that is reused for the next row.
//!
//! The `csv` crate takes twice as long to split the rows of `benches/loading.py`, and it silently
//! makes one cell of all the rows between two stray quotes.

use std::fmt::{Display, Write};
use std::ops::Range;

use super::scan;

#[derive(Clone, Default)]
pub(crate) struct Cells {
    text: String,
    spans: Vec<Range<usize>>,
    /// For the first so many cells, whether a program has spelled it, and not a person.
    are_stored: Vec<bool>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quoting {
    /// Double quotes, which are doubled inside.
    Csv,
    /// Single or double quotes, with a backslash before any inside.
    Arff,
}

/// Whether a row's quotes are balanced.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quotes {
    Sound,
    /// Text follows a closing quote within its cell.
    Ragged,
    /// The last cell goes on in the next line.
    Open,
}

impl Cells {
    pub fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
        self.are_stored.clear();
    }

    /// Adds a value that its format stores in binary. A point in it marks decimals.
    #[cfg(feature = "tables")]
    pub fn push_stored(&mut self, value: impl Display) {
        self.are_stored.resize(self.len(), false);
        self.are_stored.push(true);
        self.push(value);
    }

    /// For a format that knows no other decimal mark.
    pub fn take_all_as_stored(&mut self) {
        self.are_stored.resize(self.len(), true);
    }

    #[inline(always)]
    pub fn is_stored(&self, index: usize) -> bool {
        self.are_stored.get(index) == Some(&true)
    }

    pub fn push(&mut self, cell: impl Display) {
        let start = self.text.len();
        // Writing to a string cannot fail.
        let _ = write!(self.text, "{cell}");
        self.spans.push(start..self.text.len());
    }

    /// A format that stores a text once may repeat it in any number of cells. So a text too long
    /// for a category is cut short.
    #[cfg(feature = "tables")]
    pub fn shortened(text: &str) -> &str {
        const LONGEST: usize = 1000;
        let mut ends = (0..=text.len().min(LONGEST)).rev();
        ends.find_map(|end| text.get(..end)).unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// The number of cells up to the last that is not empty.
    pub fn used(&self) -> usize {
        let last = (0..self.len()).rfind(|&index| !self.get(index).is_empty());
        last.map_or(0, |last| last + 1)
    }

    /// The number of cells that are not empty.
    pub fn filled(&self) -> usize {
        self.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Without the spaces around it, and empty beyond the last.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &str {
        let span = self.spans.get(index);
        let cell = span.map_or("", |span| &self.text[span.clone()]);
        match cell.as_bytes() {
            [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => cell,
            _ => cell.trim(),
        }
    }

    /// A quick way to the number in a cell. `None` does not mean that it holds none.
    #[inline(always)]
    pub fn plain_number(&self, index: usize) -> Option<f64> {
        let span = self.spans.get(index)?;
        let word = self.text.as_bytes().get(span.start..)?.first_chunk()?;
        scan::plain_number(*word, span.len())
    }

    /// A cell of one to eight bytes as one number, which no other cell has. `None` does not mean
    /// that it is longer.
    #[inline(always)]
    pub fn short(&self, index: usize) -> Option<u64> {
        let span = self.spans.get(index)?;
        let word = self.text.as_bytes().get(span.start..)?.first_chunk()?;
        let spare = 8usize.checked_sub(span.len()).filter(|&spare| spare < 8)?;
        Some(u64::from_le_bytes(*word) << (8 * spare)).filter(|_| word[0] != 0)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Takes the cells of `row`. Without a `delimiter`, spaces separate them.
    pub fn split(&mut self, row: &str, delimiter: Option<u8>, quoting: Quoting) -> Quotes {
        self.clear();
        match delimiter {
            Some(delimiter)
                if quoting == Quoting::Csv && memchr::memchr(b'"', row.as_bytes()).is_none() =>
            {
                self.text.push_str(row);
                // So the last bytes are in a whole word too.
                self.text.push_str("\0\0\0\0\0\0\0\0");
                let mut start = 0;
                scan::find_all(delimiter, self.text.as_bytes(), |end| {
                    self.spans.push(start..end);
                    start = end + 1;
                });
                self.spans.push(start..row.len());
                Quotes::Sound
            }
            _ => self.split_quoted(row, delimiter.map(char::from), quoting),
        }
    }

    fn split_quoted(
        &mut self,
        mut rest: &str,
        delimiter: Option<char>,
        quoting: Quoting,
    ) -> Quotes {
        let mut quotes = Quotes::Sound;
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() && Some(c) != delimiter);
            if rest.is_empty() && delimiter.is_none() {
                return quotes;
            }
            let start = self.text.len();
            let is_quoted =
                rest.starts_with('"') || quoting == Quoting::Arff && rest.starts_with('\'');
            if is_quoted {
                match self.unquote(rest, quoting) {
                    Some(after) => rest = after,
                    None => (rest, quotes) = ("", Quotes::Open),
                }
            }
            let parts = match delimiter {
                Some(delimiter) => rest.split_once(delimiter),
                None => rest.split_once(char::is_whitespace),
            };
            let tail = parts.map_or(rest, |(tail, _)| tail);
            if is_quoted && !tail.trim().is_empty() {
                quotes = Quotes::Ragged;
            }
            self.text.push_str(tail);
            self.spans.push(start..self.text.len());
            match parts {
                Some((_, after)) => rest = after,
                None => return quotes,
            }
        }
    }

    /// Takes the quotation that `text` starts with, and returns what follows it, if it ends.
    fn unquote<'a>(&mut self, text: &'a str, quoting: Quoting) -> Option<&'a str> {
        let (quote, mut rest) = (text.as_bytes()[0], &text[1..]);
        let escape = match quoting {
            Quoting::Csv => quote,
            Quoting::Arff => b'\\',
        };
        while let Some(at) = memchr::memchr2(quote, escape, rest.as_bytes()) {
            self.text.push_str(&rest[..at]);
            let mut after = rest[at + 1..].chars();
            match after.next() {
                Some(next) if rest.as_bytes()[at] != quote || next == char::from(quote) => {
                    self.text.push(next);
                    rest = after.as_str();
                }
                _ => return Some(&rest[at + 1..]),
            }
        }
        self.text.push_str(rest);
        None
    }
}
