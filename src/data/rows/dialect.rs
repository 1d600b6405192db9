//! How a file writes its table, and what each of its lines therefore is.

use super::heading::Heading;
use super::number::Written;
use super::preview::Numbered;
use super::spelling::Spelling;
use super::value::Value;
use crate::io::records::Record;
use crate::io::text::{Cells, counted};

pub(in crate::data) struct Dialect {
    pub(super) heading: Heading,
    pub(super) width: usize,
    /// The cells in the first row, which exceed the width if the last columns are empty.
    pub(super) cells: usize,
    /// Whether a line that starts with `#` or `%` is a row, if it has the cells of one.
    pub(super) has_marked_rows: bool,
    pub(super) is_grid: bool,
    pub(super) spellings: Vec<Spelling>,
    /// That of each spelling, where it is quick to reach.
    pub(super) is_plain: Vec<bool>,
}

/// What a record below the heading is.
pub(super) enum Line<'a> {
    Data(&'a Cells),
    Comment,
    /// A row of the heading again, as in files that were joined.
    Repeat,
    /// A few words in the place of a row, such as a footnote.
    Note,
    Fault(String),
}

impl Dialect {
    /// Makes the empty columns at the right part of the table.
    pub(super) fn widen(&mut self) {
        self.width = self.cells;
        self.spellings.resize(self.cells, Spelling::default());
        self.is_plain.resize(self.cells, true);
    }

    #[inline]
    pub(super) fn classify<'a>(&self, record: Record<'a>) -> Line<'a> {
        let fits = |cells: &Cells| {
            let is_spare = || self.is_grid || cells.used() <= self.width;
            cells.len() == self.width || cells.len() > self.width && is_spare()
        };
        let (cells, is_marked) = match record {
            Record::Row(cells) => (cells, false),
            Record::Marked(cells) => (cells, true),
            Record::Fault(problem) => return Line::Fault(problem),
        };
        if cells.plain_number(0).is_none() {
            let is_same = |(_, row): &Numbered| {
                let mut columns = 0..row.len().max(cells.len());
                columns.all(|column| row.get(column) == cells.get(column))
            };
            if self.heading.rows.iter().any(is_same) {
                return Line::Repeat;
            }
            if is_marked && !(self.has_marked_rows && fits(cells)) {
                return Line::Comment;
            }
            let is_numeric = self.spellings.first().is_some_and(|it| it.is_numeric);
            if (is_numeric || !fits(cells)) && self.is_note(cells) {
                return Line::Note;
            }
        }
        if fits(cells) {
            return Line::Data(cells);
        }
        let count = counted(cells.used().max(cells.len().min(self.width)), "cell");
        Line::Fault(format!(
            "has {count} where the first row has {}; give every row the same columns",
            self.width
        ))
    }

    /// Whether the row is a few words at its left. One such as `n.d.,,yes` is data, as its words stand
    /// apart, and so is one with another delimiter.
    fn is_note(&self, cells: &Cells) -> bool {
        let is_text = |cell: &str| {
            let parts = cell.split([';', '\t', '|', ',', ' ']);
            let numbers = parts.clone().filter(|it| Written::of(it).is_some()).count();
            let is_row = parts.count() >= self.width && numbers > 1;
            !is_row
                && matches!(self.spellings[0].value(cell), Value::Word(_))
                && Written::of(cell).is_none()
        };
        self.width > 1
            && (1..=self.width / 2).contains(&cells.used())
            && cells.iter().take(cells.used()).all(is_text)
    }
}
