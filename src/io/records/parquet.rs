//! Apache Parquet.

use std::fs::File;
use std::path::Path;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::{Field, Row};

use super::{Record, Records, Visit, Wants};
use crate::error::{Error, Result};
use crate::io::decoders;
use crate::io::text::Cells;

fn decoded<T>(path: &Path, decode: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    decoders::guarded(decode).map_err(|cause| {
        let fix = "copy it again, or write it with Snappy, gzip, LZ4 or zstd";
        Error::in_file(path, format!("cannot be read as Parquet ({cause}); {fix}"))
    })
}

fn reader(path: &Path) -> Result<SerializedFileReader<File>> {
    decoded(path, || SerializedFileReader::new(File::open(path)?))
}

pub(super) fn open(path: &Path, _: Option<&str>) -> Result<Records> {
    let (file, own_path) = (reader(path)?, path.to_owned());
    let schema = file.metadata().file_metadata().schema();
    let columns = decoded(path, || Ok(schema.get_fields()))?.iter();
    Ok(Records {
        titles: Some(columns.map(|column| column.name().to_owned()).collect()),
        ..Records::new("row", move |wants, visit| each(&own_path, wants, visit))
    })
}

fn each(path: &Path, wants: Wants, visit: Visit) -> Result<()> {
    let (file, mut cells) = (reader(path)?, Cells::default());
    let mut rows = decoded(path, || file.get_row_iter(None))?;
    for number in 1.. {
        let is_wanted = wants(number);
        let next = || {
            let row = rows.next().transpose()?;
            Ok(row
                .inspect(|row| spell(row, is_wanted, &mut cells))
                .is_some())
        };
        if !decoded(path, next)? || is_wanted && visit(number, Record::Row(&cells))?.is_break() {
            break;
        }
    }
    Ok(())
}

fn spell(row: &Row, is_wanted: bool, cells: &mut Cells) {
    cells.clear();
    for (_, field) in row.get_column_iter().take_while(|_| is_wanted) {
        match field {
            Field::Null => cells.push(""),
            Field::Str(text) => cells.push(text),
            Field::Bytes(bytes) => cells.push(String::from_utf8_lossy(bytes.data())),
            // The shortest text of an `f32` is that of another `f64`.
            Field::Float(value) => cells.push(f64::from(*value)),
            _ => cells.push(field),
        }
    }
}
