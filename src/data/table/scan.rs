//! The first pass over a file: its rows and labels, its columns' statistics, and its faults.

use super::column_map::ColumnMap;
use super::indexed::Indexed;
use super::statistics::ColumnStatistics;
use crate::data::MAX_SAMPLES;
use crate::data::labels::Labels;
use crate::data::rows::{Occurrences, Row, RowSource, Skipped, Value};
use crate::error::{Error, InFile, Result};
use crate::io::memory;

/// Which rows a scan keeps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keep {
    All,
    Labelled,
    /// Those with a label and no missing cell.
    Whole,
}

#[derive(Default)]
pub(super) struct Scan {
    /// For each row that is kept: its label, or "", the number of its line or row, and about how
    /// many of its features are not zero.
    pub labels: Labels,
    pub numbers: Vec<usize>,
    pub lengths: Vec<u32>,
    /// One for each feature of a file with columns.
    pub columns: Vec<ColumnStatistics>,
    /// The lowest and highest index of an indexed file.
    pub indices: Option<[u32; 2]>,
    pub unlabelled: Occurrences,
    pub incomplete: Occurrences,
    pub skipped: Skipped,
}

impl Scan {
    pub fn of_indexed(file: &Indexed) -> Result<Self> {
        let mut scan = Self::default();
        scan.skipped.faults = file.each(None, |number, label, entries| {
            if let (Some(&(first, _)), Some(&(last, _))) = (entries.first(), entries.last()) {
                let [lowest, highest] = scan.indices.unwrap_or([first, last]);
                scan.indices = Some([lowest.min(first), highest.max(last)]);
            }
            let length = entries.iter().filter(|&&(_, value)| value != 0.0).count();
            let kept = scan.keep(number, label, length);
            kept.map_err(|problem| Error::input(problem).within(file.place(number)))
        })?;
        Ok(scan)
    }

    pub fn of_columns(
        rows: &RowSource,
        map: &ColumnMap,
        keep: Keep,
        least: Option<usize>,
    ) -> Result<Self> {
        let bytes = (8 * size_of::<ColumnStatistics>()).saturating_mul(map.features.len());
        memory::require(bytes)
            .map_err(|problem| format!("so wide a table {problem}; write it as LIBSVM text"))
            .in_file(&rows.path)?;
        let mut scan = Self::default();
        let are_coded = map.features.iter().map(|column| map.coded.contains(column));
        scan.columns
            .extend(are_coded.map(|is_coded| ColumnStatistics::new(is_coded, least)));
        scan.skipped = rows.each(None, |row, _| {
            let label = match &rows.labels {
                Some(labels) => Some(labels.name(row.number - 1).into()),
                None => map.label.and_then(|column| row.value(column).name()),
            };
            let added = scan.add(row, &label.unwrap_or_default(), &map.features, keep);
            added.map_err(|problem| {
                let place = rows.place(row.number);
                Error::input(format!("{place}: {problem}, so check data.label_column"))
            })
        })?;
        Ok(scan)
    }

    fn add(&mut self, row: Row, label: &str, features: &[usize], keep: Keep) -> Result<(), String> {
        let is_missing = |&column: &usize| matches!(row.value(column), Value::Missing);
        if keep != Keep::All && label.is_empty() {
            self.unlabelled.add(row.number);
        } else if keep == Keep::Whole && features.iter().any(is_missing) {
            self.incomplete.add(row.number);
        } else {
            let mut length = 0;
            for (statistics, &column) in self.columns.iter_mut().zip(features) {
                let value = row.value(column);
                length += usize::from(!matches!(value, Value::Number(0.0)));
                statistics.add(value, row.number);
            }
            self.keep(row.number, label, length)?;
        }
        Ok(())
    }

    fn keep(&mut self, number: usize, label: &str, length: usize) -> Result<(), String> {
        if self.numbers.len() == MAX_SAMPLES {
            return Err(format!(
                "the limit is {MAX_SAMPLES} rows in a file; split it with {{rank}}"
            ));
        }
        memory::reserve(&mut self.numbers, 1).map_err(|problem| {
            format!("the list of rows {problem}; split the file with {{rank}}")
        })?;
        self.numbers.push(number);
        self.lengths.push(length as u32);
        self.labels.push(label)
    }
}
