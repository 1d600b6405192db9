//! Rows that are read as the training data was: those of `data.test_path`, and those to score.

use std::path::Path;

use super::account;
use super::agreement::admit_indices;
use super::classes::shown;
use super::encoding::{Column, Encoding, Role, Shape};
use super::files::{Files, Outline};
use super::source::Source;
use super::stock::Keep;
use crate::data::Settings;
use crate::data::settings::Missing;
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed, quoted};

/// The settings for such rows, given those of the training data.
pub(super) fn settings(training: &Settings) -> Settings {
    Settings {
        limit: None,
        labels_path: None,
        ..training.clone()
    }
}

fn used(encoding: &Encoding) -> impl Iterator<Item = &Column> {
    encoding
        .columns()
        .into_iter()
        .flat_map(|columns| columns.used())
}

fn faults(source: &Source, encoding: &Encoding) -> Faults {
    let mut faults = source.faults(used(encoding).map(|column| &column.role));
    if let Shape::Indexed { first_index } = encoding.shape
        && let Err(error) = admit_indices(&Outline::of(source), first_index)
    {
        faults.add(error.to_string());
    }
    faults
}

/// What the encoding had to supply or leave out in a file.
fn repairs(source: &Source, encoding: &Encoding) -> Vec<String> {
    let (mut unseen, mut filled) = (Vec::new(), Vec::new());
    for (column, tally) in used(encoding).zip(&source.stock.tallies) {
        let name = account::name(&column.heading);
        if let Role::OneHot { categories } = &column.role {
            let words = tally.odd_words(|word| !categories.iter().any(|known| known == word));
            unseen.extend(
                words
                    .iter()
                    .map(|(word, _)| format!("{} in {name}", quoted(word))),
            );
        }
        if tally.missing.count > 0 && source.settings.missing == Missing::Impute {
            filled.push(format!("{name} ({})", tally.missing.count));
        }
    }
    let lists = [
        (
            "categories that training never saw, which have no weight",
            unseen,
        ),
        ("missing cells, taken as in training", filled),
    ];
    let line = |(what, items): (&str, Vec<String>)| {
        (!items.is_empty()).then(|| {
            format!(
                "{}: {what}: {}",
                source.path.display(),
                listed(items.into_iter())
            )
        })
    };
    lists.into_iter().filter_map(line).collect()
}

/// Refuses files that the `encoding` would misread, and gives each one's count of rows. All nodes
/// call this together.
pub(super) fn admit(files: &mut Files, encoding: &Encoding) -> Result<(Vec<usize>, Notes)> {
    let mut found: Faults = files
        .ask(|source| faults(source, encoding))?
        .into_iter()
        .collect();
    for source in files
        .sources
        .iter_mut()
        .filter(|source| source.settings.missing == Missing::Drop)
    {
        source.drop_incomplete()?;
    }
    let outline = |source: &Source| {
        let mut outline = Outline::of(source);
        outline.notes.facts.extend(repairs(source, encoding));
        outline
    };
    let (outlines, classes) = (files.ask(outline)?, &encoding.classes);
    let (mut respelled, mut has_class) = (Vec::new(), [false; 2]);
    for outline in &outlines {
        let labels = outline
            .labels
            .iter()
            .map(|(label, _)| (label, classes.find(label)));
        for (label, known) in labels.clone() {
            has_class[usize::from(classes.is_positive(label))] = true;
            let other = known.filter(|known| *known != label);
            respelled.extend(other.map(|known| format!("{} as {}", quoted(label), quoted(known))));
        }
        if let Some((label, _)) = labels.into_iter().find(|(_, known)| known.is_none()) {
            found.add(format!(
                "{}: has the label {}, but the training labels are {}; use the same ones",
                outline.path.display(),
                quoted(label),
                shown(&[&classes.negative[..], &classes.positive].concat())
            ));
        }
    }
    found.refuse()?;
    if has_class != [true; 2] {
        return Err(Error::input(
            "data.test_path has rows of one class only; it needs both",
        ));
    }
    let (name, rows) = (
        account::name_of(&outlines),
        outlines.iter().map(|outline| outline.rows),
    );
    let mut notes: Notes = outlines.iter().map(|outline| &outline.notes).collect();
    notes.facts.insert(
        0,
        format!("{name}: {} held out", counted(rows.clone().sum(), "row")),
    );
    respelled.sort();
    respelled.dedup();
    if !respelled.is_empty() {
        notes.facts.push(format!(
            "{name}: labels are spelled otherwise, so this takes {}",
            listed(respelled.into_iter())
        ));
    }
    Ok((rows.collect(), notes))
}

/// A row of a file, with its score.
pub(crate) struct Scored<'a> {
    /// Of its line, or of its row in a file that is not text.
    pub number: usize,
    /// None if `data.missing` drops the row.
    pub score: Option<f64>,
    /// Empty if it has none.
    pub label: &'a str,
}

impl Encoding {
    /// Shows `visit` each row of the file at `path`, which needs no labels. `weights` has one for
    /// each feature, and then the intercept if there is one.
    pub fn score(
        &self,
        path: &Path,
        training: &Settings,
        weights: &[f64],
        mut visit: impl FnMut(Scored),
    ) -> Result<Notes> {
        let settings = settings(training);
        let source = Source::open(path, &settings, 0, Some(self), Keep::All)?;
        faults(&source, self).refuse()?;
        let intercept = if self.has_intercept {
            weights[self.features]
        } else {
            0.0
        };
        let (mut row, mut dropped) = (0, 0);
        source.read(&source.kept, self, |entries, is_whole| {
            let terms = entries
                .iter()
                .map(|&(feature, value)| value * weights[feature as usize]);
            let is_kept = is_whole || settings.missing != Missing::Drop;
            visit(Scored {
                number: source.stock.numbers[row],
                score: is_kept.then(|| terms.sum::<f64>() + intercept),
                label: source.stock.labels.name(row),
            });
            (row, dropped) = (row + 1, dropped + usize::from(!is_kept));
        })?;
        let mut notes = source.notes();
        notes.facts.extend(repairs(&source, self));
        let warning = || {
            format!(
                "{}: no score for {} with a missing cell, as data.missing is \"drop\"",
                path.display(),
                counted(dropped, "row")
            )
        };
        notes.warnings.extend((dropped > 0).then(warning));
        Ok(notes)
    }
}
