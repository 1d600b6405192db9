//! Finds the titles of a table's columns, and the row at which its data begins.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::path::Path;

use super::value::{Spelling, Value, boolean};
use crate::error::{Error, InFile, Result};
use crate::io::records::{Record, Records};
use crate::io::text::{Cells, listed};
use crate::io::usage::Usage;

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
}

impl Heading {
    /// The declared titles, or else those that the first rows show. `has_header` is `data.header`,
    /// and a row with all the `known` titles is sure to be the header.
    pub fn of(
        path: &Path,
        records: &mut Records,
        spelling: &Spelling,
        has_header: Option<bool>,
        known: &[&str],
    ) -> Result<Self> {
        if let Some(titles) = records.titles.take() {
            return Ok(Self::titled(titles, 0));
        }
        records.notes.usage.insert(Usage::Header);
        let (name, unit) = (path.display(), records.unit);
        let (finder, preview) = (Finder { spelling, known }, preview(records)?);
        let (captions, rows) = preview.split_at(finder.captions(&preview));
        let Some(((first, top), below)) = rows.split_first() else {
            return Err("holds no rows of a table; check the path").in_file(path);
        };
        let mut skipped: Vec<usize> = captions.iter().map(|(number, _)| *number).collect();
        let heading = match has_header.or_else(|| finder.is_header(top, below)) {
            Some(true) => finder.header(rows, &mut skipped),
            Some(false) => Self {
                titles: Vec::new(),
                // The first row may end in missing cells.
                width: top.len().min(widest(rows)),
                first: *first,
            },
            None => {
                return Err(Error::input(format!(
                    "{name}, {unit} {first}: the first row may be titles or data; correct it, or \
                     set data.header to true or false"
                )));
            }
        };
        if !skipped.is_empty() {
            let fact = format!(
                "text above the data is skipped, at {unit} {}",
                listed(skipped)
            );
            records.notes.tell(name, fact);
        }
        Ok(heading)
    }

    fn titled(titles: Vec<String>, first: usize) -> Self {
        Self {
            width: titles.len(),
            titles,
            first,
        }
    }
}

fn widest(rows: &[Numbered]) -> usize {
    rows.iter().map(|(_, row)| row.used()).max().unwrap_or(0)
}

fn preview(records: &Records) -> Result<Vec<Numbered>> {
    let (mut rows, mut cells) = (Vec::new(), 0);
    (records.each)(&mut |_| true, &mut |number, record| {
        if let Record::Row(row) = record {
            cells += row.len();
            rows.push((number, row.clone()));
        }
        match rows.len() == PREVIEW_ROWS || rows.len() > 3 && cells > PREVIEW_CELLS {
            true => Ok(ControlFlow::Break(())),
            false => Ok(ControlFlow::Continue(())),
        }
    })?;
    Ok(rows)
}

struct Finder<'a> {
    spelling: &'a Spelling,
    known: &'a [&'a str],
}

impl Finder<'_> {
    /// The heading of `rows` that start with a header. If there are two, one is `skipped`.
    fn header(&self, rows: &[Numbered], skipped: &mut Vec<usize>) -> Heading {
        let (mut last, mut top, mut below) = (rows[0].0, &rows[0].1, &rows[1..]);
        // A second row of words gives units, or the titles under a row of codes or groups.
        if let [(second, next), rest @ ..] = below
            && self.is_second_header(next, rest)
        {
            let is_better = next.used() >= top.used() && are_distinct(next) && !self.is_known(top);
            skipped.push(if is_better { last } else { *second });
            (last, top, below) = (*second, if is_better { next } else { top }, rest);
        }
        // R writes no title above the row names.
        let has_row_names = below.first().is_some_and(|(_, row)| {
            row.len() == top.len() + 1 && row.used() > top.len() && row.get(0).parse() == Ok(1)
        });
        let mut titles = vec![String::new(); has_row_names.into()];
        titles.extend(top.iter().take(top.used()).map(str::to_owned));
        Heading::titled(titles, last + 1)
    }

    /// How many rows at the top say something about the table: those of one cell of text, and
    /// any that are much shorter than a header below them.
    fn captions(&self, rows: &[Numbered]) -> usize {
        let widest = widest(rows);
        let is_text = |row: &Cells| row.get(0).contains(char::is_alphabetic);
        let is_lone = |(_, row): &&Numbered| row.used() == 1 && is_text(row) && !self.is_known(row);
        let filled = |row: &Cells| row.iter().filter(|cell| !cell.is_empty()).count();
        let is_short = |(_, row): &&Numbered| 2 * filled(row) <= widest;
        let short = rows.iter().take_while(is_short).count();
        match rows.get(short..) {
            Some([(_, row), below @ ..]) if short > 0 && self.is_second_header(row, below) => short,
            _ => rows.iter().take_while(is_lone).count(),
        }
    }

    fn is_known(&self, row: &Cells) -> bool {
        let has = |title: &&str| row.iter().any(|cell| cell == *title);
        !self.known.is_empty() && self.known.iter().all(has)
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
