//! Writes `metrics.csv`.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::PathBuf;

use super::formats::summary::json_number;
use super::{Folder, Item, METRICS, Metrics};
use crate::error::{Error, Result};
use crate::io::files;

/// Appends a whole line at a time, so that the file can be read while the run goes on.
pub(crate) struct MetricsWriter {
    path: PathBuf,
    file: File,
    columns: Vec<String>,
}

impl MetricsWriter {
    /// Starts the file with the rows of `kept`, and the columns that they have.
    pub fn open(folder: &Folder, columns: &[String], mut kept: Metrics) -> Result<Self> {
        for column in columns {
            if !kept.columns.contains(column) {
                kept.columns.push(column.clone());
            }
        }
        let mut header = csv::Writer::from_writer(Vec::new());
        header.write_record(&kept.columns).map_err(Error::failure)?;
        let mut bytes = header.into_inner().map_err(Error::failure)?;
        for row in &kept.rows {
            bytes.extend(line(&kept.columns, row.iter().copied()).bytes());
        }
        folder.write(METRICS, Item::Metrics, bytes)?;
        let path = folder.path.join(METRICS);
        let file = OpenOptions::new().append(true).open(&path);
        Ok(Self {
            file: file.map_err(|error| files::cannot_write(&path, &error))?,
            path,
            columns: kept.columns,
        })
    }

    pub fn append(&mut self, cells: &[(&str, f64)]) -> Result<()> {
        let cell = |column: &String| cells.iter().find(|cell| cell.0 == column);
        let values = self
            .columns
            .iter()
            .map(|column| cell(column).map_or(f64::NAN, |cell| cell.1));
        let written = self.file.write_all(line(&self.columns, values).as_bytes());
        written.map_err(|error| files::cannot_write(&self.path, &error))
    }

    pub fn sync(&self) -> Result<()> {
        let synced = self.file.sync_data();
        synced.map_err(|error| files::cannot_write(&self.path, &error))
    }
}

/// A value that is missing or not finite leaves its cell empty.
fn line(columns: &[String], mut values: impl Iterator<Item = f64>) -> String {
    let cell = |column: &String| match values.next() {
        Some(value) if value.is_finite() => json_number(column, value).to_string(),
        _ => String::new(),
    };
    Vec::from_iter(columns.iter().map(cell)).join(",") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resuming_drops_later_and_torn_rows_and_keeps_old_columns() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("metrics.csv");
        std::fs::write(&path, "round,old\n10,0.1\n20,\n30,3e-9\n4").unwrap();
        let claimed = Folder::claim(folder.path(), &mut crate::network::Team::solo()).unwrap();
        let kept = Metrics::before(30, &path).unwrap();
        let mut writer =
            MetricsWriter::open(&claimed, &["round", "a,b"].map(String::from), kept).unwrap();
        writer.append(&[("round", 30.0), ("a,b", 0.25)]).unwrap();
        let text = std::fs::read_to_string(&path).unwrap();
        assert_eq!(text, "round,old,\"a,b\"\n10,0.1,\n20,,\n30,,0.25\n");
    }
}
