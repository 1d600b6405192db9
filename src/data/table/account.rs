//! Tells the user what was made of the training data, and which guesses may be wrong.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::classes::shown;
use super::encoding::{Column, Encoding, Heading, Role, Shape};
use super::files::{Feature, Outline};
use super::nature::{Nature, looks_like_an_id};
use crate::data::sheet::column_name;
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, listed_up_to, quoted};
use crate::io::usage::Usage;

/// The most columns that are named where a choice was made for each.
const NAMED: usize = 100;

pub(super) struct Account<'a> {
    pub encoding: &'a Encoding,
    pub outlines: &'a [Outline],
    /// Every column that might have been a feature, with what it holds.
    pub all: &'a [Feature],
    pub natures: &'a [Nature],
    /// The ones that are used, without any rows that were dropped.
    pub kept: &'a [Feature],
}

pub(super) fn name_of(outlines: &[Outline]) -> String {
    match outlines {
        [only] => only.path.display().to_string(),
        _ => "the nodes' data files".to_owned(),
    }
}

pub(super) fn full_name(heading: &Heading) -> String {
    column_name(heading.number - 1, heading.title.as_ref())
}

pub(super) fn name(heading: &Heading) -> String {
    heading
        .title
        .as_deref()
        .filter(|title| !title.is_empty())
        .map_or(format!("column {}", heading.number), quoted)
}

/// The columns with two values, as a label has.
fn rivals(all: &[Feature]) -> Option<String> {
    let two_valued = all
        .iter()
        .filter(|feature| feature.profile.different() == Some(2));
    let names: Vec<String> = two_valued.map(|feature| name(&feature.heading)).collect();
    (!names.is_empty()).then(|| listed(names.into_iter()))
}

/// Pairs of a column's categories that differ only in case, spaces, a final full stop or the
/// coding of their letters.
fn lookalikes(column: &Column) -> Vec<String> {
    let Role::OneHot { categories } = &column.role else {
        return Vec::new();
    };
    let mut seen = HashMap::new();
    let pair = |category: &String| {
        let mut plain = category.nfkc().collect::<String>().to_lowercase();
        plain.retain(|letter| !letter.is_whitespace());
        let other = seen.insert(plain.trim_end_matches('.').to_owned(), quoted(category))?;
        Some(format!(
            "{other} and {} in {}",
            quoted(category),
            name(&column.heading)
        ))
    };
    categories.iter().filter_map(pair).collect()
}

/// What follows a complaint about the labels.
pub(super) fn label_hint(first: &Outline, all: &[Feature]) -> String {
    let Some(label) = first.sheet.as_ref().and_then(|sheet| sheet.label.as_ref()) else {
        return String::new();
    };
    let rivals = rivals(all).map_or(String::new(), |names| {
        format!("; two values are also in {names}")
    });
    format!(". The label was taken from {}{rivals}", full_name(label))
}

