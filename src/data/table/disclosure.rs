//! What a node may tell of its table under `data.min_count`: nothing that fewer rows stand behind.

use super::classes::{FileLabels, plain};
use super::encoding::Role;
use super::files::{Feature, FileSummary, Files};
use super::left_out::RowsLeftOut;
use super::objection::Objection;
use super::source::Source;
use super::statistics::ColumnStatistics;
use crate::error::Result;
use crate::io::text::{counted, listed, listed_up_to, quoted, short};

/// The labels of at `least` so many rows. A rarer one is told as another of its class, and there
/// are none if it has no other.
fn common_labels(source: &Source, least: usize) -> Option<FileLabels> {
    let mut labels = source.labels();
    let all = std::mem::take(&mut labels.counts).into_iter();
    let (mut common, rare): (Vec<_>, Vec<_>) = all.partition(|(_, count)| *count >= least);
    let class = |label: &String| match &labels.named {
        Some(positive) => Ok(positive.contains(label)),
        None => Err(plain(label)),
    };
    for (label, count) in rare {
        let alike = common
            .iter_mut()
            .find(|(other, _)| class(other) == class(&label));
        alike?.1 += count;
    }
    if let Some(named) = &mut labels.named {
        named.retain(|label| common.iter().any(|(other, _)| other == label));
    }
    labels.counts = common;
    Some(labels)
}

impl Files<'_> {
    /// All files' summaries, as far as their nodes may tell them. Those without `sums` come before
    /// any rows are dropped, whose values would be the difference. All nodes call this together.
    pub fn summaries(&mut self, sums: bool) -> Result<Vec<FileSummary>> {
        let Some(least) = self.least else {
            return self.ask(FileSummary::of);
        };
        let objection = |source: &Source| {
            common_labels(source, least)
                .is_none()
                .then_some(Objection::RareClass)
        };
        self.stop_at(objection, &|_| String::new())?;
        let mut all = self.ask(|source| FileSummary::disclosed(source, least, sums))?;
        for (rank, summary) in all.iter_mut().enumerate() {
            match self.source_of(rank) {
                Ok(source) => summary.describe_like(FileSummary::of(source)),
                Err(_) => {
                    summary.path = self.name(rank).into();
                    (summary.left_out.iter_mut()).for_each(|it| it.file = self.name(rank));
                }
            }
        }
        Ok(all)
    }

    /// Without `data.min_count` all categories travel, though rare ones may name people. So this
    /// warns at once, before they do.
    pub fn warn_before_sending(&self, roles: &[Role], used: &[Feature]) {
        const RARE: usize = 5;
        let is_sent = |source: &&Source| self.least.is_none() && source.settings.is_per_node();
        for source in self.sources.iter().filter(is_sent) {
            let roles = roles.iter().filter(|role| role.is_used());
            let has_rare = |((role, _), column): &((&Role, _), &ColumnStatistics)| {
                let rare = column.words.iter().filter(|(_, seen)| seen.count < RARE);
                matches!(role, Role::OneHot { .. }) && rare.count() >= RARE
            };
            let columns = roles.zip(used).zip(&source.scan.columns).filter(has_rare);
            let names = listed(columns.map(|((_, feature), _)| feature.heading.name()));
            if !names.is_empty() {
                tracing::warn!(
                    "{}: rare categories of {names} go to the other nodes and into the outputs; \
                     to keep them here, set data.min_count = {RARE} or use data.ignore_columns",
                    source.path.display()
                );
            }
        }
    }
}

impl FileSummary {
    fn disclosed(source: &Source, least: usize, sums: bool) -> Self {
        let whole = Self::of(source);
        let mut features = whole.features;
        for (feature, statistics) in features.iter_mut().zip(&source.scan.columns) {
            // A file that has no header may have had its first row taken for one.
            feature.heading.title = None;
            feature.profile = statistics.disclosed(least, sums);
        }
        let mut labels = common_labels(source, least).unwrap_or_default();
        (labels.counts.iter_mut()).for_each(|(_, count)| *count *= usize::from(sums));
        let counted = |it: &RowsLeftOut| RowsLeftOut::new(String::new(), &it.reason, it.rows);
        Self {
            left_out: whole
                .left_out
                .iter()
                .filter(|_| sums)
                .map(counted)
                .collect(),
            label_is_anonymous: whole.label_is_anonymous,
            rows: if sums { whole.rows } else { whole.rows.min(1) },
            labels,
            features,
            width: whole.width,
            is_indexed: whole.is_indexed,
            indices: whole.indices,
            index_base: whole.index_base,
            outcome: whole.outcome.filter(|_| sums),
            label_key: whole.label_key,
            ignored_keys: whole.ignored_keys,
            ..Self::default()
        }
    }

    /// Gives the disclosed summary of this node's `own` file its names back.
    fn describe_like(&mut self, own: Self) {
        for (told, whole) in self.features.iter_mut().zip(own.features) {
            told.heading = whole.heading;
        }
        (self.path, self.notes, self.left_out) = (own.path, own.notes, own.left_out);
        (self.label, self.label_is_guessed) = (own.label, own.label_is_guessed);
        (self.row_numbers, self.ignored) = (own.row_numbers, own.ignored);
    }

    /// Lists for `dppsp check` what this disclosed summary and the columns' `categories` tell.
    pub fn list(&self, categories: &[Vec<String>]) -> Vec<String> {
        let label = |(label, count): &(String, _)| format!("{} ({count})", quoted(label));
        let labels = listed_up_to(usize::MAX, self.labels.counts.iter().map(label));
        let labels = match &self.outcome {
            Some(outcome) => format!("' {}", outcome.summary()),
            None => format!(" {labels}"),
        };
        let mut lines = vec![format!(
            "{}, with the labels{labels}",
            counted(self.rows, "row")
        )];
        for (feature, categories) in self.features.iter().zip(categories) {
            let profile = &feature.profile;
            let mut facts = vec![counted(profile.present(), "filled cell")];
            if !categories.is_empty() {
                let all = listed_up_to(usize::MAX, categories.iter().map(|it| quoted(it)));
                facts.push(format!("the categories {all}"));
            } else if profile.numbers.count + profile.words.answers > 0 {
                facts.push(format!("their mean {}", short(profile.mean())));
                let spread = profile.spread().filter(|_| profile.numbers.count > 0);
                facts.extend(spread.map(|it| format!("their standard deviation {}", short(it))));
                let few = profile.numbers.few.as_ref().filter(|few| !few.is_empty());
                let values = |few| format!("the values {}", listed_up_to(usize::MAX, few));
                facts.extend(few.map(values));
            }
            lines.push(format!("{}: {}", feature.heading.name(), facts.join("; ")));
        }
        lines
    }
}
