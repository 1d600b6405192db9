//! One file of rows: a first pass takes stock of it, and a second reads a shard.

use std::path::{Path, PathBuf};

use super::binding::Binding;
use super::encoding::{Encoder, Encoding, Role, Shape};
use super::indexed::Indexed;
use super::stock::{Keep, Stock};
use crate::data::settings::Missing;
use crate::data::sheet::{Entry, Sheet, answer, boolean, column_name};
use crate::data::{Settings, split};
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed};
use crate::io::usage::Usage;

pub(super) struct Source<'a> {
    pub settings: &'a Settings,
    pub path: PathBuf,
    pub body: Body,
    pub stock: Stock,
    /// The rows of the stock that `data.limit` keeps.
    pub kept: Vec<usize>,
}

pub(super) enum Body {
    Indexed(Indexed),
    Sheet(Box<Sheet>, Binding),
}

impl<'a> Source<'a> {
    /// Rows other than the training data come with its encoding, which is `trained`.
    pub fn open(
        path: &Path,
        settings: &'a Settings,
        rank: usize,
        trained: Option<&Encoding>,
        keep: Keep,
    ) -> Result<Self> {
        let refuse = |problem: &str| Error::in_file(path, problem);
        let columns = trained.map(Encoding::columns);
        let body = match (Indexed::open(path, settings, rank)?, columns) {
            (Some(file), _) if file.lacks_labels() && keep != Keep::All => {
                return Err(refuse(
                    "is a sparse matrix without labels; name their .npy file as data.labels_path",
                ));
            }
            (Some(file), None | Some(None)) => Body::Indexed(file),
            (None, None) => {
                let sheet = Sheet::open(path, settings, rank, &[])?;
                let binding = Binding::by_settings(&sheet, settings, sheet.labels.is_none());
                Body::Sheet(
                    Box::new(sheet),
                    binding.map_err(|problem| refuse(&problem))?,
                )
            }
            (None, Some(Some(columns))) => {
                let titles: Vec<&str> = columns
                    .used()
                    .flat_map(|column| column.heading.title.as_deref())
                    .collect();
                let sheet = Sheet::open(path, settings, rank, &titles)?;
                let mut binding = Binding::as_trained(&sheet, settings, columns)
                    .map_err(|problem| refuse(&problem))?;
                if binding.label.is_none() && sheet.labels.is_none() && keep != Keep::All {
                    return Err(refuse(
                        "has no label column; give it the training data's, or score it with `dppsp predict`",
                    ));
                }
                let used = binding.features.iter().zip(columns.used());
                let coded = used.filter(|(_, column)| matches!(column.role, Role::OneHot { .. }));
                binding.coded = coded.map(|(&place, _)| place).collect();
                Body::Sheet(Box::new(sheet), binding)
            }
            _ => return Err(refuse(MIXED_FORMATS)),
        };
        let stock = body.stock(path, keep)?;
        Ok(Self {
            settings,
            path: path.to_owned(),
            kept: split::kept(stock.numbers.len(), settings.limit),
            body,
            stock,
        })
    }

    /// Forgets the columns of a sheet that are not `used`.
    pub fn narrow(&mut self, used: &[bool]) {
        if let Body::Sheet(_, binding) = &mut self.body {
            let (mut for_columns, mut for_tallies) = (used.iter(), used.iter());
            binding
                .features
                .retain(|_| for_columns.next() == Some(&true));
            self.stock
                .tallies
                .retain(|_| for_tallies.next() == Some(&true));
        }
    }

    /// Leaves out the rows with a missing cell, if there are any.
    pub fn drop_incomplete(&mut self) -> Result<()> {
        if self
            .stock
            .tallies
            .iter()
            .any(|tally| tally.missing.count > 0)
        {
            self.stock = self.body.stock(&self.path, Keep::Whole)?;
            self.kept = split::kept(self.stock.numbers.len(), self.settings.limit);
        }
        Ok(())
    }

