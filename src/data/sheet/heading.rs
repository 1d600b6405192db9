//! Finds the titles of a table's columns, and the row at which its data begins.

use std::collections::HashSet;
use std::ops::ControlFlow;

use super::value::{Spelling, Value, boolean};
use crate::error::Result;
use crate::io::records::{Record, Records};
use crate::io::text::Cells;

/// How much is looked at.
const PREVIEW_ROWS: usize = 100;
const PREVIEW_CELLS: usize = 1 << 20;

/// A row with its number.
type Numbered = (usize, Cells);

pub(super) struct Heading {
    /// Empty without a header.
    pub titles: Vec<String>,
    pub width: usize,
    /// The number of the first row of data, or less.
    pub first: usize,
    /// The numbers of the rows above it that are neither data nor the titles.
    pub skipped: Vec<usize>,
}

pub(super) fn preview(records: &Records) -> Result<Vec<Numbered>> {
    let (mut rows, mut cells) = (Vec::new(), 0);
    (records.each)(&mut |_| true, &mut |number, record| {
        if let Record::Row(row) = record {
            cells += row.len();
            rows.push((number, row.clone()));
        }
        let is_enough = rows.len() == PREVIEW_ROWS || rows.len() > 3 && cells > PREVIEW_CELLS;
        Ok(if is_enough {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    Ok(rows)
}

pub(super) struct Finder<'a> {
    pub spelling: &'a Spelling,
    /// `data.header`.
    pub has_header: Option<bool>,
    /// Titles that show a row to be the header.
    pub known: &'a [&'a str],
}

impl Finder<'_> {
    /// It gives nothing for a file without rows, and the number of a row that leaves it in doubt.
    pub fn find(&self, rows: &[Numbered]) -> Result<Option<Heading>, usize> {
        let (captions, rows) = rows.split_at(self.captions(rows));
        let Some(((first, top), below)) = rows.split_first() else {
            return Ok(None);
        };
        let mut heading = Heading {
            titles: Vec::new(),
            // The first row may end in missing cells.
            width: top
                .len()
                .min(rows.iter().map(|(_, row)| row.used()).max().unwrap_or(0)),
            first: *first,
            skipped: captions.iter().map(|(number, _)| *number).collect(),
        };
        if !self
            .has_header
            .or_else(|| self.is_header(top, below))
            .ok_or(*first)?
        {
            return Ok(Some(heading));
        }
        let (mut top, mut below) = (top, below);
        // A second row of words gives units, or the titles under a row of codes or groups.
        if let [(second, next), rest @ ..] = below
            && self.is_second_header(next, rest)
        {
            let is_better = next.used() >= top.used() && are_distinct(next) && !self.is_known(top);
            heading
                .skipped
                .push(if is_better { *first } else { *second });
            (top, below, heading.first) = (if is_better { next } else { top }, rest, *second);
        }
        // R writes no title above the row names.
        let has_row_names = below.first().is_some_and(|(_, row)| {
            row.len() == top.len() + 1 && row.used() > top.len() && row.get(0).parse() == Ok(1)
        });
        let titles = has_row_names
            .then_some("")
            .into_iter()
            .chain(top.iter().take(top.used()));
        heading.titles = titles.map(str::to_owned).collect();
        (heading.width, heading.first) = (heading.titles.len(), heading.first + 1);
        Ok(Some(heading))
    }

    /// How many rows at the top say something about the table: those of one cell of text, and
    /// any that are much shorter than a header below them.
    fn captions(&self, rows: &[Numbered]) -> usize {
        let widest = rows.iter().map(|(_, row)| row.used()).max().unwrap_or(0);
        let is_text = |row: &Cells| row.get(0).contains(char::is_alphabetic);
        let is_lone = |(_, row): &&Numbered| row.used() == 1 && is_text(row) && !self.is_known(row);
        let filled = |row: &Cells| row.iter().filter(|cell| !cell.is_empty()).count();
        let short = rows
            .iter()
            .take_while(|(_, row)| 2 * filled(row) <= widest)
            .count();
        match rows.get(short..) {
            Some([(_, row), below @ ..]) if short > 0 && self.is_second_header(row, below) => short,
            _ => rows.iter().take_while(is_lone).count(),
        }
    }

    fn is_known(&self, row: &Cells) -> bool {
        !self.known.is_empty()
            && self
                .known
                .iter()
                .all(|title| row.iter().any(|cell| cell == *title))
    }

    fn is_value(&self, cell: &str) -> bool {
        match self.spelling.of_text(cell) {
            Value::Number(_) => true,
            Value::Word(word) => boolean(word).is_some() || word.parse::<f64>().is_ok(),
            Value::Missing => false,
        }
    }

    /// The columns in which `row` has a word that does not recur, above a number.
    fn titled_columns(&self, row: &Cells, below: &[Numbered]) -> usize {
        let is_titled = |&(column, cell): &(usize, &str)| {
            let is_word =
                matches!(self.spelling.of_text(cell), Value::Word(_)) && !self.is_value(cell);
            let mut cells = below.iter().map(|(_, row)| row.get(column));
            let next = cells
                .clone()
                .find(|cell| self.spelling.of_text(cell) != Value::Missing);
            is_word
                && cell.contains(char::is_alphabetic)
                && next.is_some_and(|cell| self.is_value(cell))
                && cells.clone().filter(|cell| self.is_value(cell)).count() * 2 > below.len()
                && !cells.any(|other| other == cell)
        };
        row.iter().enumerate().filter(is_titled).count()
    }

    fn is_second_header(&self, row: &Cells, below: &[Numbered]) -> bool {
        !row.iter().any(|cell| self.is_value(cell)) && self.titled_columns(row, below) > 1
    }

    /// A header has no numbers but pandas' titles 0, 1, 2, ..., and those alone may as well be data.
    fn is_header(&self, top: &Cells, below: &[Numbered]) -> Option<bool> {
        let values: Vec<&str> = top.iter().filter(|cell| self.is_value(cell)).collect();
        let counts =
            values.len() > 2 && (0..).zip(&values).all(|(at, cell)| cell.parse() == Ok(at));
        let has_title = self.titled_columns(top, below) > 0;
        let recurs = |&(column, cell): &(usize, &str)| {
            !cell.is_empty() && below.iter().any(|(_, row)| row.get(column) == cell)
        };
        match (counts, has_title) {
            _ if self.is_known(top) => Some(true),
            (_, true) if values.is_empty() => Some(true),
            // Categories recur in their columns, and titles do not.
            _ if values.is_empty() => {
                Some(2 * top.iter().enumerate().filter(recurs).count() < top.used())
            }
            (true, _) if has_title || top.get(0).is_empty() => Some(true),
            (false, false) => Some(false),
            _ => None,
        }
    }
}

fn are_distinct(row: &Cells) -> bool {
    let mut seen = HashSet::new();
    row.iter()
        .take(row.used())
        .all(|cell| !cell.is_empty() && seen.insert(cell))
}
