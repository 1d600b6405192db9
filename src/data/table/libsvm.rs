//! LIBSVM text: `label index:value index:value ...` on each line.

use std::path::Path;

use super::encoding::MAX_FEATURES;
use crate::data::labels;
use crate::error::Result;
use crate::io::text::{Lines, cells, quoted};

/// Whether the first row with more than a label has `index:value` in second place.
pub(super) fn recognises(path: &Path) -> Result<bool> {
    let mut lines = Lines::open(path)?;
    while let Some((_, line)) = lines.next_line()? {
        let row = content(line);
        if cells::is_filler(line) || cells::number(row).is_ok() {
            continue;
        }
        let is_entry = |word: &str| {
            let index = word.split_once(':').map(|(index, _)| index);
            index.is_some_and(|index| index == "qid" || index.parse::<f64>().is_ok())
        };
        // A time of day in a CSV file has a colon too, but a delimiter as well.
        let is_delimited = row.contains([',', ';'])
            && row.matches(':').count() < row.split_whitespace().count() - 1;
        return Ok(row.split_whitespace().take(2).any(is_entry) && !is_delimited);
    }
    Ok(false)
}

fn content(line: &str) -> &str {
    line.split_once('#').map_or(line, |(row, _)| row).trim()
}

/// A row's label, if it has one, and its (index, value) pairs in ascending order.
type Row<'a> = Result<(Option<String>, &'a [(u32, f64)]), String>;

/// Shows `visit` the lines that the reader `wants`, with their numbers.
pub(super) fn each(
    path: &Path,
    mut wants: impl FnMut(usize) -> bool,
    mut visit: impl FnMut(usize, Row) -> Result<()>,
) -> Result<()> {
    let mut lines = Lines::open(path)?;
    let mut entries = Vec::new();
    while let Some((number, line)) = lines.next_line()? {
        if wants(number) && !cells::is_filler(line) {
            let label = parse(content(line), &mut entries);
            visit(number, label.map(|label| (label, &entries[..])))?;
        }
    }
    Ok(())
}

/// Fills `entries`, and returns the label.
fn parse(row: &str, entries: &mut Vec<(u32, f64)>) -> Result<Option<String>, String> {
    let mut words = row.split_whitespace().peekable();
    let label = words
        .next_if(|word| !word.contains(':'))
        .map(cells::number)
        .transpose()
        .map_err(|problem| format!("the label {problem}; start each row with one numeric label"))?;
    entries.clear();
    for word in words.filter(|word| !word.starts_with("qid:")) {
        entries.push(entry(word)?);
    }
    entries.sort_by_key(|&(index, _)| index);
    match entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(format!(
            "feature {} is given twice; keep one value",
            pair[0].0
        )),
        None => Ok(label.map(labels::spelled)),
    }
}

fn entry(word: &str) -> Result<(u32, f64), String> {
    let is_index =
        |index: &str| !index.is_empty() && index.bytes().all(|byte| byte.is_ascii_digit());
    let Some((index, value)) = word.split_once(':').filter(|(index, _)| is_index(index)) else {
        return Err(format!(
            "expected index:value, as in 3:0.5, but found {}",
            quoted(word)
        ));
    };
    let Some(index) = index
        .parse()
        .ok()
        .filter(|&index: &u32| index as usize <= MAX_FEATURES)
    else {
        return Err(format!(
            "the feature index {} is past the limit of {MAX_FEATURES}; renumber the features",
            quoted(index)
        ));
    };
    let value = cells::number(value)
        .map_err(|problem| format!("feature {index}: {problem}; write a number such as 0.5"))?;
    Ok((index, value))
}
