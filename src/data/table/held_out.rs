//! Rows that are read as the training data was: those of `data.test_path`, and those to score.

use std::collections::BTreeSet;
use std::path::Path;

use super::encoding::{Encoding, Role, Shape};
use super::files::{FileSummary, Files, name_of};
use super::inference::check_indices;
use super::scan::Keep;
use super::source::Source;
use crate::data::Settings;
use crate::data::settings::Missing;
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed, quoted, quoted_list};

/// The settings for the rows at `path`, given those of the training data.
pub(super) fn settings(training: &Settings, path: &Path) -> Settings {
    Settings {
        path: Some(path.to_owned()),
        limit: None,
        labels_path: None,
        ..training.clone()
    }
}

fn faults(source: &Source, encoding: &Encoding) -> Faults {
    let mut faults = source.faults(encoding.used().map(|column| &column.role));
    if let Shape::Indexed { first_index } = encoding.shape
        && let Err(error) = check_indices(&FileSummary::of(source), first_index)
    {
        faults.add(error.to_string());
    }
    faults
}

/// The file's notes, and what the encoding had to supply or leave out in it.
fn notes_with_repairs(source: &Source, encoding: &Encoding) -> Notes {
    let (mut unseen, mut filled) = (Vec::new(), Vec::new());
    for (column, statistics) in encoding.used().zip(&source.scan.columns) {
        let name = column.heading.name();
        if let Role::OneHot { categories } = &column.role {
            for (word, _) in
                statistics.odd_words(|word| !categories.iter().any(|known| known == word))
            {
                unseen.push(format!("{} in {name}", quoted(word)));
            }
        }
        if statistics.missing.count > 0 && source.settings.missing == Missing::Impute {
            filled.push(format!("{name} ({})", statistics.missing.count));
        }
    }
    let mut notes = source.notes();
    let mut tell = |what: &str, items: Vec<String>| {
        if !items.is_empty() {
            notes.tell(source.path.display(), format!("{what}: {}", listed(items)));
        }
    };
    tell(
        "categories that training never saw, which have no weight",
        unseen,
    );
    tell("missing cells, taken as in training", filled);
    notes
}

pub(super) fn require_both(has_class: [bool; 2]) -> Result<()> {
    let problem = "data.test_path has rows of one class only; it needs both";
    (has_class == [true; 2])
        .then_some(())
        .ok_or_else(|| Error::input(problem))
}

/// Refuses files that the `encoding` would misread, and gives each one's count of rows. All nodes
/// call this together.
pub(super) fn check(
    files: &mut Files,
    encoding: &Encoding,
    notes: &mut Notes,
) -> Result<Vec<usize>> {
    let mut found = files.faults(|source| faults(source, encoding))?;
    for source in &mut files.sources {
        source.drop_incomplete()?;
    }
    let summaries = files.ask(|source| FileSummary {
        notes: notes_with_repairs(source, encoding),
        ..FileSummary::of(source)
    })?;
    let classes = &encoding.classes;
    let (mut respelled, mut has_class) = (BTreeSet::new(), [false; 2]);
    for file in &summaries {
        for (label, _) in &file.labels {
            let Some(known) = classes.find(label) else {
                found.add(format!(
                    "{}: has the label {}, but the training labels are {}; use the same ones",
                    file.path.display(),
                    quoted(label),
                    quoted_list(classes.negative.iter().chain(&classes.positive))
                ));
                break;
            };
            has_class[usize::from(classes.is_positive(label))] = true;
            if known != label {
                respelled.insert(format!("{} as {}", quoted(label), quoted(known)));
            }
        }
    }
    found.refuse()?;
    if files.least.is_none() {
        require_both(has_class)?;
    }
    let name = name_of(&summaries);
    let rows: Vec<usize> = summaries.iter().map(|file| file.rows).collect();
    notes.tell(&name, counted(rows.iter().sum(), "row") + " held out");
    notes.extend(summaries.iter().map(|file| &file.notes).collect());
    if !respelled.is_empty() {
        let taken = listed(respelled);
        notes.tell(
            name,
            format!("labels are spelled otherwise, so this takes {taken}"),
        );
    }
    Ok(rows)
}

impl Encoding {
    /// Scores each row of the file at `path`, which needs no labels. `weights` has one for each
    /// feature, and then the intercept if there is one. `visit` gets the number of the row's line,
    /// its score unless `data.missing` drops it, and its label or "".
    pub fn score(
        &self,
        path: &Path,
        training: &Settings,
        weights: &[f64],
        mut visit: impl FnMut(usize, Option<f64>, &str),
    ) -> Result<Notes> {
        let settings = settings(training, path);
        let source = Source::open(path, &settings, 0, Some(self), Keep::All)?;
        faults(&source, self).refuse()?;
        let intercept = weights.get(self.features).unwrap_or(&0.0);
        let term = |&(feature, value): &(u32, f64)| value * weights[feature as usize];
        let (mut row, mut dropped) = (0, 0);
        source.read(&source.kept, self, |entries, is_whole| {
            let is_kept = is_whole || settings.missing != Missing::Drop;
            let score = is_kept.then(|| entries.iter().map(term).sum::<f64>() + intercept);
            visit(
                source.scan.numbers[row],
                score,
                source.scan.labels.name(row),
            );
            row += 1;
            dropped += usize::from(!is_kept);
        })?;
        let mut notes = notes_with_repairs(&source, self);
        if dropped > 0 {
            let rows = counted(dropped, "row");
            let warning =
                format!("no score for {rows} with a missing cell, as data.missing is \"drop\"");
            notes.caution(path.display(), warning);
        }
        Ok(notes)
    }
}
