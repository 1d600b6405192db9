//! The first pass over a file: its rows and labels, what its columns hold, and its faults.

use std::borrow::Cow;

use super::binding::Binding;
use super::indexed::Indexed;
use super::tally::{Sighting, Tally};
use crate::data::MAX_SAMPLES;
use crate::data::labels::{Labels, spelled};
use crate::data::sheet::{Entry, Row, Sheet, Value};
use crate::error::{Error, Result};
use crate::io::memory;
use crate::io::notes::Faults;

/// The most rows whose faults are described.
const FAULTY_ROWS: usize = 10;

/// Which rows a pass keeps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keep {
    All,
    Labelled,
    /// Those with a label and no missing cell.
    Whole,
}

pub(super) struct Stock {
    /// For each row that is kept: its label, or "", the number of its line or row, and about how
    /// many of its features are not zero.
    pub labels: Labels,
    pub numbers: Vec<usize>,
    pub lengths: Vec<u32>,
    /// One for each feature column of a sheet.
    pub tallies: Vec<Tally>,
    /// The lowest and highest index of an indexed file.
    pub indices: Option<[u32; 2]>,
    pub unlabelled: Sighting,
    pub incomplete: Sighting,
    pub comments: Sighting,
    pub faults: Faults,
}

impl Stock {
    fn new(tallies: Vec<Tally>) -> Self {
        Self {
            labels: Labels::default(),
            numbers: Vec::new(),
            lengths: Vec::new(),
            tallies,
            indices: None,
            unlabelled: Sighting::NONE,
            incomplete: Sighting::NONE,
            comments: Sighting::NONE,
            faults: Faults::default(),
        }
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

    pub fn of_indexed(file: &Indexed, keep: Keep, place: impl Fn(usize) -> String) -> Result<Self> {
        let mut stock = Self::new(Vec::new());
        file.each(None, |number, row| {
            let problem = match row {
                Ok((None, _)) if keep != Keep::All => {
                    "the label is missing; start each row with one numeric label".to_owned()
                }
                Ok((label, entries)) => {
                    if let (Some(&(first, _)), Some(&(last, _))) = (entries.first(), entries.last())
                    {
                        let [lowest, highest] = stock.indices.unwrap_or([first, last]);
                        stock.indices = Some([lowest.min(first), highest.max(last)]);
                    }
                    let length = entries.iter().filter(|&&(_, value)| value != 0.0).count();
                    let kept = stock.keep(number, label.unwrap_or(""), length);
                    return kept.map_err(|problem| Error::input(problem).within(place(number)));
                }
                Err(problem) => problem,
            };
            stock
                .faults
                .add_up_to(FAULTY_ROWS, || format!("{}: {problem}", place(number)));
            Ok(())
        })?;
        Ok(stock)
    }

    pub fn of_sheet(sheet: &Sheet, binding: &Binding, keep: Keep) -> Result<Self> {
        let features = &binding.features;
        memory::require(features.len().saturating_mul(8 * size_of::<Tally>())).map_err(
            |problem| {
                Error::in_file(
                    &sheet.path,
                    format!("so wide a table {problem}; write it as LIBSVM text"),
                )
            },
        )?;
        let tallies = features
            .iter()
            .map(|column| Tally::new(binding.coded.contains(column)));
        let mut stock = Self::new(tallies.collect());
        sheet.each(None, |number, entry| {
            match entry {
                Entry::Comment => stock.comments.add(number),
                Entry::Fault(problem) => {
                    stock.faults.add_up_to(FAULTY_ROWS, || {
                        format!("{}: {problem}", sheet.place(number))
                    });
                }
                Entry::Row(row) => {
                    let added = stock.add(sheet, binding, keep, number, row);
                    added.map_err(|problem| Error::input(problem).within(sheet.place(number)))?;
                }
            }
            Ok(())
        })?;
        Ok(stock)
    }

    fn add(
        &mut self,
        sheet: &Sheet,
        binding: &Binding,
        keep: Keep,
        number: usize,
        row: Row,
    ) -> Result<(), String> {
        let value = |column: usize| sheet.spelling.value(row, column);
        let label: Cow<str> = match (&sheet.labels, binding.label.map(value)) {
            (Some(labels), _) => labels.name(number - 1).into(),
            (_, Some(Value::Word(word))) => word.into(),
            (_, Some(Value::Number(0.0))) => "0".into(),
            (_, Some(Value::Number(1.0))) => "1".into(),
            (_, Some(Value::Number(code))) => spelled(code).into(),
            (_, Some(Value::Missing) | None) => "".into(),
        };
        let is_missing = |&column: &usize| matches!(value(column), Value::Missing);
        if keep != Keep::All && label.is_empty() {
            self.unlabelled.add(number);
        } else if keep == Keep::Whole && binding.features.iter().any(is_missing) {
            self.incomplete.add(number);
        } else {
            let mut length = 0;
            for (tally, &column) in self.tallies.iter_mut().zip(&binding.features) {
                let value = value(column);
                length += usize::from(!matches!(value, Value::Number(0.0)));
                tally.add(value, number);
            }
            self.keep(number, &label, length)
                .map_err(|problem| format!("{problem}, so check data.label_column"))?;
        }
        Ok(())
    }
}
