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
use super::text::cells::Delimiter;
use super::text::{self, Cells, Lines};
use super::usage::Usage;
use crate::error::Result;

/// The text of a workbook's cell whose formula has never been computed.
pub(crate) const UNCOMPUTED: &str = "#UNCOMPUTED!";

/// What stands at a line or a row of a file.
pub(crate) enum Record<'a> {
    Row(&'a Cells),
    /// A line that starts with `#` or `%`. It may be a comment, the titles or a row.
    Marked(&'a Cells),
    /// Why a line is not a row.
    Fault(String),
}

/// Takes a record with the number of its line or row.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(usize, Record) -> Result<ControlFlow<()>>;
/// Whether a reader needs the record with this number. It is asked in ascending order.
pub(crate) type Wants<'a> = &'a mut dyn FnMut(usize) -> bool;
type Pass = dyn Fn(Wants, Visit) -> Result<Notes>;

/// A file whose format is known.
pub(crate) struct Records {
    /// Makes one pass over the file, and tells what it had to guess. Blank rows are left out.
    pub each: Box<Pass>,
    /// What the records' numbers count.
    pub unit: &'static str,
    /// That of CSV.
    pub delimiter: Option<Delimiter>,
    /// Whether each cell has a place of its own, so that a stray one cannot shift the others.
    pub is_grid: bool,
    /// Only a format with a schema declares them.
    pub titles: Option<Vec<String>>,
    pub declared: Declared,
    /// The choice among a workbook's sheets, which may be the cause of any later fault.
    pub choice: Option<String>,
    pub notes: Notes,
}

/// What a format tells of its columns before they are read. They count from 0.
#[derive(Clone, Default)]
pub(crate) struct Declared {
    /// Those of categories, in which `NA` and the like are categories too.
    pub categories: Vec<usize>,
    /// Some of them, each with its categories in their order.
    pub orders: Vec<(usize, Vec<String>)>,
    /// Those of them that would pass for measurements.
    pub coded: Vec<usize>,
    /// Those of dates, which may look like numbers.
    pub dates: Vec<usize>,
    pub rows: usize,
    /// For the first so many columns, how many cells are sure not to be zero.
    pub non_zero: Vec<usize>,
}

/// What the user has said of a file.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "tables"), allow(dead_code))]
pub(crate) struct Options<'a> {
    pub sheet: Option<&'a str>,
    pub encoding: Option<&'a str>,
    /// Whether the rows only get scores, for which it is no matter how much each one counts.
    pub is_for_scores: bool,
    /// Whether a row has the titles that are looked for.
    pub is_known: &'a dyn Fn(&Cells) -> bool,
}

type Open = fn(&Path, Options) -> Result<Records>;

impl Records {
    /// The content decides the format. A folder holds the parts of one Parquet table.
    pub fn open(path: &Path, options: Options) -> Result<Self> {
        if let Some(open) = binary_format(path)? {
            return open(path, options);
        }
        let legacy = text::legacy_encoding(path, options.encoding)?;
        let mut records = match arff::recognises(path)? {
            true => arff::open(path, legacy, options.is_for_scores),
            false => delimited::open(path, legacy),
        }?;
        records.notes.usage.insert(Usage::Text);
        Ok(records)
    }

    /// Whether the text `1.656` needs proof that it is a fraction, as it does not between commas or
    /// spaces.
    pub fn may_group_by_points(&self) -> bool {
        !matches!(
            self.delimiter,
            Some(Delimiter::Byte(b',') | Delimiter::Spaces)
        )
    }

    fn new(unit: &'static str, each: impl Fn(Wants, Visit) -> Result<Notes> + 'static) -> Self {
        Self {
            each: Box::new(each),
            unit,
            delimiter: None,
            is_grid: false,
            titles: None,
            declared: Declared::default(),
            choice: None,
            notes: Notes::default(),
        }
    }
}

/// Whether a declared category would pass for a measurement. 0 and 1 serve as well as one.
fn is_code(category: &str) -> bool {
    text::cells::number(category).is_ok_and(|code| code != 0.0 && code != 1.0)
}

/// Warns if the encoding of some of the `lines` was guessed.
fn notes_on_encoding(path: &Path, lines: &Lines) -> Notes {
    let mut notes = Notes::default();
    if let Some((line, word)) = &lines.guess {
        notes.caution(
            format!("{}, line {line}", path.display()),
            format!(
                "is not UTF-8, and is read as Windows-1252, which gives {}; if that is garbled, \
                 set data.encoding, as to \"gbk\", \"shift_jis\" or \"windows-1251\"",
                text::quoted(word)
            ),
        );
    }
    notes
}

fn binary_format(path: &Path) -> Result<Option<Open>> {
    let has_workbook = |zip: ZipArchive<File>| {
        let main_parts = ["xl/workbook.xml", "xl/workbook.bin", "content.xml"];
        main_parts
            .iter()
            .any(|part| zip.index_for_name(part).is_some())
    };
    if path.is_dir() {
        return Ok(Some(open_parquet));
    }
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
fn needs_tables(path: &Path, _: Options) -> Result<Records> {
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
