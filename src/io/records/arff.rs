//! Weka's ARFF, as OpenML serves it: attributes, and then dense or sparse rows.

use std::path::Path;

use encoding_rs::Encoding;

use super::{Declared, Record, Records, Visit, Wants, is_code, notes_on_encoding};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::{Cells, Lines, Quotes, Quoting, cells, quoted};

#[derive(Default)]
struct Arff {
    /// The line of `@data`.
    data_line: usize,
    /// What a sparse row means by leaving out each column: 0, or the first category.
    defaults: Vec<String>,
    admits_weights: bool,
}

fn is_blank(line: &str) -> bool {
    line.trim().is_empty() || line.trim_start().starts_with('%')
}

/// What follows the `keyword` that the line starts with.
fn after<'a>(line: &'a str, keyword: &str) -> Option<&'a str> {
    let (start, rest) = line.trim().split_at_checked(keyword.len())?;
    let is_separator = |next: char| next.is_whitespace() || "'\"".contains(next);
    let ends = rest.is_empty() || rest.starts_with(is_separator);
    (ends && start.eq_ignore_ascii_case(keyword)).then(|| rest.trim_start())
}

pub(super) fn recognises(path: &Path) -> Result<bool> {
    let mut lines = Lines::open(path)?;
    while let Some((_, line)) = lines.next_line()? {
        if !is_blank(line) {
            return Ok(after(line, "@relation").is_some());
        }
    }
    Ok(false)
}

/// The places in `text` of the `mark`, unless it stands in quotes.
fn unquoted(text: &str, mark: char) -> impl Iterator<Item = usize> {
    let (mut quote, mut is_escaped, mut starts_word) = (None, false, true);
    text.char_indices().filter_map(move |(at, character)| {
        let is_found = quote.is_none() && character == mark;
        match (quote, character) {
            (Some(_), _) if is_escaped => is_escaped = false,
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            (None, '\'' | '"') if starts_word => quote = Some(character),
            _ => {}
        }
        starts_word = character.is_whitespace() || ",{".contains(character);
        is_found.then_some(at)
    })
}

/// The line without a comment at its end. A `%` that ends a word is part of it.
fn content(line: &str) -> &str {
    let is_apart = |&at: &usize| {
        line[..at].ends_with([' ', '\t', '}', '\'', '"'])
            || line[at + 1..].starts_with(char::is_alphabetic)
    };
    let comment = (line.contains('%')).then(|| unquoted(line, '%').find(is_apart));
    line[..comment.flatten().unwrap_or(line.len())].trim()
}

/// Commas separate the values, or else spaces do.
fn split_values(text: &str, cells: &mut Cells) -> Quotes {
    let delimiter = unquoted(text, ',').next().map(|_| b',');
    cells.split(text, delimiter, Quoting::Arff)
}

/// The name and the type.
fn attribute(text: &str) -> Option<(String, &str)> {
    let ends = [' ', '\t', '{'].map(|mark| unquoted(text, mark).next());
    let (name, kind) = text.split_at(ends.into_iter().flatten().min()?);
    let mut cells = Cells::default();
    cells.split(name, None, Quoting::Arff);
    Some((cells.get(0).to_owned(), kind.trim())).filter(|_| after(kind, "relational").is_none())
}

/// Reads the attributes.
pub(super) fn open(
    path: &Path,
    legacy: Option<&'static Encoding>,
    admits_weights: bool,
) -> Result<Records> {
    let (mut lines, mut values) = (Lines::open_as(path, legacy)?, Cells::default());
    let (mut arff, mut titles, mut declared) = (Arff::default(), Vec::new(), Declared::default());
    while let Some((number, line)) = lines.next_line()? {
        if is_blank(line) || after(line, "@relation").is_some() {
            continue;
        }
        if after(content(line), "@data").is_some() {
            (arff.data_line, arff.admits_weights) = (number, admits_weights);
            let path = path.to_owned();
            let each = move |wants: Wants, visit: Visit| arff.each(&path, legacy, wants, visit);
            return Ok(Records {
                titles: Some(titles),
                declared,
                ..Records::new("line", each)
            });
        }
        let Some((name, kind)) = after(content(line), "@attribute").and_then(attribute) else {
            let problem = "expected `@attribute NAME TYPE` of a plain type, or `@data`";
            return Err(Error::at_line(path, number, problem));
        };
        let list = kind.strip_prefix('{').unwrap_or("").rsplit_once('}');
        split_values(list.map_or("0", |(list, _)| list), &mut values);
        let column = titles.len();
        declared.categories.extend(list.map(|_| column));
        let order = || Vec::from_iter(values.iter().map(str::to_owned));
        declared.orders.extend(list.map(|_| (column, order())));
        (declared.coded).extend(values.iter().any(is_code).then_some(column));
        declared.dates.extend(after(kind, "date").map(|_| column));
        titles.push(name);
        arff.defaults.push(values.get(0).to_owned());
    }
    Err("has no `@data`; the file may be cut short").in_file(path)
}

