//! Rows of text cells, from CSV and its kin, ARFF, a workbook or Parquet.

mod arff;
mod delimited;
mod parquet;
mod record;
mod workbook;

use std::path::{Path, PathBuf};

use self::arff::Arff;
pub(crate) use self::record::{Record, Visit, Wants};
use self::workbook::Worksheet;
use super::source;
use super::text::Lines;
use super::text::cells::Delimiter;
use crate::error::{Error, Result};

/// What a format with a schema says of its columns.
pub(crate) struct Declared {
    pub titles: Vec<String>,
    /// The columns that hold categories, though some look like numbers.
    pub coded: Vec<usize>,
}

pub(crate) struct Records {
    path: PathBuf,
    format: Format,
    pub declared: Option<Declared>,
    /// A choice that was made for the user.
    pub note: Option<String>,
}

enum Format {
    Delimited(Delimiter),
    Arff(Arff),
    Worksheet(Worksheet),
    Parquet,
}

/// Whether the file is a workbook or Parquet.
pub(crate) fn is_binary(path: &Path) -> Result<bool> {
    let start = source::start_of(path, 8)?;
    Ok(start.starts_with(parquet::MAGIC) || workbook::recognises(path, &start))
}

/// Whether the file is in one of the formats here, unless that is CSV, which has no mark.
pub(crate) fn is_marked(path: &Path) -> Result<bool> {
    Ok(is_binary(path)? || arff::recognises(&mut Lines::open(path)?)?)
}

impl Records {
    /// The content decides the format. `sheet` names one of a workbook's.
    pub fn open(path: &Path, sheet: Option<&str>) -> Result<Self> {
        let start = source::start_of(path, 8)?;
        let (mut declared, mut note) = (None, None);
        let format = if workbook::recognises(path, &start) {
            let opened = Worksheet::open(path, sheet, &mut note);
            Format::Worksheet(opened.map_err(|problem| Error::in_file(path, problem))?)
        } else if start.starts_with(parquet::MAGIC) {
            let (titles, coded) = (parquet::titles(path)?, Vec::new());
            declared = Some(Declared { titles, coded });
            Format::Parquet
        } else if arff::recognises(&mut Lines::open(path)?)? {
            let (arff, titles, coded) = Arff::open(path)?;
            declared = Some(Declared { titles, coded });
            Format::Arff(arff)
        } else {
            Format::Delimited(delimited::delimiter(path)?)
        };
        Ok(Self {
            path: path.to_owned(),
            format,
            declared,
            note,
        })
    }

    /// What decides how a comma in a number is read.
    pub fn delimiter(&self) -> Delimiter {
        match self.format {
            Format::Delimited(delimiter) => delimiter,
            _ => Delimiter::Byte(b','),
        }
    }

    pub fn is_workbook(&self) -> bool {
        matches!(self.format, Format::Worksheet(_))
    }

    /// What the records' numbers count.
    pub fn unit(&self) -> &'static str {
        match self.format {
            Format::Delimited(_) | Format::Arff(_) => "line",
            Format::Worksheet(_) | Format::Parquet => "row",
        }
    }

    /// Blank rows are left out.
    pub fn each(&self, wants: Wants, visit: Visit) -> Result<()> {
        match &self.format {
            Format::Delimited(delimiter) => delimited::each(&self.path, *delimiter, wants, visit),
            Format::Arff(arff) => arff.each(&self.path, wants, visit),
            Format::Worksheet(sheet) => sheet.each(wants, visit),
            Format::Parquet => parquet::each(&self.path, wants, visit),
        }
    }
}
