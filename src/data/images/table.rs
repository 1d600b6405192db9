//! Images as the rows of a table such as a CSV file, with a column for each pixel.

use std::collections::BTreeSet;
use std::path::Path;

use super::array::{ImageArray, square};
use crate::data::Settings;
use crate::data::labels::Labels;
use crate::data::rows::{Layout, Row, RowSource, Value};
use crate::error::{InFile, Result};
use crate::io::notes::Notes;
use crate::io::usage::Usage;

pub(super) fn open(
    path: &Path,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<(ImageArray, Option<Labels>)> {
    let rows = RowSource::open(path, settings, 0, &[])?;
    notes.usage.extend([Usage::Columns, Usage::LabelColumn]);
    let (label, columns) = label_and_pixels(&rows, settings, notes)?;
    let (mut labels, mut count) = (Labels::default(), 0);
    let mut extremes = [f64::INFINITY, f64::NEG_INFINITY];
    let mut take = |row: Row| {
        for &column in &columns {
            let Value::Number(pixel) = row.value(column) else {
                let name = rows.column_name(column);
                return Err(format!("{name} holds no number; give every pixel one"));
            };
            extremes = [extremes[0].min(pixel), extremes[1].max(pixel)];
        }
        count += 1;
        match label.map(|column| row.value(column).name()) {
            Some(Some(name)) => labels.push(&name),
            Some(None) => Err("the label is missing; fill it in or remove the row".into()),
            None => Ok(()),
        }
    };
    let skipped = rows.each(None, |row, reject| {
        take(row).unwrap_or_else(reject);
        Ok(())
    })?;
    skipped.faults.refuse()?;
    notes.extend(rows.notes_after(&skipped));
    if count == 0 {
        return Err("has titles but no rows; give each image a row").in_file(path);
    }
    let shape = [count, columns.len()];
    let images = ImageArray::of_rows(path, shape, extremes, settings, move |visit| {
        let pixel = |row: Row, column| match row.value(column) {
            Value::Number(pixel) => pixel,
            _ => f64::NAN,
        };
        let pixels = |row: Row| Vec::from_iter(columns.iter().map(|&column| pixel(row, column)));
        rows.each(None, |row, _| visit(&pixels(row))).map(drop)
    })?;
    Ok((images, label.map(|_| labels)))
}

fn label_and_pixels(
    rows: &RowSource,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<(Option<usize>, Vec<usize>)> {
    let path = &rows.path;
    let layout = Layout::new(settings, &rows.titles, rows.width).in_file(path)?;
    let mut label = layout.label(settings).in_file(path)?;
    let all = layout.others(None);
    if let (None, None, &[first, .., last]) = (label, square(all.len()), &all[..]) {
        let name = rows.column_name(*label.insert(likelier_label(rows, [first, last])?));
        let fact = format!("{name} is taken as the label; data.label_column names another");
        notes.tell(path.display(), fact);
    }
    let columns = layout.others(label);
    if square(columns.len()).is_none() {
        return Err(format!(
            "has {} columns of pixels, which make no square image; leave others out with \
             data.ignore_columns, or for pictures, give the folder that holds them",
            columns.len()
        ))
        .in_file(path);
    }
    Ok((label, columns))
}

/// The first of two columns, unless only the last has as few different values as labels do. A
/// corner pixel has one value, or very many.
fn likelier_label(rows: &RowSource, ends: [usize; 2]) -> Result<usize> {
    const MOST: usize = 100;
    let mut seen = [BTreeSet::new(), BTreeSet::new()];
    rows.each(None, |row, _| {
        for (seen, column) in seen.iter_mut().zip(ends) {
            let name = (seen.len() <= MOST).then(|| row.value(column).name());
            seen.extend(name.flatten().map(String::from));
        }
        Ok(())
    })?;
    let [first, last] = seen.map(|seen| (2..=MOST).contains(&seen.len()));
    Ok(ends[usize::from(last && !first)])
}
