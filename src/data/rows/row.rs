//! One row of a table, read in its file's dialect.

use std::borrow::Cow;

use super::dialect::Dialect;
use super::spelling::is_none;
use super::value::Value;
use crate::data::labels::bare;
use crate::io::text::Cells;

#[derive(Clone, Copy)]
pub(in crate::data) struct Row<'a> {
    /// Of its line, or of its row in a file that is not text.
    pub number: usize,
    pub(super) content: Content<'a>,
    pub(super) dialect: &'a Dialect,
}

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Text(&'a Cells),
    Numbers(&'a [f64]),
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn value(self, column: usize) -> Value<'a> {
        match self.content {
            Content::Text(cells) => match cells.plain_number(column) {
                Some(number) if self.dialect.is_plain[column] => Value::Number(number),
                _ => self.dialect.spellings[column]
                    .value_of(cells.get(column), cells.is_stored(column)),
            },
            Content::Numbers(numbers) => self.dialect.spellings[column].of_number(numbers[column]),
        }
    }

    /// The cell as one of a column's categories, unless it is missing.
    #[inline]
    pub fn category(self, column: usize) -> Option<Cow<'a, str>> {
        match self.content {
            Content::Text(cells) => {
                self.dialect.spellings[column].category(cells.get(column), cells.is_stored(column))
            }
            Content::Numbers(_) => self.value(column).name(),
        }
    }

    /// See [`Cells::short`].
    #[inline(always)]
    pub fn short(self, column: usize) -> Option<u64> {
        match self.content {
            Content::Text(cells) => cells.short(column),
            Content::Numbers(_) => None,
        }
    }

    /// The cell as the file has it. That of an array is empty.
    #[inline]
    pub fn text(self, column: usize) -> &'a str {
        match self.content {
            Content::Text(cells) => bare(cells.get(column)),
            Content::Numbers(_) => "",
        }
    }

    /// The cell with no change to its spelling.
    pub fn verbatim(self, column: usize) -> Cow<'a, str> {
        match self.content {
            Content::Text(cells) => cells.get(column).into(),
            Content::Numbers(_) => self.value(column).name().unwrap_or_default(),
        }
    }

    /// Whether the cell is `None`, which is missing among numbers but a category among words.
    pub fn is_none(self, column: usize) -> bool {
        is_none(self.text(column))
    }

    /// The first column whose cell is not empty, in a file of text.
    #[inline]
    pub fn first_filled(self) -> Option<usize> {
        match self.content {
            Content::Text(cells) => (0..self.dialect.width).find(|&at| !cells.get(at).is_empty()),
            Content::Numbers(_) => None,
        }
    }
}
