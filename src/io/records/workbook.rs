//! One sheet of an Excel or OpenDocument workbook.

use std::io::Cursor;
use std::path::Path;

use calamine::{Data, Range, Reader, SheetType, SheetVisible};

use super::{Record, Records, Visit, Wants, archive};
use crate::error::{Error, Result};
use crate::io::text::{Cells, quoted, quoted_list};
use crate::io::usage::Usage;
use crate::io::{decoders, memory};

/// The `wanted` sheet, or else the first visible one with cells, which a warning then names.
pub(super) fn open(path: &Path, wanted: Option<&str>) -> Result<Records> {
    let refuse = |problem: String| Error::in_file(path, problem);
    let unreadable = |cause: String| {
        let fix = "save it again without a password, or as CSV";
        refuse(format!("cannot be read as a workbook ({cause}); {fix}"))
    };
    // A cell takes about as much memory as its XML, and is held twice while the sheet is read.
    let unpacked = archive(path).and_then(|zip| zip.decompressed_size());
    let needed = unpacked.unwrap_or(0).saturating_mul(2).try_into();
    memory::require(needed.unwrap_or(usize::MAX)).map_err(|problem| {
        refuse(format!(
            "the workbook {problem}; save it as CSV, which is not held whole"
        ))
    })?;
    let bytes = decoders::guarded(|| std::fs::read(path)).map_err(unreadable)?;
    let open = || calamine::open_workbook_auto_from_rs(Cursor::new(&bytes[..]));
    let mut workbook = decoders::guarded(open).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().to_vec();
    let names = quoted_list(sheets.iter().map(|sheet| &sheet.name));
    for sheet in &sheets {
        let is_plain = sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet;
        if !wanted.map_or(is_plain, |wanted| wanted == sheet.name) {
            continue;
        }
        let read = || workbook.worksheet_range(&sheet.name);
        let range = decoders::guarded(read).map_err(unreadable)?;
        if !range.is_empty() {
            let mut records = Records::new("row", move |wants, visit| each(&range, wants, visit));
            records.notes.usage.insert(Usage::Workbook);
            if wanted.is_none() && sheets.len() > 1 {
                let taken = quoted(&sheet.name);
                let choice =
                    format!("the sheet {taken} is read, of {names}; data.sheet names another");
                records.notes.caution(path.display(), choice);
            }
            return Ok(records);
        }
    }
    Err(refuse(format!(
        "no sheet with cells was found; set data.sheet to one of {names}"
    )))
}

fn each(range: &Range<Data>, wants: Wants, visit: Visit) -> Result<()> {
    let first = range.start().map_or(0, |(row, _)| row as usize) + 1;
    let mut cells = Cells::default();
    let rows = (first..).zip(range.rows());
    for (number, row) in rows.filter(|&(number, _)| wants(number)) {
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
