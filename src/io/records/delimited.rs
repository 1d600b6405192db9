//! CSV and its kin: cells between commas, semicolons, tabs, bars or spaces.

use std::collections::HashMap;
use std::path::Path;

use encoding_rs::Encoding;

use super::{Record, Records, Visit, Wants, notes_on_encoding};
use crate::error::Result;
use crate::io::foreign;
use crate::io::text::cells::{self, Delimiter};
use crate::io::text::{Cells, Lines, Quotes, Quoting};

/// How much is looked at to find the delimiter.
const PREVIEW_LINES: usize = 100;
const PREVIEW_BYTES: usize = 1 << 22;
/// A quotation that runs over more lines has lost its closing quote.
const LONGEST_QUOTATION: usize = 1000;
const TAB: Delimiter = Delimiter::Byte(b'\t');

pub(super) fn open(path: &Path, legacy: Option<&'static Encoding>) -> Result<Records> {
    let (delimiter, path) = (delimiter(path, legacy)?, path.to_owned());
    let records = Records::new("line", move |wants, visit| {
        let mut lines = Lines::open_as(&path, legacy)?;
        each(&mut lines, delimiter, wants, visit)?;
        Ok(notes_on_encoding(&path, &lines))
    });
    Ok(Records {
        delimiter: Some(delimiter),
        ..records
    })
}

/// The delimiter that gives most of the first lines the same number of cells. Among equals the comma
/// comes late, as it may be a decimal mark.
fn delimiter(path: &Path, legacy: Option<&'static Encoding>) -> Result<Delimiter> {
    let (mut lines, mut bytes) = (Lines::open_as(path, legacy)?, 0);
    let (mut preview, mut marked) = (Vec::new(), Vec::new());
    while preview.len() < PREVIEW_LINES
        && bytes < PREVIEW_BYTES
        && let Some((_, line)) = lines.next_line()?
    {
        bytes += line.len();
        if cells::is_comment(line) {
            marked.push(line.to_owned());
        } else if !cells::is_filler(line) {
            preview.push(line.to_owned());
        }
    }
    foreign::refuse_as_table(path, preview.first().map_or("", String::as_str))?;
    if preview.is_empty() {
        preview = marked;
    }
    let marks = [b',', b'|', b'\t', b';'].map(Delimiter::Byte);
    let marks = marks.map(|mark| (agreeing(&preview, mark), mark));
    let best = marks.into_iter().max_by_key(|&(lines, _)| lines);
    // Text has spaces too, so they count only if no mark is common.
    let common = best.filter(|&(lines, _)| 2 * lines > agreeing(&preview, Delimiter::Spaces));
    Ok(match common {
        Some((_, mark)) if mark != TAB || !mixes_tabs_and_spaces(&preview) => mark,
        _ => Delimiter::Spaces,
    })
}

/// The most `lines` that have the same number of cells, which must be several.
fn agreeing(lines: &[String], delimiter: Delimiter) -> usize {
    let (mut cells, mut lines_by_width) = (Cells::default(), HashMap::new());
    for line in lines {
        cells.split(line, delimiter.byte(), Quoting::Csv);
        *lines_by_width.entry(cells.len()).or_insert(0) += usize::from(cells.len() > 1);
    }
    lines_by_width.into_values().max().unwrap_or(0)
}

/// Whether spaces part the table's lines more evenly than tabs alone do, or as evenly and between
/// numbers.
fn mixes_tabs_and_spaces(lines: &[String]) -> bool {
    let is_number = |cell: &str| cells::number(cell).is_ok();
    // A caption above the titles has spaces in any case.
    let first = lines
        .iter()
        .position(|line| line.contains('\t'))
        .unwrap_or(0);
    let is_data = lines[first].split_whitespace().any(is_number);
    let table = &lines[first.saturating_sub(is_data.into())..];
    // Three digits after a space may be thousands.
    let is_apart = |word: &str| is_number(word) && word.split('.').next().map(str::len) != Some(3);
    let has_numbers = |cell: &str| {
        let mut words = cell.split_whitespace();
        words.next().is_some_and(is_number) && words.any(is_apart)
    };
    let joins_numbers = table.iter().any(|line| line.split('\t').any(has_numbers));
    agreeing(table, Delimiter::Spaces) + usize::from(joins_numbers) > agreeing(table, TAB)
}

fn each(lines: &mut Lines, delimiter: Delimiter, wants: Wants, visit: Visit) -> Result<()> {
    let mut cells = Cells::default();
    while let Some((number, line)) = lines.next_line()? {
        let is_wanted = wants(number);
        let is_filler = cells::is_filler(line);
        let record = if is_filler && cells::is_comment(line) {
            cells.split(line, delimiter.byte(), Quoting::Csv);
            Record::Marked(&cells)
        } else if is_filler || !is_wanted && !line.contains('"') {
            continue;
        } else if cells.split(line, delimiter.byte(), Quoting::Csv) != Quotes::Open
            || join(line.to_owned(), lines, delimiter, &mut cells)?
        {
            Record::Row(&cells)
        } else {
            let problem = "a quote opens a cell and is not closed; close it, and double any \
                           quote within the cell";
            Record::Fault(problem.into())
        };
        if is_wanted && visit(number, record)?.is_break() {
            break;
        }
    }
    Ok(())
}

/// Goes on with a `row` whose quotation holds a line break, and says whether it ends well. A stray
/// quote must not swallow the rows up to the next.
fn join(
    mut row: String,
    lines: &mut Lines,
    delimiter: Delimiter,
    cells: &mut Cells,
) -> Result<bool> {
    for _ in 0..LONGEST_QUOTATION {
        let Some((_, line)) = lines.next_line()? else {
            break;
        };
        row.extend(["\n", line]);
        if line.contains('"') {
            match cells.split(&row, delimiter.byte(), Quoting::Csv) {
                Quotes::Open => {}
                quotes => return Ok(quotes == Quotes::Sound),
            }
        }
    }
    Ok(false)
}
