//! Images as rows of pixels with their labels: in a table such as a CSV file, or in CIFAR's batches.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::cifar;
use crate::data::Settings;
use crate::data::labels::{Labels, spelled};
use crate::data::sheet::{Entry, Layout, Sheet, Value, column_name};
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::usage::Usage;

pub(super) struct Rows {
    origin: Origin,
    pub count: usize,
    pub length: usize,
    /// The lowest and highest pixel.
    pub extremes: [f64; 2],
}

enum Origin {
    Cifar(Vec<PathBuf>),
    /// With the columns of the pixels.
    Sheet(Box<Sheet>, Vec<usize>),
}

/// The channels and the side of a square image with so many values.
pub(super) fn square(length: usize) -> Option<[usize; 2]> {
    let with = |channels: usize| [channels, (length / channels).isqrt()];
    [1, 3]
        .map(with)
        .into_iter()
        .find(|[channels, side]| *side > 1 && channels * side * side == length)
}

impl Rows {
    pub fn of_cifar(files: Vec<PathBuf>) -> Result<(Self, Option<Labels>)> {
        let (mut labels, mut count) = (Labels::default(), 0);
        cifar::each(&files, |label, _| {
            count += 1;
            labels.push(&label.to_string()).map_err(Error::input)
        })?;
        let rows = Self {
            origin: Origin::Cifar(files),
            count,
            length: cifar::PIXELS,
            extremes: [0.0, 255.0],
        };
        Ok((rows, Some(labels)))
    }

    pub fn of_table(
        path: &Path,
        settings: &Settings,
        notes: &mut Notes,
    ) -> Result<(Self, Option<Labels>)> {
        let mut sheet = Sheet::open(path, settings, 0, &[])?;
        notes.extend(std::mem::take(&mut sheet.notes));
        notes.usage.extend([Usage::Columns, Usage::LabelColumn]);
        let refuse = |problem| Error::in_file(path, problem);
        let layout = Layout::new(settings, &sheet.titles, sheet.width).map_err(refuse)?;
        let mut label = layout.label(settings).map_err(refuse)?;
        let all = layout.others(None);
        if label.is_none() && square(all.len()).is_none() && all.len() > 1 {
            let guess = likelier_label(&sheet, [all[0], all[all.len() - 1]])?;
            let name = column_name(guess, sheet.titles.get(guess));
            notes.facts.push(format!(
                "{}: {name} is taken as the label; data.label_column names another",
                path.display()
            ));
            label = Some(guess);
        }
        let columns = layout.others(label);
        if square(columns.len()).is_none() {
            return Err(refuse(format!(
                "has {} columns of pixels, which make no square image; leave others out with \
                 data.ignore_columns, or for pictures, give the folder that holds them",
                columns.len()
            )));
        }
        let (mut labels, mut faults) = (Labels::default(), Faults::default());
        let (mut count, mut extremes) = (0, [f64::INFINITY, f64::NEG_INFINITY]);
        sheet.each(None, |number, entry| {
            let mut take = |row| {
                for &column in &columns {
                    let Value::Number(pixel) = sheet.spelling.value(row, column) else {
                        let name = column_name(column, sheet.titles.get(column));
                        return Err(format!("{name} holds no number; give every pixel one"));
                    };
                    extremes = [extremes[0].min(pixel), extremes[1].max(pixel)];
                }
                count += 1;
                match label.map(|column| sheet.spelling.value(row, column)) {
                    Some(Value::Number(code)) => labels.push(&spelled(code)),
                    Some(Value::Word(word)) => labels.push(word),
                    Some(Value::Missing) => {
                        Err("the label is missing; fill it in or remove the row".into())
                    }
                    None => Ok(()),
                }
            };
            let taken = match entry {
                Entry::Row(row) => take(row),
                Entry::Comment => Ok(()),
                Entry::Fault(problem) => Err(problem),
            };
            if let Err(problem) = taken {
                faults.add_up_to(10, || format!("{}: {problem}", sheet.place(number)));
            }
            Ok(())
        })?;
        faults.refuse()?;
        if count == 0 {
            return Err(refuse(
                "has titles but no rows; give each image a row".to_owned(),
            ));
        }
        let (length, origin) = (columns.len(), Origin::Sheet(Box::new(sheet), columns));
        Ok((
            Self {
                origin,
                count,
                length,
                extremes,
            },
            label.map(|_| labels),
        ))
    }

    /// Shows `visit` each image's index and pixels.
    pub fn each(&self, mut visit: impl FnMut(usize, &[f64]) -> Result<()>) -> Result<()> {
        let (mut pixels, mut count) = (Vec::new(), 0);
        let mut show = |values: &mut dyn Iterator<Item = f64>| {
            pixels.clear();
            pixels.extend(values);
            count += 1;
            visit(count - 1, &pixels)
        };
        match &self.origin {
            Origin::Cifar(files) => cifar::each(files, |_, bytes| {
                show(&mut bytes.iter().map(|&byte| byte.into()))
            }),
            Origin::Sheet(sheet, columns) => {
                sheet.each(None, |_, entry| match entry {
                    Entry::Row(row) => show(&mut columns.iter().map(|&column| {
                        match sheet.spelling.value(row, column) {
                            Value::Number(pixel) => pixel,
                            _ => f64::NAN,
                        }
                    })),
                    _ => Ok(()),
                })
            }
        }
    }
}

/// The first of two columns, unless only the last has as few different values as labels do. A
/// corner pixel has one value, or very many.
fn likelier_label(sheet: &Sheet, ends: [usize; 2]) -> Result<usize> {
    const MOST: usize = 100;
    let mut seen = [BTreeSet::new(), BTreeSet::new()];
    sheet.each(None, |_, entry| {
        for (seen, column) in seen
            .iter_mut()
            .zip(ends)
            .filter(|(seen, _)| seen.len() <= MOST)
        {
            match &entry {
                Entry::Row(row) => seen.extend(match sheet.spelling.value(*row, column) {
                    Value::Number(number) => Some(spelled(number)),
                    Value::Word(word) => Some(word.to_owned()),
                    Value::Missing => None,
                }),
                _ => break,
            }
        }
        Ok(())
    })?;
    let [first, last] = seen.map(|seen| (2..=MOST).contains(&seen.len()));
    Ok(ends[usize::from(last && !first)])
}
