//! Tells the user what was made of the training data, and which guesses may be wrong.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::column_type::{ColumnType, looks_like_an_id};
use super::encoding::{Column, Encoding, Heading, Role, Shape};
use super::files::{Feature, FileSummary, name_of};
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, listed_up_to, quoted, quoted_list};
use crate::io::usage::Usage;

/// The most columns that are named where a choice was made for each.
const NAMED: usize = 100;

pub(super) struct LoadReport<'a> {
    pub encoding: &'a Encoding,
    pub files: &'a [FileSummary],
    /// Every column that might have been a feature.
    pub all: &'a [Feature],
    /// The ones that are used, without any rows that were dropped.
    pub kept: &'a [Feature],
}

fn names_where(all: &[Feature], holds: impl Fn(&Feature) -> bool) -> Vec<String> {
    let chosen = all.iter().filter(|feature| holds(feature));
    chosen.map(|feature| feature.heading.name()).collect()
}

/// The columns with two values, as a label has.
fn label_candidates(all: &[Feature]) -> Option<String> {
    let names = names_where(all, |feature| feature.profile.different() == Some(2));
    (!names.is_empty()).then(|| listed(names))
}

/// Pairs of a column's categories that differ only in case, spaces, a final full stop or the
/// coding of their letters.
fn lookalikes(column: &Column) -> Vec<String> {
    let Role::OneHot { categories } = &column.role else {
        return Vec::new();
    };
    let (mut seen, name) = (HashMap::new(), column.heading.name());
    let pair = |category: &String| {
        let mut plain = category.nfkc().collect::<String>().to_lowercase();
        plain.retain(|letter| !letter.is_whitespace());
        let other = seen.insert(plain.trim_end_matches('.').to_owned(), quoted(category))?;
        Some(format!("{other} and {} in {name}", quoted(category)))
    };
    categories.iter().filter_map(pair).collect()
}

/// What follows a complaint about the labels.
pub(super) fn label_hint(first: &FileSummary, all: &[Feature]) -> String {
    match (
        first.label.as_ref().map(Heading::full_name),
        label_candidates(all),
    ) {
        (None, _) => String::new(),
        (Some(label), None) => format!(". The label was taken from {label}"),
        (Some(label), Some(names)) => {
            format!(". The label was taken from {label}; two values are also in {names}")
        }
    }
}

impl LoadReport<'_> {
    pub fn add_to(&self, notes: &mut Notes) {
        notes.usage.insert(Usage::Table);
        notes.tell(name_of(self.files), self.overview());
        notes.facts.extend(self.columns());
        self.warn(notes);
        notes.extend(self.files.iter().map(|file| &file.notes).collect());
    }

    fn overview(&self) -> String {
        let (classes, first) = (&self.encoding.classes, &self.files[0]);
        let mut counts = [0; 2];
        for (label, count) in self.files.iter().flat_map(|file| &file.labels) {
            counts[usize::from(classes.is_positive(label))] += count;
        }
        let [negatives, positives] = counts;
        let label = match &first.label {
            Some(label) => format!("the label is {}, where", label.full_name()),
            None => "the label".to_owned(),
        };
        let base = match (&self.encoding.shape, first.width) {
            (Shape::Indexed { first_index }, None) => format!(", from index {first_index}"),
            _ => String::new(),
        };
        format!(
            "{} of {}{base}; {label} {} is positive ({positives}) and {} negative ({negatives})",
            counted(negatives + positives, "row"),
            counted(self.encoding.features, "feature"),
            quoted_list(&classes.positive),
            quoted_list(&classes.negative),
        )
    }

    /// A line for each way in which columns were taken, so that each column is named once.
    fn columns(&self) -> Vec<String> {
        let [mut plain, mut filled, mut answers, mut one_hot] = [const { Vec::new() }; 4];
        for (column, feature) in self.encoding.used().zip(self.kept) {
            let (name, missing) = (column.heading.name(), feature.profile.missing);
            let (count, cells) = (column.role.features(), counted(missing, "missing cell"));
            match (&column.role, missing) {
                (Role::OneHot { .. }, 0) => one_hot.push(format!("{name} ({count})")),
                (Role::OneHot { .. }, _) => {
                    one_hot.push(format!("{name} ({count}, and {cells} in none)"))
                }
                (Role::YesNo { .. }, 0) => answers.push(name),
                (Role::YesNo { .. }, _) => {
                    answers.push(format!("{name} ({cells} filled in with the mean)"))
                }
                (_, 0) => plain.push(name),
                _ => filled.push(format!("{name} ({cells})")),
            }
        }
        let of_type = |kind| names_where(self.all, |feature| feature.kind() == kind);
        let names = |headings: &[Heading]| headings.iter().map(Heading::name).collect();
        let first = &self.files[0];
        let lines = [
            ("numbers", plain),
            ("numbers, filled in with their mean", filled),
            ("yes and no, as 1 and 0", answers),
            ("one-hot, with the count of categories", one_hot),
            (
                "left out as free text or near-unique codes",
                of_type(ColumnType::Text),
            ),
            ("left out as dates or times", of_type(ColumnType::Dates)),
            ("left out as empty", of_type(ColumnType::Empty)),
            ("left out as row numbers", names(&first.row_numbers)),
            ("left out by data.ignore_columns", names(&first.ignored)),
        ];
        let line = |(way, names): (&str, Vec<String>)| {
            let most = if way == "numbers" { 12 } else { NAMED };
            (!names.is_empty()).then(|| format!("  {way}: {}", listed_up_to(most, names)))
        };
        lines.into_iter().filter_map(line).collect()
    }

    fn warn(&self, notes: &mut Notes) {
        let mut warn = |warning| notes.caution(name_of(self.files), warning);
        let first = &self.files[0];
        let guessed = first.label.as_ref().filter(|_| first.label_is_guessed);
        if let (Some(label), Some(label_candidates)) =
            (guessed.map(Heading::name), label_candidates(self.all))
        {
            warn(format!(
                "the last column, {label}, is taken as the label, but two values are also in \
                 {label_candidates}; set data.label_column to be sure"
            ));
        }
        let ids = listed(names_where(self.all, |feature| {
            let title = feature.heading.title.as_deref().unwrap_or("");
            feature.kind() == ColumnType::Numbers && looks_like_an_id(&feature.profile, title)
        }));
        if !ids.is_empty() {
            warn(format!(
                "{ids} looks like an id, and is learnt from as a feature; if it is one, name it in \
                 data.ignore_columns"
            ));
        }
        let alike = listed(self.encoding.used().flat_map(lookalikes));
        if !alike.is_empty() {
            warn(format!(
                "some categories look alike, but each gets its own weight: {alike}; if they mean \
                 the same, spell them the same"
            ));
        }
    }
}
