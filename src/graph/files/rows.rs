//! The rows of an edge list or a matrix, split into cells.

use std::borrow::Cow;

use crate::io::text::cells::{self, Delimiter};

pub(super) struct Rows<'a> {
    pub delimiter: Delimiter,
    pub rows: Vec<Row<'a>>,
}

pub(super) struct Row<'a> {
    pub line: usize,
    pub cells: Vec<Cow<'a, str>>,
    /// What NetworkX writes after an edge, from the opening brace on.
    pub attributes: Option<&'a str>,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str) -> Self {
        let lines = cells::content_lines(text);
        // The last row decides, because the first may be a title or a node count.
        let last = lines.clone().last();
        let delimiter = last.map_or(Delimiter::Spaces, |(_, line)| {
            Delimiter::of(dissect(line).0)
        });
        let rows = lines.map(|(line, text)| {
            let (text, attributes) = dissect(text);
            Row {
                line,
                cells: split_tuples(text).unwrap_or_else(|| split(text, delimiter)),
                attributes,
            }
        });
        let rows = rows.filter(|row| !row.cells.is_empty()).collect();
        Self { delimiter, rows }
    }
}

/// The first two cells of each row, which in an edge list are nodes.
pub(super) fn ends<'a>(rows: &'a [Row]) -> impl Iterator<Item = &'a str> + Clone {
    let cells = rows.iter().flat_map(|row| row.cells.iter().take(2));
    cells.map(Cow::as_ref)
}

/// The rows after any titles, which are rows with one cell of text.
pub(super) fn after_titles<'a>(rows: &'a [Row<'a>]) -> &'a [Row<'a>] {
    let is_title = |row: &&Row| matches!(&row.cells[..], [only] if cells::number(only).is_err());
    &rows[rows.iter().take_while(is_title).count()..]
}

/// The cells' text and the attributes, without a comment. A `#` inside a name is part of it.
fn dissect(line: &str) -> (&str, Option<&str>) {
    let last_brace = line.rfind('}');
    let mut in_quotes = false;
    let mut previous = ' ';
    for (at, character) in line.char_indices() {
        match character {
            '{' if last_brace > Some(at)
                && (previous.is_whitespace() || ",;|\"".contains(previous)) =>
            {
                let cells = &line[..at];
                return (cells.strip_suffix('"').unwrap_or(cells), Some(&line[at..]));
            }
            '#' if !in_quotes && (previous.is_whitespace() || follows_number(&line[..at])) => {
                return (&line[..at], None);
            }
            '"' => in_quotes = !in_quotes,
            _ => {}
        }
        previous = character;
    }
    (line, None)
}

fn follows_number(text: &str) -> bool {
    let cell = text.rsplit([' ', '\t', ',', ';']).next();
    cell.is_some_and(|cell| cell.len() < 32 && cell.parse::<f64>().is_ok())
}

/// NetworkX names the nodes of a lattice by tuples, as in `(0, 0) (0, 1)`, without quotes.
fn split_tuples(text: &str) -> Option<Vec<Cow<'_, str>>> {
    let is_delimiter = |character: char| character.is_whitespace() || ",;".contains(character);
    let mut rest = text;
    let mut cells = Vec::new();
    for _ in 0..2 {
        rest = Some(rest.trim_start_matches(is_delimiter)).filter(|rest| rest.starts_with('('))?;
        let (tuple, after) = rest.split_at(rest.find(')')? + 1);
        cells.push(tuple.into());
        rest = after;
    }
    let others = rest.split(is_delimiter).filter(|cell| !cell.is_empty());
    cells.extend(others.map(Cow::from));
    Some(cells)
}

fn split(text: &str, delimiter: Delimiter) -> Vec<Cow<'_, str>> {
    // Typed files mix tabs and spaces, and line their columns up with several of either.
    let is_number = |cell| cells::number(cell).is_ok();
    let is_spaced = || !text.contains('\t') || text.split_whitespace().all(is_number);
    let mut cells = match delimiter {
        Delimiter::Byte(b'\t') if is_spaced() => Delimiter::Spaces.split(text),
        _ => delimiter.split(text),
    };
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}
