//! The first rows of a table, in which its heading is looked for.

use std::ops::ControlFlow;
use std::path::Path;

use super::number::Written;
use crate::data::Settings;
use crate::error::{InFile, Result};
use crate::io::memory;
use crate::io::records::{Record, Records};
use crate::io::text::Cells;

/// How much is looked at for the heading.
const PREVIEW_ROWS: usize = 100;
const PREVIEW_CELLS: usize = 1 << 20;
/// About the memory that a column takes while a table is read, whatever it holds.
const COLUMN_BYTES: usize = 1500;

/// A row with its number.
pub(super) type Numbered = (usize, Cells);

#[derive(Default)]
pub(super) struct Preview {
    pub rows: Vec<Numbered>,
    pub comments: Vec<Numbered>,
}

pub(super) fn require_room_for(columns: usize, path: &Path) -> Result<()> {
    memory::require(columns.saturating_mul(COLUMN_BYTES))
        .map_err(|problem| format!("so wide a table {problem}; write it as LIBSVM text"))
        .in_file(path)
}

impl Preview {
    /// Also says whether marked lines are rows. They are unless the first column holds numbers, or
    /// one of them is a row that was struck out with its mark.
    pub fn of(path: &Path, records: &Records, settings: &Settings) -> Result<(Self, bool)> {
        let (mut preview, mut cells) = (Self::default(), 0);
        (records.each)(&mut |_| true, &mut |number, record| {
            let (list, row) = match record {
                Record::Row(row) => (&mut preview.rows, row),
                Record::Marked(row) => (&mut preview.comments, row),
                Record::Fault(_) => return Ok(ControlFlow::Continue(())),
            };
            require_room_for(row.len(), path)?;
            if list.len() < 10 * PREVIEW_ROWS {
                cells += row.len();
                list.push((number, row.clone()));
            }
            let rows = preview.rows.len();
            Ok(
                match rows == PREVIEW_ROWS || rows > 3 && cells > PREVIEW_CELLS {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                },
            )
        })?;
        let is_number = |cell: &str| Written::of(cell).is_some();
        let firsts = || preview.rows.iter().map(|(_, row)| row.get(0));
        let is_numeric =
            2 * firsts().filter(|cell| is_number(cell)).count() >= firsts().count().max(1);
        let is_struck_out = |(_, row): &Numbered| {
            let rest = row.get(0).trim_start_matches(['#', '%', ' ']);
            firsts()
                .skip(1)
                .any(|cell| cell == rest && !cell.is_empty())
        };
        let are_comments = is_numeric || preview.comments.iter().any(is_struck_out);
        let are_rows = !settings.comments.unwrap_or(are_comments);
        let last = preview.rows.last().or(preview.comments.last());
        let width = last.map_or(0, |(_, row)| row.len());
        let is_row = |(_, row): &mut Numbered| {
            are_rows && row.len() == width && row.iter().skip(1).any(is_number)
        };
        preview.rows.extend(preview.comments.extract_if(.., is_row));
        preview.rows.sort_by_key(|(number, _)| *number);
        preview.rows.truncate(PREVIEW_ROWS);
        Ok((preview, are_rows))
    }
}
