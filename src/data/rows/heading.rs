//! Finds the titles of a table's columns, and the row at which its data begins.

use std::collections::HashSet;

use super::layout::is_label_title;
use super::number::Written;
use super::preview::{Numbered, Preview};
use super::spelling::Spelling;
use super::value::{Value, boolean};
use crate::io::text::Cells;

/// The most rows of words that may follow the first.
const MORE_HEADERS: usize = 3;

#[derive(Default)]
pub(super) struct Heading {
    /// Empty without a header.
    pub titles: Vec<String>,
    /// The number of the header.
    pub at: Option<usize>,
    pub width: usize,
    /// The number of the first row of data, or less.
    pub first: usize,
    /// The header and all other rows above the data.
    pub rows: Vec<Numbered>,
}

/// Why a table has no heading.
pub(super) enum Doubt {
    NoRows,
    /// The row with this number may be titles or data.
    Header(usize),
}

pub(super) struct Finder<'a> {
    /// One that knows only the words for a missing cell.
    pub spelling: &'a Spelling,
    /// Whether a row has the titles that are looked for, and so is sure to be the header.
    pub is_known: &'a dyn Fn(&Cells) -> bool,
}

impl Finder<'_> {
    /// `has_header` is what the settings say.
    pub fn find(&self, preview: &Preview, has_header: Option<bool>) -> Result<Heading, Doubt> {
        let (captions, rows) = preview.rows.split_at(self.captions(&preview.rows));
        let ((first, top), below) = rows.split_first().ok_or(Doubt::NoRows)?;
        let is_titled = self.is_header(top, below);
        let comment = preview.comments.iter().rfind(|(number, _)| number < first);
        let marked = comment.and_then(|comment| self.marked_header(comment, rows));
        let mut heading = match (has_header, is_titled, marked) {
            (None | Some(true), Some(false), Some(header)) => self.header(header, rows),
            (Some(true), ..) | (None, Some(true), _) => self.header(rows[0].clone(), below),
            (None, None, Some(header)) => self.header(header, rows),
            (None, None, _) => return Err(Doubt::Header(*first)),
            _ => Heading {
                // Each row may end in a delimiter.
                width: top.len().min(widest(rows)),
                first: *first,
                ..Heading::default()
            },
        };
        heading.rows.splice(..0, captions.iter().cloned());
        Ok(heading)
    }

    /// The `comment` above the `rows` as their header, if it has a title for each column.
    fn marked_header(&self, (number, comment): &Numbered, rows: &[Numbered]) -> Option<Numbered> {
        // Between spaces, NumPy's `#` is a cell of its own.
        let is_apart = comment.get(0).len() == 1 && comment.used() == widest(rows) + 1;
        let mut header = Cells::default();
        (comment.iter().skip(is_apart.into())).for_each(|cell| header.push(cell));
        let fits = header.used() == widest(rows) && header.used() > 1;
        (fits && self.is_header(&header, rows) == Some(true)).then_some((*number, header))
    }

    /// The heading that begins with the header at the `top`. More rows of words give units, or the
    /// titles under a row of codes or groups.
    fn header(&self, top: Numbered, mut below: &[Numbered]) -> Heading {
        let (mut at, mut titles) = (top.0, cells_of(&top.1));
        let mut rows = vec![top];
        while let [(number, next), rest @ ..] = below
            && rows.len() <= MORE_HEADERS
            && self.is_further_header(next, rest)
        {
            let has_gaps = next.used() > titles.len() || !are_distinct(&titles);
            let merged = Vec::from_iter((0..titles.len().max(next.used())).map(|column| {
                let above = titles.get(column).map_or("", String::as_str);
                let own = Some(next.get(column)).filter(|cell| !cell.is_empty());
                own.unwrap_or(above).to_owned()
            }));
            let (was_known, was_sure) = ((self.is_known)(&rows[0].1), self.is_sure(&rows[0].1));
            let is_better = are_distinct(&merged)
                && (has_gaps || are_codes(&titles) || self.is_sure(next) && !was_sure);
            if !was_known && (is_better || (self.is_known)(next)) {
                (at, titles) = (*number, merged);
            }
            rows.push((*number, next.clone()));
            below = rest;
        }
        // R and pandas write no title above the row names.
        let header = rows.iter().map(|(_, row)| row.len()).max().unwrap_or(0);
        let has_row_names = below.first().is_some_and(|(_, row)| {
            row.len() == header + 1
                && row.used() > header
                && matches!(row.get(0).parse(), Ok(0 | 1))
        });
        titles.splice(..0, has_row_names.then(String::new));
        Heading {
            width: titles.len(),
            titles,
            at: Some(at),
            first: rows[rows.len() - 1].0 + 1,
            rows,
        }
    }

    /// How many rows at the top say something about the table: those of one cell of text, and
    /// any above a header that are much shorter than the rows of data, or longer, or stand apart.
    fn captions(&self, rows: &[Numbered]) -> usize {
        let data = &rows[rows.len() / 2..];
        let widest = widest(rows).min(data.iter().map(|(_, row)| row.len()).max().unwrap_or(0));
        let is_text = |row: &Cells| row.get(0).contains(char::is_alphabetic);
        let is_lone =
            |(_, row): &&Numbered| row.used() == 1 && is_text(row) && !(self.is_known)(row);
        let is_odd = |&at: &usize| {
            let (number, row) = &rows[at];
            let is_apart = match &rows[at + 1..] {
                [(next, _), (then, _), ..] => next - number > then - next,
                _ => false,
            };
            let is_caption = row.used() > widest || is_apart && !self.is_sure(row);
            2 * row.filled() <= widest || is_caption
        };
        let odd = (0..rows.len()).take_while(is_odd).count();
        let is_header = |&at: &usize| match &rows[at..] {
            [(_, row), below @ ..] => self.is_further_header(row, below) && row.filled() > 1,
            [] => false,
        };
        let Some(header) = (1..=odd).rfind(is_header) else {
            return rows.iter().take_while(is_lone).count();
        };
        // Titles that span two rows stand in the upper one.
        let (above, row) = (&rows[header - 1].1, &rows[header].1);
        let fills = |column| row.get(column).is_empty() && !above.get(column).is_empty();
        header - usize::from(above.filled() > 1 && (1..widest).any(fills))
    }

    /// Whether the row names the label.
    fn is_sure(&self, row: &Cells) -> bool {
        (self.is_known)(row) || row.iter().any(is_label_title)
    }

    fn is_value(&self, cell: &str) -> bool {
        match self.spelling.value(cell) {
            Value::Number(_) => true,
            Value::Word(word) => {
                boolean(word).is_some()
                    || word.parse::<f64>().is_ok()
                    || Written::of(word).is_some()
            }
            Value::Missing => false,
        }
    }

    /// The columns in which `row` has a word that does not recur, above numbers.
    fn titled_columns(&self, row: &Cells, below: &[Numbered]) -> usize {
        let is_titled = |&(column, cell): &(usize, &str)| {
            let is_word =
                matches!(self.spelling.value(cell), Value::Word(_)) && !self.is_value(cell);
            let cells = below.iter().map(|(_, row)| row.get(column));
            is_word
                && cell.contains(|it: char| it.is_alphabetic() || "%$€£".contains(it))
                && cells.clone().filter(|cell| self.is_value(cell)).count() * 2 > below.len()
                && !recurs(cell, column, below, row)
        };
        row.iter().enumerate().filter(is_titled).count()
    }

    /// A row of data with one word among its numbers shows itself by its other cells.
    fn is_further_header(&self, row: &Cells, below: &[Numbered]) -> bool {
        let is_common = |(column, cell): (usize, &str)| {
            matches!(self.spelling.value(cell), Value::Word(_)) && recurs(cell, column, below, row)
        };
        let has_value = |but: &str| row.iter().any(|cell| self.is_value(cell) && cell != but);
        // 1 is the unit of a ratio.
        !has_value("1")
            && match self.titled_columns(row, below) {
                0 => false,
                2.. if !has_value("") => true,
                1 if has_value("") => false,
                _ => !row.iter().enumerate().any(is_common),
            }
    }

    /// A header has no numbers but years, or pandas' titles 0, 1, 2, ..., and those alone may as
    /// well be data.
    fn is_header(&self, top: &Cells, below: &[Numbered]) -> Option<bool> {
        let values: Vec<&str> = top.iter().filter(|cell| self.is_value(cell)).collect();
        let counts =
            values.len() > 2 && (0..).zip(&values).all(|(at, cell)| cell.parse() == Ok(at));
        let is_year = |cell: &&str| matches!(cell.parse(), Ok(1900..2100));
        let has_title = self.titled_columns(top, below) > 0;
        let is_common = |&(column, cell): &(usize, &str)| recurs(cell, column, below, top);
        match (counts, has_title) {
            _ if (self.is_known)(top) => Some(true),
            (_, true) if values.iter().all(is_year) || top.iter().any(is_label_title) => Some(true),
            // Categories recur in their columns, and titles do not.
            _ if values.is_empty() => {
                Some(2 * top.iter().enumerate().filter(is_common).count() < top.used())
            }
            (true, _) if has_title || top.get(0).is_empty() => Some(true),
            (false, false) => Some(false),
            _ => None,
        }
    }
}

