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

/// Fills `entries` with a line's (index, value) pairs in ascending order, and returns its label or "".
pub(super) fn parse(
    line: &str,
    needs_label: bool,
    entries: &mut Vec<(u32, f64)>,
) -> Result<String, String> {
    let mut words = content(line).split_whitespace().peekable();
    let bad_label = |problem| format!("the label {problem}; start each row with one numeric label");
    let label = words.next_if(|word| !word.contains(':')).map(cells::number);
    let label = label.transpose().map_err(bad_label)?;
    entries.clear();
    for word in words.filter(|word| !word.starts_with("qid:")) {
        entries.push(entry(word)?);
    }
    entries.sort_by_key(|&(index, _)| index);
    if let Some([(index, _), _]) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("feature {index} is given twice; keep one value"));
    }
    let label = label
        .map(labels::spelled)
        .or((!needs_label).then(String::new));
    label.ok_or_else(|| bad_label("is missing".into()))
}

fn entry(word: &str) -> Result<(u32, f64), String> {
    let is_index =
        |index: &str| !index.is_empty() && index.bytes().all(|byte| byte.is_ascii_digit());
    let Some((index, value)) = word.split_once(':').filter(|(index, _)| is_index(index)) else {
        let word = quoted(word);
        return Err(format!(
            "expected index:value, as in 3:0.5, but found {word}"
        ));
    };
    let Ok(index @ ..=MAX_FEATURES) = index.parse() else {
        return Err(format!(
            "the feature index {} is past the limit of {MAX_FEATURES}; renumber the features",
            quoted(index)
        ));
    };
    let value = cells::number(value)
        .map_err(|problem| format!("feature {index}: {problem}; write a number such as 0.5"))?;
    Ok((index as u32, value))
}
