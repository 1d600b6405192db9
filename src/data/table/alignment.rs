//! Matches the columns of the nodes' files, by title or else by order.

use super::column_type::{ColumnType, role};
use super::files::{Feature, FileSummary, Files};
use super::source::{Body, MIXED_FORMATS};
use crate::data::rows::title::{Key, pair};
use crate::error::{Error, InFile, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{listed, quoted, quoted_list};

/// Brings the features of all `summaries`, and of this process's `files`, into the order of the first
/// file with titles. A column that some lack is an error, unless it would be left out anyway.
pub(super) fn align(
    files: &mut Files,
    summaries: &mut [FileSummary],
    notes: &mut Notes,
) -> Result<()> {
    if let Some(other) = (summaries.iter()).find(|it| it.is_indexed != summaries[0].is_indexed) {
        return Err(MIXED_FORMATS).in_file(&other.path);
    }
    check_ignored(files, summaries, notes)?;
    if summaries.len() == 1 {
        return Ok(());
    }
    let keys = Vec::from_iter(summaries.iter().map(|file| {
        let keys = file.features.iter().map(|feature| feature.key);
        keys.collect::<Option<Vec<Key>>>()
    }));
    check_labels(summaries, &keys)?;
    let first = keys.iter().position(Option::is_some).unwrap_or(0);
    let places = (summaries.iter().zip(&keys))
        .map(|(file, own)| match (&keys[first], own) {
            (Some(wanted), Some(own)) => Ok(pair(wanted, own)),
            _ => by_order(file, &summaries[first]),
        })
        .collect::<Result<Vec<_>>>()?;
    let is_shared = |column: &usize| places.iter().all(|own| own[*column].is_some());
    let shared = Vec::from_iter((0..places[first].len()).filter(is_shared));
    let of_shared = |own: &Vec<Option<usize>>| shared.iter().flat_map(|&at| own[at]).collect();
    let places: Vec<Vec<usize>> = places.iter().map(of_shared).collect();
    check_unshared(summaries, &keys, &places).refuse()?;
    let home = files.home();
    for (source, places) in files.sources.iter_mut().zip(&places[home..]) {
        source.select(places);
    }
    for (file, places) in summaries.iter_mut().zip(&places) {
        let mut all = Vec::from_iter(file.features.drain(..).map(Some));
        file.features = places.iter().filter_map(|&at| all[at].take()).collect();
        file.unshared = all.into_iter().flatten().collect();
    }
    Ok(())
}

fn by_order(file: &FileSummary, first: &FileSummary) -> Result<Vec<Option<usize>>> {
    let [own, wanted] = [file, first].map(|it| it.features.len());
    let problem = format!(
        "has no titles, and {own} features where {} has {wanted}; give it its titles in \
         data.column_names",
        first.path.display()
    );
    let places = (own == wanted).then(|| (0..own).map(Some).collect());
    places.ok_or(problem).in_file(&file.path)
}

/// A title in `data.ignore_columns` that no file has is a slip.
fn check_ignored(files: &Files, summaries: &[FileSummary], notes: &mut Notes) -> Result<()> {
    let ignored = || summaries.iter().flat_map(|file| &file.ignored_keys);
    let is_unknown = |title: &&String| !ignored().any(|key| key.is_like(Key::of(title)));
    for source in &files.sources {
        if let Body::Columns(rows, map) = &source.body
            && let Some(title) = map.absent.iter().find(is_unknown)
        {
            let problem = format!(
                "data.ignore_columns: there is no column {}; the titles are {}",
                quoted(title),
                quoted_list(&rows.titles)
            );
            match files.is_one_site_alone() {
                true => notes.caution(
                    source.path.display(),
                    problem + ". Another site may have it",
                ),
                false => return Err(Error::in_file(&source.path, problem)),
            }
        }
    }
    Ok(())
}

/// One file's label must not be another's feature, as when each took its last column. Nor may the
/// labels' titles tell of different outcomes.
fn check_labels(files: &[FileSummary], keys: &[Option<Vec<Key>>]) -> Result<()> {
    let has =
        |keys: &Option<Vec<Key>>, label: Key| keys.iter().flatten().any(|it| it.is_like(label));
    let title = |file: &FileSummary| {
        String::from_iter(file.label.iter().map(|it| format!(", {},", it.full_name())))
    };
    for (file, own) in files.iter().zip(keys) {
        let Some(label) = file.label_key.filter(|&label| !has(own, label)) else {
            continue;
        };
        if let Some(other) = keys.iter().position(|keys| has(keys, label)) {
            let problem = format!(
                "its label{} is a feature of {}; set data.label_column to the label's title",
                title(file),
                files[other].path.display()
            );
            return Err(Error::in_file(&file.path, problem));
        }
    }
    for file in files {
        let differs = |other: &&FileSummary| match (file.label_key, other.label_key) {
            (Some(own), Some(theirs)) if !own.is_like(theirs) => {
                let ignores = other.ignored_keys.iter().any(|it| it.is_like(own));
                ignores || !(file.label_is_anonymous && other.label_is_anonymous)
            }
            _ => false,
        };
        if let Some(other) = files.iter().find(differs) {
            let problem = format!(
                "its label{} and that of {}{} have different titles; if they are the same outcome, \
                 make the titles alike, or give data.label_column as a number everywhere",
                title(file),
                other.path.display(),
                title(other)
            );
            return Err(Error::in_file(&file.path, problem));
        }
    }
    Ok(())
}

/// `places` has each file's places of the shared columns.
fn check_unshared(
    files: &[FileSummary],
    keys: &[Option<Vec<Key>>],
    places: &[Vec<usize>],
) -> Faults {
    let (mut faults, mut told) = (Faults::default(), Vec::new());
    // Those whose titles this node knows come first.
    let mut order = Vec::from_iter(files.iter().zip(places));
    order.sort_by_key(|(file, _)| file.features.iter().all(|it| it.heading.title.is_none()));
    for (file, places) in order {
        let mut is_shared = vec![false; file.features.len()];
        places.iter().for_each(|&at| is_shared[at] = true);
        let is_new = |(feature, is_shared): &(&Feature, bool)| {
            let is_told = |key: Key| told.iter().any(|other| key.is_like(*other));
            let may_matter =
                role(feature.kind()).is_used() || feature.kind() == ColumnType::ManyLevels;
            !is_shared && may_matter && !feature.key.is_some_and(is_told)
        };
        let own = Vec::from_iter(file.features.iter().zip(is_shared).filter(is_new));
        if own.is_empty() {
            continue;
        }
        let own_keys = Vec::from_iter(own.iter().flat_map(|(feature, _)| feature.key));
        let lacks = |keys: &Vec<Key>| pair(&own_keys, keys).contains(&None);
        let others = files.iter().zip(keys);
        let lacking = others.filter(|(_, keys)| keys.as_ref().is_some_and(lacks));
        let lacking = listed(lacking.map(|(other, _)| other.path.display()));
        faults.add(format!(
            "{}: has {}, but not all do: see {}. If only the titles differ, make them alike; or else \
             leave it out with data.ignore_columns",
            file.path.display(),
            listed(own.iter().map(|(feature, _)| feature.heading.full_name())),
            if lacking.is_empty() { "repeated titles" } else { &lacking },
        ));
        told.extend(own_keys);
    }
    faults
}
