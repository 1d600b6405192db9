//! Rows of text cells, from CSV and its kin, ARFF, a workbook or Parquet.

mod arff;
mod delimited;
#[cfg(feature = "tables")]
mod parquet;
#[cfg(feature = "tables")]
mod workbook;

use std::fs::File;
use std::ops::ControlFlow;
use std::path::Path;

use zip::ZipArchive;

#[cfg(not(feature = "tables"))]
use self::{needs_tables as open_parquet, needs_tables as open_workbook};
#[cfg(feature = "tables")]
use self::{parquet::open as open_parquet, workbook::open as open_workbook};
use super::notes::Notes;
use super::source;
use super::text::Cells;
use super::text::cells::Delimiter;
use crate::error::Result;

/// What stands at a line or a row of a file.
pub(crate) enum Record<'a> {
    Row(&'a Cells),
    /// A line that starts with `#` or `%`.
    Comment,
    /// Why a line is not a row.
    Fault(String),
}

/// Takes a record with the number of its line or row.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(usize, Record) -> Result<ControlFlow<()>>;
/// Whether a reader needs the record with this number. It is asked in ascending order.
pub(crate) type Wants<'a> = &'a mut dyn FnMut(usize) -> bool;
type Pass = dyn Fn(Wants, Visit) -> Result<()>;

/// A file whose format is known.
pub(crate) struct Records {
    /// Makes one pass over the file. Blank rows are left out.
    pub each: Box<Pass>,
    /// What the records' numbers count.
    pub unit: &'static str,
    /// Decides how a comma in a number is read.
    pub delimiter: Delimiter,
    /// Only a format with a schema declares them.
    pub titles: Option<Vec<String>>,
    /// The columns that are declared to hold categories, though some look like numbers.
    pub coded: Vec<usize>,
    pub notes: Notes,
}

/// It takes the path and `data.sheet`.
type Open = fn(&Path, Option<&str>) -> Result<Records>;

impl Records {
    /// The content decides the format. `sheet` names one of a workbook's.
    pub fn open(path: &Path, sheet: Option<&str>) -> Result<Self> {
        match binary_format(path)? {
            Some(open) => open(path, sheet),
            None if arff::recognises(path)? => arff::open(path),
            None => delimited::open(path),
        }
    }

    fn new(unit: &'static str, each: impl Fn(Wants, Visit) -> Result<()> + 'static) -> Self {
        Self {
            each: Box::new(each),
            unit,
            delimiter: Delimiter::Byte(b','),
            titles: None,
            coded: Vec::new(),
            notes: Notes::default(),
        }
    }
}

fn binary_format(path: &Path) -> Result<Option<Open>> {
    let has_workbook = |zip: ZipArchive<File>| {
        let main_parts = ["xl/workbook.xml", "xl/workbook.bin", "content.xml"];
        main_parts
            .iter()
            .any(|part| zip.index_for_name(part).is_some())
    };
    Ok(match source::start_of(path, 4)?[..] {
        [b'P', b'A', b'R', b'1'] => Some(open_parquet),
        // The container of an old .xls workbook.
        [0xd0, 0xcf, 0x11, 0xe0] => Some(open_workbook),
        [b'P', b'K', ..] if archive(path).is_some_and(has_workbook) => Some(open_workbook),
        _ => None,
    })
}

fn archive(path: &Path) -> Option<ZipArchive<File>> {
    ZipArchive::new(File::open(path).ok()?).ok()
}

#[cfg(not(feature = "tables"))]
fn needs_tables(path: &Path, _: Option<&str>) -> Result<Records> {
    let error = crate::error::Error::missing_feature("reading Parquet or a workbook", "tables");
    Err(error.within(path.display()))
}

/// Whether the file is a workbook or Parquet.
pub(crate) fn is_binary(path: &Path) -> Result<bool> {
    Ok(binary_format(path)?.is_some())
}

/// Whether the file is in one of the formats here, unless that is CSV, which has no mark.
pub(crate) fn is_marked(path: &Path) -> Result<bool> {
    Ok(is_binary(path)? || arff::recognises(path)?)
}
