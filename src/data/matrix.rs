//! One matrix of numbers in a table's file, perhaps with names above and beside it.

use std::path::Path;

use ndarray::Array2;

use super::Settings;
use super::rows::{RowSource, Value};
use crate::error::{Error, InFile, Result};
use crate::io::memory;
use crate::io::notes::Notes;

/// It follows `data.header` and `data.sheet`.
pub(crate) fn read_matrix(
    path: &Path,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<Array2<f64>> {
    let source = RowSource::open(path, settings, 0, &[])?;
    let (mut values, mut rows) = (Vec::new(), 0);
    // An empty first title shows that the first column holds names. Otherwise the first row does.
    let has_corner = source.titles.first().is_some_and(String::is_empty);
    let mut has_names = has_corner.then_some(true);
    let skipped = source.each(None, |row, reject| {
        let is_named =
            matches!(row.value(0), Value::Word(word) if word.contains(char::is_alphabetic));
        let has_names = *has_names.get_or_insert(is_named);
        rows += 1;
        memory::reserve(&mut values, source.width).in_file(path)?;
        if has_names && !is_named && !has_corner {
            reject(
                "has no name in column 1, where the first row has a word; make them alike".into(),
            );
        }
        for column in has_names.into()..source.width {
            let mut reject = |problem: &str| reject(format!("column {}: {problem}", column + 1));
            let fix = "give one number, which the row player pays";
            match row.value(column) {
                Value::Number(value) => values.push(value),
                Value::Missing => reject(&format!("the cell is empty; {fix}")),
                Value::Word(word) => reject(&source.spelling(column).why_not_a_number(word, fix)),
            }
        }
        Ok(())
    })?;
    skipped.faults.refuse()?;
    if values.is_empty() {
        return Err("holds no matrix of numbers; check the path").in_file(path);
    }
    let columns = values.len() / rows;
    let names = match (source.titles.is_empty(), has_names == Some(true)) {
        (true, false) => "",
        (true, true) => ", after a column of names",
        (false, false) => ", under a row of names",
        (false, true) => ", after a row and a column of names",
    };
    notes.extend(source.notes_after(&skipped));
    let fact = format!("a matrix of {rows} rows and {columns} columns{names}");
    notes.tell(path.display(), fact);
    Array2::from_shape_vec((rows, columns), values).map_err(Error::failure)
}
