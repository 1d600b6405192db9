//! The CSV file that `dppsp predict` writes.

use crate::error::{Error, Result};
use crate::io::text::cells;

fn header(has_probability: bool) -> String {
    let probability = if has_probability { "probability," } else { "" };
    format!("line,score,{probability}label\n")
}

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
    pub fn new(has_probability: bool) -> Self {
        let header = header(has_probability).into_bytes();
        let writer = csv::Writer::from_writer(header);
        Self {
            writer,
            has_probability,
        }
    }

    pub fn add(&mut self, line: usize, score: Option<f64>, label: &str) {
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        let mut cells = vec![line.to_string(), cell(score)];
        if self.has_probability {
            cells.push(cell(score.map(|score| 1.0 / (1.0 + (-score).exp()))));
        }
        cells.push(as_text(label));
        // Writing rows of one length to memory cannot fail.
        let _ = self.writer.write_record(cells);
    }

    pub fn into_bytes(self) -> Result<Vec<u8>> {
        self.writer.into_inner().map_err(Error::failure)
    }
}

/// Whether a file starts with one of the headers, and then a row.
pub(in crate::store) fn is_own(start: &[u8]) -> bool {
    let first_byte = |has_probability| {
        start
            .strip_prefix(header(has_probability).as_bytes())?
            .first()
    };
    first_byte(false)
        .or(first_byte(true))
        .is_some_and(u8::is_ascii_digit)
}
