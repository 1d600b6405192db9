//! A file of rows and columns, whatever its format, with its titles found.

mod detection;
mod dialect;
mod evidence;
mod heading;
mod layout;
mod number;
mod passed;
mod preview;
mod row;
mod spelling;
pub(super) mod title;
mod value;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

pub(super) use layout::{Layout, column_name, columns_named, is_label_title};
pub(super) use passed::{RowList, Skipped};
pub(super) use row::Row;
pub(super) use spelling::{Spelling, is_none};
pub(super) use value::{Value, answer, boolean, is_date, is_formatted_number};

use self::dialect::{Dialect, Line};
use self::row::Content;
use super::array_file::ArrayFile;
use super::labels::Labels;
use super::{MAX_SAMPLES, Settings};
use crate::error::{Error, InFile, Result};
use crate::io::arrays::{self, Array};
use crate::io::interruption;
use crate::io::notes::Notes;
use crate::io::records::{Declared, Options, Records};
use crate::io::text::{Cells, counted};
use crate::io::usage::Usage;

/// So many cells are read between two looks at the signals, which takes a good part of a second.
const CELLS_BETWEEN_LOOKS: usize = 1 << 22;
/// The most faults of a file's rows that are described.
pub(super) const DESCRIBED: usize = 10;

pub(super) struct RowSource {
    pub path: PathBuf,
    /// What the rows' numbers count: lines or rows.
    pub unit: &'static str,
    /// Empty without a header.
    pub titles: Vec<String>,
    pub width: usize,
    pub declared: Declared,
    /// Those of an array, if they are kept apart from it.
    pub labels: Option<Labels>,
    pub notes: Notes,
    /// Which of a workbook's sheets was taken.
    pub choice: Option<String>,
    dialect: Dialect,
    origin: Origin,
}

enum Origin {
    Records(Box<Records>),
    Array(ArrayFile),
}

/// How often something occurs, and the line or row where it first does.
#[derive(Clone, Copy, Default)]
pub(super) struct Occurrences {
    pub count: usize,
    pub first: usize,
}

impl Occurrences {
    #[inline]
    pub fn add(&mut self, number: usize) {
        self.first = if self.count == 0 { number } else { self.first };
        self.count += 1;
    }
}

/// A test of ascending row numbers, which all pass, or `only` these.
pub(super) fn selection(only: Option<&[usize]>) -> impl FnMut(usize) -> bool {
    let mut only = only.map(|numbers| numbers.iter().peekable());
    move |number| {
        only.as_mut()
            .is_none_or(|only| only.next_if_eq(&&number).is_some())
    }
}

impl RowSource {
    /// A row with all the `known` titles is sure to be the header.
    pub fn open(path: &Path, settings: &Settings, rank: usize, known: &[&str]) -> Result<Self> {
        let mut source = match arrays::format_of(path)? {
            Some(_) => Self::of_array(path, settings, rank),
            None => Self::of_records(path, settings, known),
        }?;
        source.notes.usage.insert(Usage::Cells);
        let (named, width) = (source.titles.len(), source.width);
        if named != 0 && named != width {
            let (columns, names) = (counted(width, "column"), counted(named, "title"));
            let problem =
                format!("has {columns}, but data.column_names has {names}; give one each");
            return Err(Error::in_file(path, problem));
        }
        Ok(source)
    }

    fn of_array(path: &Path, settings: &Settings, rank: usize) -> Result<Self> {
        let mut notes = Notes::default();
        let (samples, labels) = ArrayFile::find(path, settings, rank, &mut notes)?;
        let [rows, width] = samples.open(|array| table_shape(&array).in_file(array.path))?;
        let mut dialect = Dialect::of_array(path, width, settings, &mut notes)?;
        Ok(Self {
            path: path.to_owned(),
            unit: "row",
            titles: std::mem::take(&mut dialect.heading.titles),
            width,
            declared: Declared {
                rows,
                ..Declared::default()
            },
            labels: labels
                .map(|labels| labels.labels(rows, settings))
                .transpose()?,
            notes,
            choice: None,
            dialect,
            origin: Origin::Array(samples),
        })
    }

    fn of_records(path: &Path, settings: &Settings, known: &[&str]) -> Result<Self> {
        let known = Vec::from_iter(known.iter().map(|title| title::Key::of(title)));
        let has_known = |row: &Cells| {
            let present = Vec::from_iter(row.iter().map(title::Key::of));
            title::pair(&known, &present).iter().all(Option::is_some)
        };
        let options = Options {
            sheet: settings.sheet.as_deref(),
            encoding: settings.encoding.as_deref(),
            is_for_scores: settings.is_for_scores,
            is_known: &has_known,
        };
        let mut records = Records::open(path, options)?;
        let is_known = |row: &Cells| !known.is_empty() && has_known(row);
        let dialect = Dialect::of_records(path, &mut records, settings, &is_known);
        let mut dialect = dialect.map_err(|error| explained(error, &records.choice))?;
        Ok(Self {
            path: path.to_owned(),
            unit: records.unit,
            titles: std::mem::take(&mut dialect.heading.titles),
            width: dialect.width,
            declared: std::mem::take(&mut records.declared),
            labels: None,
            notes: std::mem::take(&mut records.notes),
            choice: records.choice.take(),
            dialect,
            origin: Origin::Records(Box::new(records)),
        })
    }

