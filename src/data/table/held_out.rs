//! Held-out rows, which are read as the training data was.

use std::collections::BTreeSet;

use super::categories::Finder;
use super::encoding::{Encoding, Role, Shape};
use super::files::{FileSummary, Files, name_of};
use super::inference::check_indices;
use super::source::Source;
use crate::data::Settings;
use crate::data::paths::Paths;
use crate::data::settings::Target;
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed, quoted, quoted_list};

/// The settings for the held-out rows, if there are any, given those of the training data.
pub(super) fn settings(training: &Settings) -> Option<Settings> {
    match training.held_out_share() {
        Some(_) => Some(Settings {
            is_further: true,
            ..training.clone()
        }),
        None => Some(settings_at(training, training.test_path.clone()?)),
    }
}

/// The same for all the rows at `path`.
pub(super) fn settings_at(training: &Settings, path: Paths) -> Settings {
    Settings {
        path: Some(path),
        is_further: true,
        test_share: None,
        limit: None,
        labels_path: None,
        ..training.clone()
    }
}

pub(super) fn faults(source: &Source, encoding: &Encoding) -> Faults {
    let mut faults = source.faults(encoding.used().map(|column| &column.role));
    if let Shape::Indexed { first_index } = encoding.shape
        && let Err(error) = check_indices(&FileSummary::of(source), first_index)
    {
        faults.add(error.to_string());
    }
    faults
}

/// The file's notes, and what the encoding had to supply or leave out in it.
pub(super) fn notes_with_repairs(source: &Source, encoding: &Encoding) -> Notes {
    let [mut unseen, mut filled, mut rescaled] = [const { Vec::new() }; 3];
    for (column, statistics) in encoding.used().zip(&source.scan.columns) {
        let (name, missing) = (column.heading.name(), statistics.missing.count);
        if let Role::OneHot { categories } = &column.role {
            let finder = Finder::new(categories);
            let odd = statistics.odd_words(|word| finder.place(word).is_none());
            unseen.extend(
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
        if missing > 0 && !source.settings.drops_incomplete() {
            match column.is_required {
                true => unseen.push(format!("a missing cell in {name}")),
                false => filled.push(format!("{name} ({missing})")),
            }
        }
    }
    // The training data has told of the file.
    let mut notes = match source.settings.held_out_share() {
        Some(_) => Notes::default(),
        None => source.notes(),
    };
    let (path, [unseen, filled, rescaled]) = (
        source.path.display(),
        [unseen, filled, rescaled].map(listed),
    );
    if !filled.is_empty() {
        notes.tell(
            &path,
            format!("missing cells, taken as in training: {filled}"),
        );
    }
    if !unseen.is_empty() {
        let warning = format!(
            "rows get no score for what training never saw: {unseen}; if it is only spelled \
             otherwise, see data.synonyms and data.encoding"
        );
        notes.caution(&path, warning);
    }
    if !rescaled.is_empty() {
        let warning = format!(
            "all numbers are over ten times from the training mean in: {rescaled}; check their unit \
             and data.decimal_mark"
        );
        notes.caution(&path, warning);
    }
    notes
}

pub(super) fn require_both(has_class: [bool; 2], settings: &Settings) -> Result<()> {
    match (has_class, settings.held_out_share()) {
        ([true, true], _) => Ok(()),
        (_, None) => Err(Error::input(
            "data.test_path has rows of one class only; it needs both",
        )),
        (_, Some(_)) => Err(Error::input(
            "data.test_share holds out no row of one class, which has too few; raise it or remove it",
        )),
    }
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
    let (classes, settings) = (&encoding.classes, files.sources[0].settings);
    let (find, names) = (encoding.class_finder(), encoding.class_names());
    let (mut respelled, mut has_class) = (BTreeSet::new(), [false; 2]);
    for file in summaries.iter().filter(|_| !names.is_empty()) {
        for (label, _) in &file.labels.counts {
            // Each node's own list says which of its labels are positive.
            if let (true, Some(named)) = (file.labels.is_own, &file.labels.named) {
                has_class[usize::from(named.contains(label))] = true;
                continue;
            }
            let Some(place) = find(label) else {
                found.add(format!(
                    "{}: has the label {}, but the training labels are {}; use the same ones",
                    file.path.display(),
                    quoted(label),
                    quoted_list(
                        classes
                            .negative
                            .iter()
                            .chain(&classes.positive)
                            .chain(&encoding.many_classes)
                    )
                ));
                break;
            };
            has_class[place.min(1)] = true;
            let known = classes.find(label).unwrap_or(&names[place]);
            if known != label {
                respelled.insert(format!("{} as {}", quoted(label), quoted(known)));
            }
        }
    }
    found.refuse()?;
    if settings.held_out_share().is_none() {
        files.stop_at(|source| source.incompleteness(), &|place| {
            encoding.name_at(place)
        })?;
    }
    if files.least.is_none() && encoding.target == Target::TwoClasses {
        require_both(has_class, settings)?;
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
