//! A file of rows and columns, whatever its format, with its titles found.

mod heading;
mod layout;
mod value;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

pub(super) use layout::{Layout, column_name};
pub(super) use value::{Row, Spelling, Value, answer, boolean, is_date, is_dressed_number};

use self::heading::Finder;
use super::labels::Labels;
use super::stored::Stored;
use super::{MAX_SAMPLES, Settings};
use crate::error::{Error, Result};
use crate::io::arrays;
use crate::io::notes::Notes;
use crate::io::records::{self, Record, Records};
use crate::io::text::cells::Delimiter;
use crate::io::text::{Cells, counted, listed};
use crate::io::usage::Usage;

pub(super) struct Sheet {
    pub path: PathBuf,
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
    Array(Stored),
}

/// What stands at a line or a row of a sheet.
pub(super) enum Entry<'a> {
    /// It has the sheet's width.
    Row(Row<'a>),
    Comment,
    Fault(String),
}

impl Sheet {
    /// A row with all the `known` titles is sure to be the header.
    pub fn open(path: &Path, settings: &Settings, rank: usize, known: &[&str]) -> Result<Self> {
        let mut sheet = match arrays::format_of(path)?.is_some() && !records::is_binary(path)? {
            true => Self::of_array(path, settings, rank),
            false => Self::of_records(path, settings, known),
        }?;
        sheet.notes.usage.insert(Usage::Cells);
        Ok(sheet)
    }

    fn of_array(path: &Path, settings: &Settings, rank: usize) -> Result<Self> {
        let mut notes = Notes::default();
        let (samples, labels) = Stored::find(path, settings, rank, &mut notes)?;
        let (rows, width) = samples.open(|array| match array.shape[..] {
            // The file's size does not bound such a width, and each column takes memory.
            [0, ref rest @ ..] if rest.iter().map(|&n| n as f64).product::<f64>() > 1e5 => Err(
                Error::in_file(array.path, "holds no rows of data; check the path"),
            ),
            [rows @ ..=MAX_SAMPLES, _, ..] => Ok((rows, array.shape[1..].iter().product())),
            ref shape => Err(Error::in_file(
                array.path,
                format!("has the shape {shape:?}; a table needs [rows, columns], with up to {MAX_SAMPLES} rows"),
            )),
        })?;
        Ok(Self {
            path: path.to_owned(),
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
        let (spelling, unit) = (Spelling::new(records.delimiter, settings), records.unit);
        let (mut notes, name) = (std::mem::take(&mut records.notes), path.display());
        notes.uses_if(records.titles.is_none(), Usage::Header);
        let (width, titles, coded, first) = if let Some(titles) = records.titles.take() {
            (titles.len(), titles, records.coded.clone(), 0)
        } else {
            let finder = Finder {
                spelling: &spelling,
                has_header: settings.header,
                known,
            };
            let heading = finder.find(&heading::preview(&records)?).map_err(|number| {
                Error::input(format!(
                    "{name}, {unit} {number}: the first row may be titles or data; correct it, or \
                     set data.header to true or false"
                ))
            })?;
            let heading = heading
                .ok_or_else(|| Error::in_file(path, "holds no rows of a table; check the path"))?;
            if !heading.skipped.is_empty() {
                let numbers = listed(heading.skipped.iter().map(usize::to_string));
                notes.facts.push(format!(
                    "{name}: text above the data is skipped, at {unit} {numbers}"
                ));
            }
            (heading.width, heading.titles, Vec::new(), heading.first)
        };
        Ok(Self {
            path: path.to_owned(),
            titles,
            width,
            coded,
            labels: None,
            spelling,
            notes,
            origin: Origin::Records(Box::new(records), first),
        })
    }

    /// What the numbers of the entries count.
    pub fn unit(&self) -> &'static str {
        match &self.origin {
            Origin::Records(records, _) => records.unit,
            Origin::Array(_) => "row",
        }
    }

    /// The file and a line or row of it, as a message begins.
    pub fn place(&self, number: usize) -> String {
        format!("{}, {} {number}", self.path.display(), self.unit())
    }

    /// Shows `visit` the entries below the heading, or `only` those with these ascending numbers.
    pub fn each(
        &self,
        only: Option<&[usize]>,
        mut visit: impl FnMut(usize, Entry) -> Result<()>,
    ) -> Result<()> {
        let mut only = only.map(|numbers| numbers.iter().peekable());
        let mut wants = |number| {
            only.as_mut()
                .is_none_or(|only| only.next_if_eq(&&number).is_some())
        };
        match &self.origin {
            Origin::Array(samples) => samples.open(|array| {
                array.for_each_row(|index, numbers| match wants(index + 1) {
                    true => visit(index + 1, Entry::Row(Row::Numbers(numbers))),
                    false => Ok(()),
                })
            }),
            Origin::Records(records, first) => (records.each)(
                &mut |number| number >= *first && wants(number),
                &mut |number, record| visit(number, self.entry(record)).map(ControlFlow::Continue),
            ),
        }
    }

    fn entry<'a>(&self, record: Record<&'a Cells>) -> Entry<'a> {
        let width = self.width;
        match record {
            Record::Row(cells)
                if cells.len() < width || cells.len() > width && cells.used() > width =>
            {
                let count = counted(cells.used().max(cells.len().min(width)), "cell");
                Entry::Fault(format!(
                    "has {count} where the first row has {width}; give every row the same columns"
                ))
            }
            Record::Row(cells) => Entry::Row(Row::Text(cells)),
            Record::Comment => Entry::Comment,
            Record::Fault(problem) => Entry::Fault(problem),
        }
    }
}
