//! One sheet of an Excel or OpenDocument workbook.

use std::fs::File;
use std::io::Cursor;
use std::path::Path;

use calamine::{Data, Range, Reader, SheetType, SheetVisible};
use zip::ZipArchive;

use super::record::{Record, Visit, Wants};
use crate::error::Result;
use crate::io::text::{Cells, listed, quoted};
use crate::io::{decoders, memory};

/// Of the container that holds an old .xls workbook.
const COMPOUND: &[u8] = b"\xd0\xcf\x11\xe0";
const MAIN_PARTS: [&str; 3] = ["xl/workbook.xml", "xl/workbook.bin", "content.xml"];

pub(super) struct Worksheet(Range<Data>);

fn archive(path: &Path) -> Option<ZipArchive<File>> {
    ZipArchive::new(File::open(path).ok()?).ok()
}

pub(super) fn recognises(path: &Path, start: &[u8]) -> bool {
    let has_main_part = |zip: ZipArchive<File>| {
        MAIN_PARTS
            .iter()
            .any(|part| zip.index_for_name(part).is_some())
    };
    start.starts_with(COMPOUND)
        || start.starts_with(b"PK") && archive(path).is_some_and(has_main_part)
}

impl Worksheet {
    /// The `wanted` sheet, or else the first visible one with cells, which the `note` then names.
    pub fn open(
        path: &Path,
        wanted: Option<&str>,
        note: &mut Option<String>,
    ) -> Result<Self, String> {
        let unreadable = |cause: String| {
            format!(
                "cannot be read as a workbook ({cause}); save it again without a password, or as CSV"
            )
        };
        // A cell takes about as much memory as its XML, and is held twice while the sheet is read.
        let unpacked = archive(path)
            .and_then(|zip| zip.decompressed_size())
            .unwrap_or(0);
        memory::require(usize::try_from(unpacked.saturating_mul(2)).unwrap_or(usize::MAX))
            .map_err(|problem| {
                format!("the workbook {problem}; save it as CSV, which is not held whole")
            })?;
        let bytes = decoders::guarded(|| std::fs::read(path)).map_err(unreadable)?;
        let open = || calamine::open_workbook_auto_from_rs(Cursor::new(&bytes[..]));
        let mut workbook = decoders::guarded(open).map_err(unreadable)?;
        let sheets = workbook.sheets_metadata().to_vec();
        let names = || listed(sheets.iter().map(|sheet| quoted(&sheet.name)));
        for sheet in &sheets {
            let is_plain =
                sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet;
            if !wanted.map_or(is_plain, |wanted| wanted == sheet.name) {
                continue;
            }
            let read = || workbook.worksheet_range(&sheet.name);
            let cells = decoders::guarded(read).map_err(unreadable)?;
            if !cells.is_empty() {
                *note = (wanted.is_none() && sheets.len() > 1).then(|| {
                    let taken = quoted(&sheet.name);
                    format!(
                        "the sheet {taken} is read, of {}; data.sheet names another",
                        names()
                    )
                });
                return Ok(Self(cells));
            }
        }
        Err(format!(
            "no sheet with cells was found; set data.sheet to one of {}",
            names()
        ))
    }

    pub fn each(&self, wants: Wants, visit: Visit) -> Result<()> {
        let first = self.0.start().map_or(0, |(row, _)| row as usize) + 1;
        let mut cells = Cells::default();
        for (number, row) in (first..)
            .zip(self.0.rows())
            .filter(|&(number, _)| wants(number))
        {
            cells.clear();
            for cell in row {
                match cell {
                    // Its own text would be a count of days, and pass for a measurement.
                    Data::DateTime(time) if time.is_datetime() => {
                        let (year, month, day, hour, minute, ..) = time.to_ymd_hms_milli();
                        cells.push(format_args!(
                            "{year}-{month:02}-{day:02} {hour:02}:{minute:02}"
                        ));
                    }
                    _ => cells.push(cell),
                }
            }
            if cells.used() > 0 && visit(number, Record::Row(&cells))?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
