//! Reads `metrics.csv`.

use std::path::Path;

use crate::error::{Error, InFile, Result};
use crate::io::{files, text};

/// The columns that every problem has, in order.
pub(crate) const COLUMNS: [&str; 9] = [
    "round",
    "steps",
    "seconds",
    "residual",
    "consensus",
    "bytes_sent",
    "evaluations",
    "compute_seconds",
    "wait_seconds",
];

/// Columns that say what a round cost, and not how good the result is.
pub(crate) const COSTS: [&str; 7] = [
    "round",
    "steps",
    "seconds",
    "bytes_sent",
    "evaluations",
    "compute_seconds",
    "wait_seconds",
];

/// A run's logged rounds. NaN stands for an empty cell.
#[derive(Debug, Default)]
pub(crate) struct Metrics {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<f64>>,
}

/// The text before the zeros that a crash leaves where the last rows had not reached the disk.
fn written_text(path: &Path, mut bytes: Vec<u8>) -> Result<String> {
    // In UTF-16, as a spreadsheet may save the file, half of each character is a zero.
    let is_utf16 = bytes.iter().take(4).any(|&byte| byte == 0);
    let unit: &[u8] = if is_utf16 { &[0; 2] } else { &[0] };
    if let Some(written) = bytes.chunks(unit.len()).position(|chunk| chunk == unit) {
        bytes.truncate(written * unit.len());
    }
    text::decode(path, bytes)
}

/// Whether a file that starts with these bytes has the columns of every run.
pub(in crate::store) fn has_own_header(path: &Path, start: Vec<u8>) -> bool {
    let text = written_text(path, start).unwrap_or_default();
    let cells = text.lines().next().unwrap_or("").split([',', ';', '\t']);
    let titles: Vec<&str> = cells.map(|cell| cell.trim().trim_matches('"')).collect();
    COLUMNS.iter().all(|column| titles.contains(column))
}

impl Metrics {
    /// The rows that a run keeps when it resumes from `round`.
    pub fn before(round: u64, path: &Path) -> Result<Self> {
        let mut kept = Self::read(path)?;
        kept.rows.retain(|row| row[0] < round as f64);
        Ok(kept)
    }

    /// A file that is missing or blank has no columns.
    pub fn read(path: &Path) -> Result<Self> {
        let text = written_text(path, files::read(path)?.unwrap_or_default())?;
        if text.is_empty() {
            return Ok(Self::default());
        }
        let mut reader = csv::ReaderBuilder::new()
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(text.as_bytes());
        let header = reader.headers().in_file(path)?;
        let columns: Vec<String> = header.iter().map(str::to_owned).collect();
        let refuse = |line: u64, problem: &str| {
            let fix = "restore the file as dppsp wrote it, or delete it";
            Err(Error::at_line(
                path,
                line as usize,
                format!("{problem}; {fix}"),
            ))
        };
        if columns.first().is_none_or(|first| first != "round") {
            return refuse(1, "the header must start with `round,`");
        }
        let records: Result<Vec<_>, _> = reader.records().collect();
        let mut records = records.in_file(path)?;
        // The writer may have been killed in mid-line.
        records.pop_if(|_| !text.ends_with('\n'));
        records.retain(|record| !record.as_slice().is_empty());
        let number = |cell: &str| if cell.is_empty() { "NaN" } else { cell }.parse().ok();
        let mut rows = Vec::new();
        for record in records {
            let line = record.position().map_or(0, csv::Position::line);
            match record.iter().map(number).collect::<Option<Vec<f64>>>() {
                Some(row) if row.len() == columns.len() => rows.push(row),
                _ => return refuse(line, &format!("expected {} numbers", columns.len())),
            }
        }
        Ok(Self { columns, rows })
    }

    /// The latest value of a column.
    pub fn last(&self, column: &str) -> Option<f64> {
        Some(self.points("round", column).last()?.1)
    }

    /// The rows in which both columns have a value.
    pub fn points(&self, x: &str, y: &str) -> Vec<(f64, f64)> {
        let position = |name| self.columns.iter().position(|column| column == name);
        let Some((x, y)) = position(x).zip(position(y)) else {
            return Vec::new();
        };
        let points = self.rows.iter().map(|row| (row[x], row[y]));
        Vec::from_iter(points.filter(|(x, y)| x.is_finite() && y.is_finite()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_row_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("metrics.csv");
        std::fs::write(&path, "round,residual\n10,0.1\n20,0,2\n30,0.3\n").unwrap();
        assert!(
            Metrics::read(&path)
                .unwrap_err()
                .to_string()
                .contains("line 3: expected 2 numbers")
        );
    }
}
