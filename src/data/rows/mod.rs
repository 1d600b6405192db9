//! A file of rows and columns, whatever its format, with its titles found.

mod heading;
mod layout;
mod value;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

pub(super) use layout::{Layout, column_name};
pub(super) use value::{Row, Spelling, Value, answer, boolean, is_date, is_formatted_number};

use self::heading::Heading;
use self::value::Content;
use super::array_file::ArrayFile;
use super::labels::Labels;
use super::{MAX_SAMPLES, Settings};
use crate::error::{InFile, Result};
use crate::io::arrays::{self, Array};
use crate::io::notes::{Faults, Notes};
use crate::io::records::{Record, Records};
use crate::io::text::cells::Delimiter;
use crate::io::usage::Usage;

/// The most faults of a file's rows that are described.
pub(super) const DESCRIBED: usize = 10;

pub(super) struct RowSource {
    pub path: PathBuf,
    /// What the rows' numbers count: lines or rows.
    pub unit: &'static str,
    /// Empty without a header.
    pub titles: Vec<String>,
    pub width: usize,
    /// The columns that the file declares to hold categories.
    pub coded: Vec<usize>,
    /// Those of an array, if they are kept apart from it.
    pub labels: Option<Labels>,
    pub spelling: Spelling,
    pub notes: Notes,
    origin: Origin,
}

enum Origin {
    /// With the number at which the data begins.
    Records(Box<Records>, usize),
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

/// What a pass over a file met besides sound rows.
#[derive(Default)]
pub(super) struct Skipped {
    pub comments: Occurrences,
    pub faults: Faults,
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
        Ok(source)
    }

    fn of_array(path: &Path, settings: &Settings, rank: usize) -> Result<Self> {
        let mut notes = Notes::default();
        let (samples, labels) = ArrayFile::find(path, settings, rank, &mut notes)?;
        let [rows, width] = samples.open(|array| table_shape(&array).in_file(array.path))?;
        Ok(Self {
            path: path.to_owned(),
            unit: "row",
            titles: Vec::new(),
            width,
            coded: Vec::new(),
            labels: labels.map(|labels| labels.labels(rows)).transpose()?,
            spelling: Spelling::new(Delimiter::Spaces, settings),
            notes,
            origin: Origin::Array(samples),
        })
    }

    fn of_records(path: &Path, settings: &Settings, known: &[&str]) -> Result<Self> {
        let mut records = Records::open(path, settings.sheet.as_deref())?;
        let spelling = Spelling::new(records.delimiter, settings);
        let heading = Heading::of(path, &mut records, &spelling, settings.header, known)?;
        Ok(Self {
            path: path.to_owned(),
            unit: records.unit,
            titles: heading.titles,
            width: heading.width,
            coded: records.coded.clone(),
            labels: None,
            spelling,
            notes: records.notes.clone(),
            origin: Origin::Records(Box::new(records), heading.first),
        })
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
        let mut skipped = Skipped::default();
        let mut take = |number, content: Result<Content, String>| {
            let describe = |problem| format!("{}: {problem}", self.place(number));
            let mut reject = |problem| skipped.faults.add_up_to(DESCRIBED, || describe(problem));
            match content {
                Ok(content) => visit(self.spelling.row(number, content), &mut reject)?,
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
            }),
            Origin::Records(records, first) => (records.each)(
                &mut |number| number >= *first && wants(number),
                &mut |number, record| {
                    match record {
                        Record::Row(cells) => take(number, Content::of_width(cells, self.width))?,
                        Record::Fault(problem) => take(number, Err(problem))?,
                        Record::Comment => skipped.comments.add(number),
                    }
                    Ok(ControlFlow::Continue(()))
                },
            ),
        }?;
        Ok(skipped)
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
