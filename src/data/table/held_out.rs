//! Rows that are read as the training data was: those of `data.test_path`, and those to score.

use std::collections::BTreeSet;
use std::path::Path;

use super::categories::Finder;
use super::encoding::{Encoding, Role, Shape};
use super::files::{FileSummary, Files, name_of};
use super::inference::check_indices;
use super::scan::Keep;
use super::source::{Purpose, Source};
use crate::data::Settings;
use crate::data::paths::Paths;
use crate::data::settings::Missing;
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed, quoted, quoted_list};

/// The settings for the rows at `path`, given those of the training data.
pub(super) fn settings(training: &Settings, path: Paths) -> Settings {
    Settings {
        path: Some(path),
        is_further: true,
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
    let [mut unseen, mut filled, mut foreign, mut rescaled] = [const { Vec::new() }; 4];
    for (column, statistics) in encoding.used().zip(&source.scan.columns) {
        let name = column.heading.name();
        if let Role::OneHot { categories } = &column.role {
            let finder = Finder::new(categories);
            let odd = statistics.odd_words(|word| finder.place(word).is_none());
            let rows: usize = odd.iter().map(|(_, seen)| seen.count).sum();
            let list = match 2 * rows > source.kept.len() && rows > 1 {
                true => &mut foreign,
                false => &mut unseen,
            };
            list.extend(
                odd.iter()
                    .map(|(word, _)| format!("{} in {name}", quoted(word))),
            );
        }
        let ([lowest, highest], count) = (statistics.numbers.range, statistics.numbers.count);
        if let Role::Number { mean } = column.role
            && count >= 5
            && lowest > 0.0
            && lowest < highest
            && mean > 0.0
            && !(lowest / 10.0..highest * 10.0).contains(&mean)
        {
            rescaled.push(name.clone());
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
    let mut warn = |what: &str, items: Vec<String>, fix: &str| {
        if !items.is_empty() {
            let warning = format!("{what}: {}; {fix}", listed(items));
            notes.caution(source.path.display(), warning);
        }
    };
    let what = "most rows have categories that training never saw, which have no weight";
    warn(what, foreign, "see data.synonyms and data.encoding");
    let what = "all numbers are over ten times from the training mean in";
    warn(what, rescaled, "check their unit and data.decimal_mark");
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
        source.settle(encoding.used().map(|column| &column.role))?;
    }
    let summaries = files.ask(|source| FileSummary {
        notes: notes_with_repairs(source, encoding),
        ..FileSummary::of(source)
    })?;
    let classes = &encoding.classes;
    let (mut respelled, mut has_class) = (BTreeSet::new(), [false; 2]);
    for file in &summaries {
        for (label, _) in &file.labels.counts {
            // Each node's own list says which of its labels are positive.
            if let (true, Some(named)) = (file.labels.is_own, &file.labels.named) {
                has_class[usize::from(named.contains(label))] = true;
                continue;
            }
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
        let settings = settings(training, path.to_owned().into());
        settings.validate()?;
        let purpose = Purpose {
            trained: Some(self),
            keep: Keep::All,
            shards: Some(1),
        };
        let mut source = Source::open(path, &settings, 0, purpose)?;
        faults(&source, self).refuse()?;
        let intercept = weights.get(self.features).unwrap_or(&0.0);
        let term = |(feature, value): (&u32, &f64)| value * weights[*feature as usize];
        let rows = source.read(&source.kept.clone(), self)?;
        let mut dropped = 0;
        for (row, span) in rows.starts.windows(2).enumerate() {
            let entries = (rows.columns[span[0]..span[1]].iter()).zip(&rows.values[span[0]..]);
            let is_kept = rows.are_whole[row] || settings.missing != Missing::Drop;
            let score = is_kept.then(|| entries.map(term).sum::<f64>() + intercept);
            let scan = &source.scan;
            visit(scan.numbers[row], score, scan.labels.name(row));
            dropped += usize::from(!is_kept);
        }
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