    pub fn spelling(&self, column: usize) -> &Spelling {
        &self.dialect.spellings[column]
    }

    /// Makes `None` a category of the `column`, where it was a missing cell.
    pub fn keep_none(&mut self, column: usize) {
        self.dialect.spellings[column].keeps_none = true;
    }

    /// Makes a cell of the `column` such as `2 stars` a word, and not a number with its unit.
    pub fn keep_suffix(&mut self, column: usize) {
        self.dialect.spellings[column].suffix = None;
    }

    /// Takes in the empty columns at the right, if the file has no titles and then has one of the
    /// `widths`.
    pub fn widen_to(&mut self, widths: &[usize]) {
        if self.titles.is_empty() && widths.contains(&self.dialect.cells) {
            self.dialect.widen();
            self.width = self.dialect.width;
        }
    }

    /// The file and a line or row of it, as a message begins.
    pub fn place(&self, number: usize) -> String {
        format!("{}, {} {number}", self.path.display(), self.unit)
    }

    pub fn column_name(&self, column: usize) -> String {
        column_name(column, self.titles.get(column))
    }

    /// Shows `visit` the rows below the heading, or `only` those with these ascending numbers.
    /// Each has the source's width. `visit` also gets a function that records a fault of the row.
    pub fn each(
        &self,
        only: Option<&[usize]>,
        mut visit: impl FnMut(Row, &mut dyn FnMut(String)) -> Result<()>,
    ) -> Result<Skipped> {
        let mut wants = selection(only);
        let (mut skipped, mut cells_read) = (Skipped::default(), 0);
        let mut take = |number, content: Result<Content, String>| {
            cells_read += self.width;
            if cells_read > CELLS_BETWEEN_LOOKS {
                cells_read = 0;
                interruption::check(&self.path)?;
            }
            let describe = |problem| format!("{}: {problem}", self.place(number));
            let mut reject = |problem| skipped.faults.add_up_to(DESCRIBED, || describe(problem));
            let row = |content| Row {
                number,
                content,
                dialect: &self.dialect,
            };
            match content {
                Ok(content) => visit(row(content), &mut reject)?,
                Err(problem) => reject(problem),
            }
            Ok(())
        };
        match &self.origin {
            Origin::Array(samples) => samples.open(|array| {
                array.for_each_row(|index, numbers| match wants(index + 1) {
                    true => take(index + 1, Ok(Content::Numbers(numbers))),
                    false => Ok(()),
                })
            })?,
            Origin::Records(records) => {
                let mut wants = |number| number >= self.dialect.heading.first && wants(number);
                skipped.notes = (records.each)(&mut wants, &mut |number, record| {
                    match self.dialect.classify(record) {
                        Line::Data(cells) => {
                            if cells.len() > self.width && cells.used() > self.width {
                                skipped.strays.add(number);
                            }
                            take(number, Ok(Content::Text(cells)))?;
                        }
                        Line::Fault(problem) => take(number, Err(problem))?,
                        Line::Comment => skipped.comments.add(number),
                        Line::Repeat => skipped.repeats.add(number),
                        Line::Note => skipped.remarks.add(number),
                    }
                    Ok(ControlFlow::Continue(()))
                })?;
            }
        }
        Ok(skipped)
    }

    /// The file's notes, with what a pass has `skipped`.
    pub fn notes_after(&self, skipped: &Skipped) -> Notes {
        let mut notes = self.notes.clone();
        notes.extend(skipped.notes.clone());
        let why = "as comments, which start with # or %, unless data.comments = false";
        let warnings = [
            self.left_out(&skipped.comments, "line", why),
            self.left_out(&skipped.remarks, self.unit, "as notes, with no numbers"),
            self.left_out(&skipped.strays, "stray cell", "beside the table"),
        ];
        notes.warnings.extend(warnings.into_iter().flatten());
        (notes.facts).extend(self.left_out(
            &skipped.repeats,
            self.unit,
            "for repeating the heading",
        ));
        notes
    }

    /// Tells of some things, unless there are none.
    pub fn left_out(&self, things: &RowList, noun: &str, why: &str) -> Option<String> {
        let (name, unit, all) = (self.path.display(), self.unit, counted(things.count, noun));
        let first = things.first()?;
        Some(format!(
            "{name}: {all} left out {why}, from {unit} {first} on"
        ))
    }
}

/// The `error` with the `choice` of a sheet, which may be its cause.
pub(super) fn explained(error: Error, choice: &Option<String>) -> Error {
    match choice {
        Some(choice) if error.is_bad_input() => Error::input(format!("{error}\n  ({choice})")),
        _ => error,
    }
}

fn table_shape(array: &Array) -> Result<[usize; 2], String> {
    match array.shape[..] {
        // The file's size does not bound such a width, and each column takes memory.
        [0, ref rest @ ..] if rest.iter().map(|&n| n as f64).product::<f64>() > 1e5 => {
            Err("holds no rows of data; check the path".into())
        }
        [rows @ ..=MAX_SAMPLES, _, ..] => Ok([rows, array.shape[1..].iter().product()]),
        ref shape => Err(format!(
            "has the shape {shape:?}; a table needs [rows, columns], with up to {MAX_SAMPLES} rows"
        )),
    }
}
