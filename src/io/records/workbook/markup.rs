//! What a workbook says of a sheet besides its cells' values.

use std::error::Error;
use std::io::{BufReader, Cursor};

use calamine::{Dimensions, Sheets};
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::Workbook;

type Outcome<T> = Result<T, Box<dyn Error>>;
type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// Only xlsx tells all of it.
#[derive(Default)]
pub(super) struct Markup {
    pub merged: Vec<Dimensions>,
    pub hidden_rows: usize,
    pub hidden_columns: usize,
    /// Whether the writer has left the formulas for Excel to compute.
    pub awaits_calculation: bool,
}

impl Markup {
    /// `bytes` are those of the `workbook`'s file.
    pub fn of(workbook: &mut Workbook, bytes: &[u8], sheet: &str) -> Outcome<Self> {
        let mut markup = Self::default();
        markup.merged = match workbook {
            Sheets::Xlsx(file) => match markup.read_xlsx(bytes, sheet)? {
                true => file.merge_cells_by_sheet_name(sheet)?,
                false => Vec::new(),
            },
            Sheets::Xls(file) => file.merge_cells_by_sheet_name(sheet)?,
            Sheets::Xlsb(file) => file.merge_cells_by_sheet_name(sheet)?,
            Sheets::Ods(_) => Vec::new(),
        };
        Ok(markup)
    }

    /// Says whether the sheet may have merged cells.
    fn read_xlsx(&mut self, bytes: &[u8], sheet: &str) -> Outcome<bool> {
        let archive = &mut ZipArchive::new(Cursor::new(bytes))?;
        let (mut id, mut target, mut is_merged) = (None, None, false);
        each_tag(archive, "xl/workbook.xml", |name, tag| match name {
            "sheet" if value(tag, "name").as_deref() == Some(sheet) => id = value(tag, "id"),
            "calcPr" => self.awaits_calculation = is_set(tag, "fullCalcOnLoad"),
            _ => {}
        })?;
        each_tag(archive, "xl/_rels/workbook.xml.rels", |_, tag| {
            if id.is_some() && value(tag, "Id") == id {
                target = value(tag, "Target");
            }
        })?;
        let Some(target) = target else {
            return Ok(true);
        };
        let part = (target.strip_prefix('/')).map_or(format!("xl/{target}"), str::to_owned);
        each_tag(archive, &part, |name, tag| match name {
            "row" => self.hidden_rows += usize::from(is_set(tag, "hidden")),
            "col" if is_set(tag, "hidden") => {
                let [first, last] = ["min", "max"].map(|key| value(tag, key)?.parse::<u16>().ok());
                let more = last.unwrap_or(0).saturating_sub(first.unwrap_or(0));
                self.hidden_columns += 1 + usize::from(more);
            }
            "mergeCell" => is_merged = true,
            _ => {}
        })?;
        Ok(is_merged)
    }
}

/// Shows `visit` the opening tags of a `part`, with their names. One that is absent has none.
fn each_tag(
    archive: &mut Archive,
    part: &str,
    mut visit: impl FnMut(&str, &BytesStart),
) -> Outcome<()> {
    let Ok(file) = archive.by_name(part) else {
        return Ok(());
    };
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(file));
    let mut buffer = Vec::new();
    loop {
        match reader.read_event_into(&mut buffer)? {
            Event::Start(tag) | Event::Empty(tag) => visit(tag.local_name().as_ref(), &tag),
            Event::Eof => return Ok(()),
            _ => {}
        }
        buffer.clear();
    }
}

fn value(tag: &BytesStart, key: &str) -> Option<String> {
    let mut attributes = tag.attributes().flatten();
    let found = attributes.find(|attribute| attribute.key.local_name().as_ref() == key)?;
    Some(quick_xml::escape::unescape(&found.value).ok()?.into_owned())
}

fn is_set(tag: &BytesStart, key: &str) -> bool {
    matches!(value(tag, key).as_deref(), Some("1" | "true"))
}