    /// All that is wrong with the file, given the `roles` of its feature columns.
    pub fn faults<'r>(&self, roles: impl Iterator<Item = &'r Role>) -> Faults {
        let (stock, mut faults) = (&self.stock, self.stock.faults.clone());
        let refuses_missing = self.settings.missing == Missing::Refuse;
        if let Body::Sheet(sheet, binding) = &self.body {
            if refuses_missing && stock.unlabelled.count > 0 {
                let (place, rows) = (
                    sheet.place(stock.unlabelled.first),
                    counted(stock.unlabelled.count, "row"),
                );
                faults.add(format!(
                    "{place}: the label is missing ({rows} in all); fill it in or remove the row"
                ));
            }
            for ((role, tally), &column) in roles.zip(&stock.tallies).zip(&binding.features) {
                let name = || column_name(column, sheet.titles.get(column));
                let strays = match role {
                    Role::Number { .. } => tally.odd_words(|word| boolean(word).is_none()),
                    Role::YesNo { .. } => tally.odd_words(|word| answer(word).is_none()),
                    Role::OneHot { .. } | Role::LeftOut => Vec::new(),
                };
                if let [(word, sighting), others @ ..] = &strays[..] {
                    let places = others
                        .iter()
                        .map(|(_, seen)| format!("{} {}", sheet.unit(), seen.first));
                    let more = match strays.iter().map(|(_, seen)| seen.count).sum() {
                        1 => String::new(),
                        count if others.is_empty() => format!(", {count} times"),
                        _ => format!(", nor are the cells at {}", listed(places)),
                    };
                    faults.add(format!(
                        "{}: {}: {}{more}. Write plain numbers, or use data.missing_words, \
                         data.category_columns or data.ignore_columns",
                        sheet.place(sighting.first),
                        name(),
                        sheet.spelling.objection(word),
                    ));
                }
                if refuses_missing && tally.missing.count > 0 && !matches!(role, Role::LeftOut) {
                    faults.add(format!(
                        "{}: {}: the cell is missing ({} in all); fill it in, or set data.missing \
                         to \"impute\" or \"drop\"",
                        sheet.place(tally.missing.first),
                        name(),
                        counted(tally.missing.count, "cell"),
                    ));
                }
            }
        }
        if stock.numbers.is_empty() && faults.count() == 0 {
            let cause = match stock.unlabelled.count + stock.incomplete.count {
                0 => "holds no rows of data; check the path",
                _ => {
                    "has no rows without a missing label or cell; check data.label_column and data.missing"
                }
            };
            faults.add(format!("{}: {cause}", self.path.display()));
        }
        faults
    }

    /// What was skipped in the file.
    pub fn notes(&self) -> Notes {
        let Body::Sheet(sheet, _) = &self.body else {
            let mut notes = Notes::default();
            notes.uses_if(
                matches!(self.body, Body::Indexed(Indexed::Libsvm(_))),
                Usage::Libsvm,
            );
            return notes;
        };
        let (stock, mut notes) = (&self.stock, sheet.notes.clone());
        notes.usage.insert(Usage::Columns);
        notes.uses_if(sheet.labels.is_none(), Usage::LabelColumn);
        for (seen, noun, why, is_asked_for) in [
            (
                stock.comments,
                "line",
                "as comments, which start with # or %",
                false,
            ),
            (stock.unlabelled, "row", "for a missing label", false),
            (stock.incomplete, "row", "for a missing cell", true),
        ] {
            let (name, count, unit) =
                (self.path.display(), counted(seen.count, noun), sheet.unit());
            let note = || {
                format!(
                    "{name}: {count} left out {why}, from {unit} {} on",
                    seen.first
                )
            };
            let list = if is_asked_for {
                &mut notes.facts
            } else {
                &mut notes.warnings
            };
            list.extend((seen.count > 0).then(note));
        }
        notes
    }

    /// For every row, 1 if it is positive and 0 if it is negative.
    pub fn classes(&self, encoding: &Encoding) -> Vec<u32> {
        self.stock
            .labels
            .numbered(|name| encoding.classes.is_positive(name).into())
    }

    pub fn entries_in(&self, rows: &[usize]) -> usize {
        rows.iter()
            .map(|&row| self.stock.lengths[row] as usize)
            .sum()
    }

    /// Shows `visit` the features of some ascending `rows`, and whether each had all its cells.
    /// A feature that training never saw has no weight, and is left out.
    pub fn read(
        &self,
        rows: &[usize],
        encoding: &Encoding,
        mut visit: impl FnMut(&[(u32, f64)], bool),
    ) -> Result<()> {
        let numbers: Vec<usize> = rows.iter().map(|&row| self.stock.numbers[row]).collect();
        let (mut entries, mut found) = (Vec::new(), 0);
        match (&self.body, &encoding.shape) {
            (Body::Sheet(sheet, binding), Shape::Sheet(columns)) => {
                let encoder = Encoder::new(columns, &binding.features);
                sheet.each(Some(&numbers), |_, entry| {
                    if let Entry::Row(row) = entry {
                        let is_whole = encoder.encode(row, &sheet.spelling, &mut entries);
                        visit(&entries, is_whole);
                        found += 1;
                    }
                    Ok(())
                })?;
            }
            (Body::Indexed(file), Shape::Indexed { first_index }) => {
                let base = file.width().map_or(*first_index, |_| 0);
                file.each(Some(&numbers), |_, row| {
                    if let Ok((_, given)) = row {
                        entries.clear();
                        entries.extend(
                            given
                                .iter()
                                .map(|&(index, value)| (index.wrapping_sub(base), value)),
                        );
                        entries.retain(|&(feature, _)| (feature as usize) < encoding.features);
                        visit(&entries, true);
                        found += 1;
                    }
                    Ok(())
                })?;
            }
            _ => return Err(Error::in_file(&self.path, MIXED_FORMATS)),
        }
        match found == rows.len() {
            true => Ok(()),
            false => Err(Error::in_file(
                &self.path,
                "changed while it was read; start again",
            )),
        }
    }
}

pub(super) const MIXED_FORMATS: &str = "only one of this file and the first training file is in \
    LIBSVM format or a sparse matrix; use one format";

impl Body {
    fn stock(&self, path: &Path, keep: Keep) -> Result<Stock> {
        match self {
            Self::Sheet(sheet, binding) => Stock::of_sheet(sheet, binding, keep),
            Self::Indexed(file) => {
                let place = |number| format!("{}, {} {number}", path.display(), file.unit());
                Stock::of_indexed(file, keep, place)
            }
        }
    }
}
