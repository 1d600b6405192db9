//! One matrix of numbers in a table's file, perhaps with names above and beside it.

use std::path::Path;

use ndarray::Array2;

use super::Settings;
use super::sheet::{Entry, Sheet, Value};
use crate::error::{Error, Result};
use crate::io::memory;
use crate::io::notes::{Faults, Notes};

/// It follows `data.header` and `data.sheet`.
pub(crate) fn read_matrix(
    path: &Path,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<Array2<f64>> {
    let mut sheet = Sheet::open(path, settings, 0, &[])?;
    let (mut values, mut faults, mut rows) = (Vec::new(), Faults::default(), 0);
    // The first row shows whether the first column holds names.
    let mut left = sheet
        .titles
        .first()
        .filter(|corner| corner.is_empty())
        .map(|_| 1);
    sheet.each(None, |number, entry| {
        let mut refuse = |problem: String| faults.add_up_to(10, || format!("{}: {problem}", sheet.place(number)));
        match entry {
            Entry::Comment => {}
            Entry::Fault(problem) => refuse(problem),
            Entry::Row(row) => {
                let is_named = || matches!(sheet.spelling.value(row, 0), Value::Word(word) if word.contains(char::is_alphabetic));
                let left = *left.get_or_insert_with(|| is_named().into());
                rows += 1;
                memory::reserve(&mut values, sheet.width).map_err(|problem| Error::in_file(path, problem))?;
                if left == 1 && !is_named() && sheet.titles.first().is_none_or(|corner| !corner.is_empty()) {
                    refuse("has no name in column 1, where the first row has a word; make them alike".into());
                }
                for column in left..sheet.width {
                    let problem = match sheet.spelling.value(row, column) {
                        Value::Number(value) => {
                            values.push(value);
                            continue;
                        }
                        Value::Missing => "the cell is empty".to_owned(),
                        Value::Word(word) => sheet.spelling.objection(word),
                    };
                    refuse(format!("column {}: {problem}; give one number, which the row player pays", column + 1));
                }
            }
        }
        Ok(())
    })?;
    faults.refuse()?;
    if values.is_empty() {
        return Err(Error::in_file(
            path,
            "holds no matrix of numbers; check the path",
        ));
    }
    let columns = values.len() / rows;
    let names = match (sheet.titles.is_empty(), left == Some(1)) {
        (true, false) => "",
        (true, true) => ", after a column of names",
        (false, false) => ", under a row of names",
        (false, true) => ", after a row and a column of names",
    };
    notes.extend(std::mem::take(&mut sheet.notes));
    notes.facts.push(format!(
        "{}: a matrix of {rows} rows and {columns} columns{names}",
        path.display()
    ));
    Array2::from_shape_vec((rows, columns), values).map_err(Error::failure)
}
