//! One sheet of an Excel or OpenDocument workbook.

mod grid;
mod markup;

use std::io::Cursor;
use std::path::Path;

use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Sheets};

use self::grid::Grid;
use self::markup::Markup;
use super::{Options, Records, archive};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::{counted, quoted, quoted_list};
use crate::io::usage::Usage;
use crate::io::{decoders, memory};

/// The memory that a workbook may take while it is read, as a multiple of its XML.
const GROWTH: u128 = 4;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// The sheet that the `options` name. Or else the first visible one with the known titles, or the
/// first with a table, or the first with cells.
pub(super) fn open(path: &Path, options: Options) -> Result<Records> {
    let unreadable = |cause: String| {
        let fix = "save it again without a password, or as CSV";
        let problem = format!("cannot be read as a workbook ({cause}); {fix}");
        Error::in_file(path, problem)
    };
    let unpacked = archive(path).and_then(|zip| zip.decompressed_size());
    let needed = unpacked.unwrap_or(0).saturating_mul(GROWTH).try_into();
    memory::require(needed.unwrap_or(usize::MAX))
        .map_err(|problem| {
            format!("the workbook {problem}; save it as CSV, which is not held whole")
        })
        .in_file(path)?;
    let bytes = decoders::guarded(|| std::fs::read(path)).map_err(unreadable)?;
    let open = || calamine::open_workbook_auto_from_rs(Cursor::new(&bytes[..]));
    let mut workbook = decoders::guarded(open).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().to_vec();
    let names = quoted_list(sheets.iter().map(|sheet| &sheet.name));
    let is_candidate = |sheet: &&Sheet| match options.sheet {
        Some(wanted) => wanted == sheet.name,
        None => sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet,
    };
    let mut best: Option<([bool; 2], &str, Grid)> = None;
    for Sheet { name, .. } in sheets.iter().filter(is_candidate) {
        let grid = decoders::guarded(|| read(&mut workbook, name)).map_err(unreadable)?;
        let merit = [grid.has_table(), grid.has_row(options.is_known)];
        if !grid.is_empty() && best.as_ref().is_none_or(|(other, ..)| merit > *other) {
            best = Some((merit, name, grid));
        }
        if merit == [true; 2] {
            break;
        }
    }
    let none = || format!("no sheet with cells was found; set data.sheet to one of {names}");
    let (_, name, mut grid) = best.ok_or_else(none).in_file(path)?;
    let markup = decoders::guarded(|| Markup::of(&mut workbook, &bytes, name));
    let mut notes = mend(path, &mut grid, &markup.map_err(unreadable)?)?;
    notes.usage.insert(Usage::Workbook);
    let choice = (options.sheet.is_none() && sheets.len() > 1).then(|| {
        let taken = quoted(name);
        format!("the sheet {taken} is read, of {names}; data.sheet names another")
    });
    (choice.iter()).for_each(|choice| notes.caution(path.display(), choice));
    let each = move |wants: super::Wants, visit: super::Visit| {
        grid.each(wants, visit).map(|()| Notes::default())
    };
    Ok(Records {
        is_grid: true,
        choice,
        notes,
        ..Records::new("row", each)
    })
}

/// Cell by cell where the format allows it, since one stray cell can make a sheet's rectangle huge.
fn read(workbook: &mut Workbook, sheet: &str) -> Result<Grid, String> {
    fn said(error: impl ToString) -> String {
        error.to_string()
    }
    let mut grid = Grid::default();
    match workbook {
        Sheets::Xlsx(file) => {
            let mut cells = file.worksheet_cells_reader(sheet).map_err(said)?;
            while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(said)? {
                grid.add(cell.pos, &cell.value, cell.formula.is_some())?;
            }
        }
        Sheets::Xlsb(file) => {
            let mut cells = file.worksheet_cells_reader(sheet).map_err(said)?;
            while let Some(cell) = cells.next_cell().map_err(said)? {
                grid.add(cell.get_position(), cell.get_value(), false)?;
            }
        }
        _ => {
            let range = workbook.worksheet_range(sheet).map_err(said)?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, value) in range.used_cells() {
                let place = (top + row as u32, left + column as u32);
                grid.add(place, &borrowed(value), false)?;
            }
        }
    }
    grid.sort();
    Ok(grid)
}

fn borrowed(value: &calamine::Data) -> DataRef<'_> {
    use calamine::Data;
    match value {
        Data::Int(number) => DataRef::Int(*number),
        Data::Float(number) => DataRef::Float(*number),
        Data::String(text) => DataRef::SharedString(text),
        Data::DateTime(time) => DataRef::DateTime(*time),
        _ => DataRef::String(value.to_string()),
    }
}

/// Makes the `grid` the table that its sheet shows, and tells how.
fn mend(path: &Path, grid: &mut Grid, markup: &Markup) -> Result<Notes> {
    let (mut notes, name) = (Notes::default(), path.display());
    if markup.awaits_calculation {
        grid.doubt_formulas();
    }
    let filled = grid.fill_down(&markup.merged).in_file(path)?;
    if filled > 0 {
        let cells = counted(filled, "merged cell");
        notes.tell(&name, format!("{cells} take the value that they show"));
    }
    if let Some(row) = grid.trim() {
        let warning = "cells far to the right of the table are left out";
        notes.caution(format!("{name}, row {row}"), warning);
    }
    for (count, noun, fix) in [
        (markup.hidden_rows, "hidden row", "delete them"),
        (
            markup.hidden_columns,
            "hidden column",
            "use data.ignore_columns",
        ),
    ] {
        if count > 0 {
            let hidden = counted(count, noun);
            let warning = format!("all is read, with {hidden}; to leave those out, {fix}");
            notes.caution(&name, warning);
        }
    }
    Ok(notes)
}
