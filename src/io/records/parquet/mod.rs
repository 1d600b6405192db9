//! Apache Parquet: one file, or a folder of parts as Spark and Dask write it.

mod fields;
mod footer;
mod parts;

use std::fs::File;
use std::ops::ControlFlow;
use std::path::Path;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Row;

use self::fields::Shape;
use self::parts::Part;
use super::{Declared, Options, Record, Records, Visit, Wants, is_code};
use crate::error::{Error, InFile, Result};
use crate::io::decoders;
use crate::io::notes::Notes;
use crate::io::text::{Cells, quoted_list};

/// The values that are looked at for the lengths of lists, and for the looks of categories.
const PREVIEW_VALUES: usize = 1 << 14;

type Reader = SerializedFileReader<File>;

fn decoded<T>(path: &Path, decode: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    decoders::guarded(decode).map_err(|cause| {
        let fix = "copy it again, or write it with Snappy or zstd";
        Error::in_file(path, format!("cannot be read as Parquet ({cause}); {fix}"))
    })
}

fn reader(path: &Path) -> Result<Reader> {
    decoded(path, || SerializedFileReader::new(File::open(path)?))
}

fn field_names(path: &Path, file: &Reader) -> Result<Vec<String>> {
    let schema = file.metadata().file_metadata().schema();
    let fields = decoded(path, || Ok(schema.get_fields()))?.iter();
    Ok(fields.map(|field| field.name().to_owned()).collect())
}

struct Table {
    parts: Vec<Part>,
    /// One for each field at the top of the schema.
    shapes: Vec<Shape>,
}

pub(super) fn open(path: &Path, _: Options) -> Result<Records> {
    let parts = parts::list(path)?;
    let (first, file) = (&parts[0].path, reader(&parts[0].path)?);
    let (names, preview) = (field_names(first, &file)?, preview(first, &file)?);
    let schema = file.metadata().file_metadata().schema();
    let shapes = decoded(first, || Ok(Shape::of_fields(schema, &preview)))?;
    let (mut titles, mut places, mut left_out) = (Vec::new(), Vec::new(), Vec::new());
    for (shape, name) in shapes.iter().zip(&names) {
        places.push(titles.len());
        shape.add_titles(name, &mut titles, &mut left_out);
    }
    let mut declared = Declared {
        non_zero: vec![0; titles.len()],
        ..Declared::default()
    };
    for (field, is_ordered) in decoded(first, || Ok(footer::categorical_fields(&file)))? {
        if matches!(shapes.get(field), Some(Shape::Plain)) {
            declared.categories.push(places[field]);
            if is_ordered {
                let order = decoded(first, || footer::dictionary(&file, field))?;
                declared.orders.push((places[field], order));
            }
            let is_coded = fields::texts(&preview, field).iter().any(is_code);
            declared.coded.extend(is_coded.then_some(places[field]));
        }
    }
    for part in &parts {
        let file = reader(&part.path)?;
        if field_names(&part.path, &file)? != names || !part.has_keys_of(&parts[0]) {
            let problem = format!("has other columns than {}; remove one", first.display());
            return Err(problem).in_file(&part.path);
        }
        decoded(&part.path, || {
            footer::add_sizes(&file, &shapes, &places, &mut declared);
            Ok(())
        })?;
    }
    titles.extend(parts[0].keys.iter().map(|(title, _)| title.clone()));
    let table = Table { parts, shapes };
    let mut records = Records::new("row", move |wants, visit| table.each(wants, visit));
    (records.titles, records.declared) = (Some(titles), declared);
    if !left_out.is_empty() {
        let names = quoted_list(left_out);
        let warning = format!(
            "{names} left out, as only lists of one length and of plain values can become columns"
        );
        records.notes.caution(path.display(), warning);
    }
    Ok(records)
}

fn preview(path: &Path, file: &Reader) -> Result<Vec<Row>> {
    let columns = file.metadata().file_metadata().schema_descr().num_columns();
    let rows = (PREVIEW_VALUES / columns.max(1)).clamp(10, 200);
    decoded(path, || file.get_row_iter(None)?.take(rows).collect())
}

impl Table {
    fn each(&self, wants: Wants, visit: Visit) -> Result<Notes> {
        let (mut number, mut cells) = (0, Cells::default());
        for Part { path, keys } in &self.parts {
            let file = reader(path)?;
            let mut rows = decoded(path, || file.get_row_iter(None))?;
            while let Some(row) = decoded(path, || rows.next().transpose())? {
                number += 1;
                if !wants(number) {
                    continue;
                }
                cells.clear();
                let spell = || Ok(fields::spell_all(&self.shapes, &row, &mut cells));
                let record = match decoded(path, spell)? {
                    Ok(()) => {
                        keys.iter().for_each(|(_, value)| cells.push(value));
                        Record::Row(&cells)
                    }
                    Err(problem) => Record::Fault(problem),
                };
                if let ControlFlow::Break(()) = visit(number, record)? {
                    return Ok(Notes::default());
                }
            }
        }
        Ok(Notes::default())
    }
}