/// Whether the `cell` of the row `own` stands in its `column` again, other than in a copy of that
/// row with no numbers, as joined files repeat their header.
fn recurs(cell: &str, column: usize, below: &[Numbered], own: &Cells) -> bool {
    let is_repeat = |row: &Cells| row.iter().eq(own.iter());
    let has_cell = |(_, row): &Numbered| row.get(column) == cell && !is_repeat(row);
    !cell.is_empty() && below.iter().any(has_cell)
}

fn widest(rows: &[Numbered]) -> usize {
    rows.iter().map(|(_, row)| row.used()).max().unwrap_or(0)
}

fn cells_of(row: &Cells) -> Vec<String> {
    row.iter().take(row.used()).map(str::to_owned).collect()
}

/// Row numbers may have no title.
fn are_distinct(titles: &[String]) -> bool {
    let mut seen = HashSet::new();
    let is_new = |(column, title): (usize, _)| {
        (column == 0 || !String::is_empty(title)) && seen.insert(title)
    };
    titles.iter().enumerate().all(is_new)
}

/// Whether most are such as X1, X2 and X3.
fn are_codes(titles: &[String]) -> bool {
    let is_code = |title: &&String| {
        let stem = title.trim_end_matches(|it: char| it.is_ascii_digit());
        stem.len() == 1 && title.len() > 1
    };
    2 * titles.iter().filter(is_code).count() > titles.len()
}
