//! The CSV file that `dppsp predict` writes.

use crate::error::{Error, Result};
use crate::io::text::cells;

const HEADERS: [&[&str]; 2] = [
    &["line", "score", "label"],
    &["line", "score", "probability", "label"],
];

pub(crate) struct Scores {
    writer: csv::Writer<Vec<u8>>,
    has_probability: bool,
}

/// A spreadsheet would run a cell that starts as a formula does, unless an apostrophe precedes it.
fn as_text(cell: &str) -> String {
    let is_formula =
        cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cells::number(cell).is_err();
    format!("{}{cell}", if is_formula { "'" } else { "" })
}

impl Scores {
    /// Scores that are the logarithms of odds get a column with the probability.
    pub fn new(has_probability: bool) -> Result<Self> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer
            .write_record(HEADERS[usize::from(has_probability)])
            .map_err(Error::failure)?;
        Ok(Self {
            writer,
            has_probability,
        })
    }

    pub fn add(&mut self, line: usize, score: Option<f64>, label: &str) -> Result<()> {
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        let probability = self
            .has_probability
            .then(|| cell(score.map(|score| 1.0 / (1.0 + (-score).exp()))));
        let cells = [line.to_string(), cell(score)]
            .into_iter()
            .chain(probability)
            .chain([as_text(label)]);
        self.writer.write_record(cells).map_err(Error::failure)
    }

    pub fn into_bytes(self) -> Result<Vec<u8>> {
        self.writer.into_inner().map_err(Error::failure)
    }
}

/// Whether a file starts with one of the headers, and then a row.
pub(in crate::store) fn is_own(start: &[u8]) -> bool {
    let rows = |header: &&[&str]| start.strip_prefix((header.join(",") + "\n").as_bytes());
    HEADERS
        .iter()
        .find_map(rows)
        .and_then(<[u8]>::first)
        .is_some_and(u8::is_ascii_digit)
}