impl Account<'_> {
    pub fn notes(&self) -> Notes {
        let mut notes = Notes {
            facts: vec![self.overview()],
            warnings: self.warnings(),
            usage: [Usage::Table].into(),
        };
        notes.facts.extend(self.columns());
        notes.extend(self.outlines.iter().map(|outline| &outline.notes).collect());
        notes
    }

    fn overview(&self) -> String {
        let (classes, first) = (&self.encoding.classes, &self.outlines[0]);
        let rows: usize = self.outlines.iter().map(|outline| outline.rows).sum();
        let labels = self.outlines.iter().flat_map(|outline| &outline.labels);
        let positives: usize = labels
            .filter(|(label, _)| classes.is_positive(label))
            .map(|(_, count)| count)
            .sum();
        let label = match first.sheet.as_ref().and_then(|sheet| sheet.label.as_ref()) {
            Some(label) => format!("the label is {}, where", full_name(label)),
            None => "the label".to_owned(),
        };
        let base = match self.encoding.shape {
            Shape::Indexed { first_index } if first.width.is_none() => {
                format!(", from index {first_index}")
            }
            _ => String::new(),
        };
        format!(
            "{}: {} of {}{base}; {label} {} is positive ({positives}) and {} negative ({})",
            name_of(self.outlines),
            counted(rows, "row"),
            counted(self.encoding.features, "feature"),
            shown(&classes.positive),
            shown(&classes.negative),
            rows - positives
        )
    }

    /// A line for each way in which columns were taken, so that each column is named once.
    fn columns(&self) -> Vec<String> {
        let (Some(columns), Some(sheet)) = (self.encoding.columns(), &self.outlines[0].sheet)
        else {
            return Vec::new();
        };
        let [mut plain, mut filled, mut answers, mut one_hot] = [const { Vec::new() }; 4];
        for (column, feature) in columns.used().zip(self.kept) {
            let (name, missing) = (name(&column.heading), feature.profile.missing);
            let cells = counted(missing, "missing cell");
            match (&column.role, missing) {
                (Role::OneHot { categories }, 0) => {
                    one_hot.push(format!("{name} ({})", categories.len()))
                }
                (Role::OneHot { categories }, _) => {
                    one_hot.push(format!(
                        "{name} ({}, and {cells} in none)",
                        categories.len()
                    ));
                }
                (Role::YesNo { .. }, 0) => answers.push(name),
                (Role::YesNo { .. }, _) => {
                    answers.push(format!("{name} ({cells} filled in with the mean)"))
                }
                (_, 0) => plain.push(name),
                _ => filled.push(format!("{name} ({cells})")),
            }
        }
        let holding = |wanted| {
            let features = self
                .all
                .iter()
                .zip(self.natures)
                .filter(|(_, nature)| **nature == wanted);
            features
                .map(|(feature, _)| name(&feature.heading))
                .collect::<Vec<_>>()
        };
        let lines = [
            ("numbers", plain),
            ("numbers, filled in with their mean", filled),
            ("yes and no, as 1 and 0", answers),
            ("one-hot, with the count of categories", one_hot),
            (
                "left out as free text or near-unique codes",
                holding(Nature::Text),
            ),
            ("left out as dates or times", holding(Nature::Dates)),
            ("left out as empty", holding(Nature::Empty)),
            (
                "left out as row numbers",
                sheet.row_numbers.iter().map(name).collect(),
            ),
            (
                "left out by data.ignore_columns",
                sheet.ignored.iter().map(name).collect(),
            ),
        ];
        let line = |(way, names): (&str, Vec<String>)| {
            let most = if way == "numbers" { 12 } else { NAMED };
            (!names.is_empty())
                .then(|| format!("  {way}: {}", listed_up_to(most, names.into_iter())))
        };
        lines.into_iter().filter_map(line).collect()
    }

    fn warnings(&self) -> Vec<String> {
        let (file, mut warnings) = (name_of(self.outlines), Vec::new());
        let sheet = self.outlines[0].sheet.as_ref();
        let guessed = sheet
            .filter(|sheet| sheet.label_is_guessed)
            .and_then(|sheet| sheet.label.as_ref());
        if let (Some(label), Some(rivals)) = (guessed, rivals(self.all)) {
            warnings.push(format!(
                "{file}: the last column, {}, is taken as the label, but two values are also in \
                 {rivals}; set data.label_column to be sure",
                name(label)
            ));
        }
        let is_id = |(feature, nature): &(&Feature, &Nature)| {
            **nature == Nature::Numbers
                && looks_like_an_id(
                    &feature.profile,
                    feature.heading.title.as_deref().unwrap_or(""),
                )
        };
        let ids: Vec<String> = self
            .all
            .iter()
            .zip(self.natures)
            .filter(is_id)
            .map(|(feature, _)| name(&feature.heading))
            .collect();
        if !ids.is_empty() {
            warnings.push(format!(
                "{file}: {} looks like an id, and is learnt from as a feature; if it is one, name it \
                 in data.ignore_columns",
                listed(ids.into_iter())
            ));
        }
        let columns = self
            .encoding
            .columns()
            .into_iter()
            .flat_map(|all| all.used());
        let alike: Vec<String> = columns.flat_map(lookalikes).collect();
        if !alike.is_empty() {
            warnings.push(format!(
                "{file}: some categories look alike, but each gets its own weight: {}; if they mean \
                 the same, spell them the same",
                listed(alike.into_iter())
            ));
        }
        warnings
    }
}
