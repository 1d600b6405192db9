//! Tells the user what was made of the training data, and which guesses may be wrong.

use std::collections::HashMap;

use super::account::Account;
use super::categories;
use super::column_type::{ColumnType, looks_like_an_id};
use super::encoding::{Column, Encoding, Heading, Role, Shape};
use super::files::{Feature, FileSummary, name_of};
use crate::data::{Target, labels};
use crate::io::notes::Notes;
use crate::io::text::cells::number;
use crate::io::text::{counted, listed, listed_up_to, quoted, quoted_list};
use crate::io::usage::Usage;

/// The most columns that are named where a choice was made for each.
const NAMED: usize = 100;

pub(super) struct LoadReport<'a> {
    pub encoding: &'a Encoding,
    pub files: &'a [FileSummary],
    /// The place of this node's file among them.
    pub home: usize,
    /// Every column that might have been a feature.
    pub all: &'a [Feature],
    /// The ones that are used, without any rows that were dropped.
    pub kept: &'a [Feature],
    /// Each file's categories in each of those.
    pub words: &'a [Vec<Vec<String>>],
    pub account: &'a Account,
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

/// Pairs of a column's categories that may be spellings of one.
fn lookalikes(column: &Column) -> Vec<String> {
    let Role::OneHot { categories } = &column.role else {
        return Vec::new();
    };
    let (mut seen, name) = (HashMap::new(), column.heading.name());
    let pair = |category: &String| {
        let other = seen.insert(categories::folded(category), quoted(category))?;
        Some(format!("{other} and {} in {name}", quoted(category)))
    };
    categories.iter().filter_map(pair).collect()
}

/// The one word of a column whose other categories are all numbers.
fn word_among_numbers(column: &Column) -> Option<String> {
    let Role::OneHot { categories } = &column.role else {
        return None;
    };
    let words = Vec::from_iter(categories.iter().filter(|name| number(name).is_err()));
    let is_such = categories.len() > 3 && words.len() == 1;
    let word = words
        .first()
        .filter(|word| is_such && !word.contains(char::is_numeric))?;
    Some(format!("{} in {}", quoted(word), column.heading.name()))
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
        notes.uses_if(
            self.encoding.target == Target::TwoClasses,
            Usage::TwoClasses,
        );
        notes.tell(name_of(self.files), self.overview());
        notes.facts.extend(self.columns());
        self.warn(notes);
        notes.extend(self.files.iter().map(|file| &file.notes).collect());
    }

    fn overview(&self) -> String {
        let first = &self.files[self.home];
        let label = match &first.label {
            Some(label) => format!("the label is {},", label.full_name()),
            None => "the label is given,".to_owned(),
        };
        let base = match (&self.encoding.shape, first.width) {
            (Shape::Indexed { first_index }, None) => format!(", from index {first_index}"),
            _ => String::new(),
        };
        format!(
            "{} of {}{base}; {label} {}",
            counted(self.files.iter().map(|file| file.rows).sum(), "row"),
            counted(self.encoding.features, "feature"),
            self.labels()
        )
    }

    fn labels(&self) -> String {
        let (classes, names) = (&self.encoding.classes, self.encoding.class_names());
        let mut counts = vec![0; names.len()];
        for own in self
            .files
            .iter()
            .map(|file| file.class_counts(self.encoding))
        {
            (counts.iter_mut().zip(own)).for_each(|(count, own)| *count += own);
        }
        let outcomes = self.files.iter().filter_map(|file| file.outcome.clone());
        let outcome = outcomes.reduce(|mut all, own| {
            all.merge(&own);
            all
        });
        match (self.encoding.target, outcome) {
            (Target::TwoClasses, _) => format!(
                "where {} is positive ({}) and {} negative ({})",
                quoted_list(&classes.positive),
                counts[1],
                quoted_list(&classes.negative),
                counts[0]
            ),
            (_, Some(outcome)) => format!("a number with the {}", outcome.summary()),
            _ => {
                let class = |(name, count): (&String, _)| format!("{} ({count})", quoted(name));
                format!(
                    "with the classes {}",
                    listed(names.iter().zip(counts).map(class))
                )
            }
        }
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
        let mut lines = vec![
            ("numbers".to_owned(), plain),
            ("numbers, filled in with their mean".into(), filled),
            ("yes and no, as 1 and 0".into(), answers),
            ("one-hot, with the count of categories".into(), one_hot),
            (
                "taken for categories spelled alike".into(),
                self.respelled(),
            ),
        ];
        for it in &self.account.columns_left_out {
            let (way, name) = (format!("left out as {}", it.reason), quoted(&it.column));
            match lines.iter_mut().find(|(other, _)| *other == way) {
                Some((_, names)) => names.push(name),
                None => lines.push((way, vec![name])),
            }
        }
        let line = |(way, names): (String, Vec<String>)| {
            let most = if way == "numbers" { 12 } else { NAMED };
            (!names.is_empty()).then(|| format!("  {way}: {}", listed_up_to(most, names)))
        };
        lines.into_iter().filter_map(line).collect()
    }

    fn respelled(&self) -> Vec<String> {
        let mut all = Vec::new();
        for (place, column) in self.encoding.used().enumerate() {
            if let Role::OneHot { categories } = &column.role {
                let words = labels::union(self.words.iter().flat_map(|file| &file[place]));
                let others = words.iter().filter(|word| !categories.contains(word));
                all.extend(others.map(|it| format!("{} in {}", quoted(it), column.heading.name())));
            }
        }
        all
    }

    fn warn(&self, notes: &mut Notes) {
        let mut warn = |warning| notes.caution(name_of(self.files), warning);
        let first = &self.files[self.home];
        let guessed = first
            .label
            .as_ref()
            .filter(|_| first.label_is_guessed && self.encoding.target == Target::TwoClasses);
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
                 the same, pair them in data.synonyms"
            ));
        }
        let guessed = self
            .encoding
            .used()
            .filter(|column| self.was_guessed(&column.heading));
        let words = listed(guessed.filter_map(word_among_numbers));
        if !words.is_empty() {
            warn(format!(
                "one word turns a column of numbers into categories: {words}; if it marks a \
                 missing cell, add it to data.missing_words"
            ));
        }
    }

    /// Whether neither the settings nor the file declare the column to hold categories.
    fn was_guessed(&self, heading: &Heading) -> bool {
        (self.all.iter()).any(|feature| feature.heading == *heading && !feature.is_coded)
    }
}