/// A row without its weight, as in `1,yes,{2}`, and that weight.
fn without_weight(row: &str) -> (&str, f64) {
    let parts = row.strip_suffix('}').and_then(|row| row.rsplit_once('{'));
    let weighted = parts.and_then(|(rest, weight)| {
        let rest = rest.trim_end();
        let weight = cells::number(weight.trim()).ok()?;
        Some((rest.strip_suffix(',').unwrap_or(rest).trim_end(), weight))
    });
    weighted.unwrap_or((row, 1.0))
}

impl Arff {
    fn each(
        &self,
        path: &Path,
        legacy: Option<&'static Encoding>,
        wants: Wants,
        visit: Visit,
    ) -> Result<Notes> {
        let (mut lines, mut cells) = (Lines::open_as(path, legacy)?, Cells::default());
        while let Some((number, line)) = lines.next_line()? {
            if number > self.data_line && !is_blank(line) && wants(number) {
                let (row, weight) = without_weight(content(line));
                if weight != 1.0 && !self.admits_weights {
                    let problem = format!(
                        "the row has the weight {weight}, but dppsp counts each row once; write a \
                         row as often as it counts, or remove the weights"
                    );
                    return Err(Error::at_line(path, number, problem));
                }
                let split = self.split(row, &mut cells);
                cells.take_all_as_stored();
                let record = match split {
                    Ok(()) => Record::Row(&cells),
                    Err(problem) => Record::Fault(problem),
                };
                if visit(number, record)?.is_break() {
                    break;
                }
            }
        }
        Ok(notes_on_encoding(path, &lines))
    }

    fn split(&self, row: &str, cells: &mut Cells) -> Result<(), String> {
        if let Some(entries) = row.strip_prefix('{') {
            let entries = entries.strip_suffix('}');
            return self.expand(entries.ok_or("a sparse row lacks its `}`; add it")?, cells);
        }
        match split_values(row, cells) {
            Quotes::Open => Err("a quote is not closed; close it".into()),
            _ => Ok(()),
        }
    }

    /// A sparse row has `index value` between its commas, with indices from 0.
    fn expand(&self, entries: &str, cells: &mut Cells) -> Result<(), String> {
        let (mut rest, mut value) = (entries.trim(), Cells::default());
        cells.clear();
        while !rest.is_empty() {
            let columns = cells.len()..self.defaults.len();
            let entry = sparse_entry(rest, &mut value).filter(|(index, _)| columns.contains(index));
            let (index, after) = entry.ok_or_else(|| {
                let (last, found) = (self.defaults.len().saturating_sub(1), quoted(rest));
                format!(
                    "expected `index value` with rising indices up to {last}, but found {found}"
                )
            })?;
            let skipped = &self.defaults[cells.len()..index];
            skipped.iter().for_each(|default| cells.push(default));
            cells.push(value.get(0));
            rest = after.trim_start();
        }
        let skipped = &self.defaults[cells.len()..];
        skipped.iter().for_each(|default| cells.push(default));
        Ok(())
    }
}

/// The index of the first entry, and the entries after it. Its value goes into `value`.
fn sparse_entry<'a>(entries: &'a str, value: &mut Cells) -> Option<(usize, &'a str)> {
    let (index, rest) = entries.split_once(char::is_whitespace)?;
    let end = unquoted(rest, ',').next().unwrap_or(rest.len());
    (value.split(&rest[..end], Some(b','), Quoting::Arff) != Quotes::Open).then_some(())?;
    Some((index.parse().ok()?, rest.get(end + 1..).unwrap_or("")))
}
