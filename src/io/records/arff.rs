//! Weka's ARFF, as OpenML serves it: attributes, and then dense or sparse rows.

use std::path::Path;

use super::{Record, Records, Visit, Wants};
use crate::error::{Error, InFile, Result};
use crate::io::text::{Cells, Lines, Quotes, Quoting, cells, quoted};

struct Arff {
    /// The line of `@data`.
    data_line: usize,
    /// What a sparse row means by leaving out each column: 0, or the first category.
    defaults: Vec<String>,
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

/// The name and the type.
fn attribute(text: &str) -> Option<(&str, &str)> {
    let (name, kind) = match text.chars().next()? {
        quote @ ('\'' | '"') => text[1..].split_once(quote)?,
        _ => text.split_at(text.find(|c: char| c.is_whitespace() || c == '{')?),
    };
    Some((name, kind.trim())).filter(|(_, kind)| !kind.to_lowercase().starts_with("relational"))
}

/// Reads the attributes. A column is coded if its categories look like numbers other than 0 and 1.
pub(super) fn open(path: &Path) -> Result<Records> {
    let (mut lines, mut values) = (Lines::open(path)?, Cells::default());
    let (mut titles, mut coded, mut defaults) = (Vec::new(), Vec::new(), Vec::new());
    while let Some((data_line, line)) = lines.next_line()? {
        if after(line, "@data").is_some() {
            let (arff, path) = (
                Arff {
                    data_line,
                    defaults,
                },
                path.to_owned(),
            );
            let mut records =
                Records::new("line", move |wants, visit| arff.each(&path, wants, visit));
            (records.titles, records.coded) = (Some(titles), coded);
            return Ok(records);
        }
        if is_blank(line) || after(line, "@relation").is_some() {
            continue;
        }
        let Some((name, kind)) = after(line, "@attribute").and_then(attribute) else {
            let problem = "expected `@attribute NAME TYPE` of a plain type, or `@data`";
            return Err(Error::at_line(path, data_line, problem));
        };
        let list = kind.strip_prefix('{').unwrap_or("").rsplit_once('}');
        let list = list.map_or("0", |(list, _)| list);
        values.split(list, Some(b','), Quoting::Arff);
        let is_code = |value| cells::number(value).is_ok_and(|code| code != 0.0 && code != 1.0);
        coded.extend(values.iter().any(is_code).then_some(titles.len()));
        titles.push(name.to_owned());
        defaults.push(values.get(0).to_owned());
    }
    Err("has no `@data`; the file may be cut short").in_file(path)
}

impl Arff {
    fn each(&self, path: &Path, wants: Wants, visit: Visit) -> Result<()> {
        let (mut lines, mut cells) = (Lines::open(path)?, Cells::default());
        while let Some((number, line)) = lines.next_line()? {
            if number > self.data_line && !is_blank(line) && wants(number) {
                let record = match self.split(line.trim(), &mut cells) {
                    Ok(()) => Record::Row(&cells),
                    Err(problem) => Record::Fault(problem),
                };
                if visit(number, record)?.is_break() {
                    break;
                }
            }
        }
        Ok(())
    }

    fn split(&self, row: &str, cells: &mut Cells) -> Result<(), String> {
        if let Some(entries) = row.strip_prefix('{') {
            let entries = entries.strip_suffix('}');
            return self.expand(entries.ok_or("a sparse row lacks its `}`; add it")?, cells);
        }
        match cells.split(row, row.contains(',').then_some(b','), Quoting::Arff) {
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
    // The entry ends at the first comma outside quotes.
    let commas = rest.match_indices(',').map(|(end, _)| end);
    let is_whole =
        |&end: &usize| value.split(&rest[..end], Some(b','), Quoting::Arff) != Quotes::Open;
    let end = commas.chain([rest.len()]).find(is_whole)?;
    Some((index.parse().ok()?, rest.get(end + 1..).unwrap_or("")))
}
