//! What a node may tell of its table under `data.min_count`: nothing that fewer rows stand behind.

use super::Table;
use super::classes::plain;
use super::encoding::{Encoding, Role};
use super::files::{Feature, FileSummary, Files};
use super::source::Source;
use super::statistics::has_rare_exceptions;
use crate::data::labels::canonical;
use crate::error::{InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, listed_up_to, quoted, short};

/// A file that has no header may have had its first row taken for one.
fn checksum(title: &String) -> String {
    format!("{:08x}", crc32fast::hash(title.as_bytes()))
}

/// The labels of at `least` so many rows. A rarer one counts as another of its class.
fn common_labels(source: &Source, least: usize) -> Result<Vec<(String, usize)>> {
    let labels = source.scan.labels.counts_among(&source.kept).into_iter();
    let (mut common, rare): (Vec<_>, Vec<_>) = labels.partition(|(_, count)| *count >= least);
    let positive = source.settings.positive_label.as_ref();
    let positive = positive.map(|name| plain(&canonical(&name.to_string())));
    let class = |label: &str| match &positive {
        Some(positive) => Ok(plain(label) == *positive),
        None => Err(plain(label)),
    };
    for (label, count) in rare {
        let alike = common
            .iter_mut()
            .find(|(other, _)| class(other) == class(&label));
        let too_few = || too_few(count, &format!("with the label {}", quoted(&label)), least);
        alike.ok_or_else(too_few).in_file(&source.path)?.1 += count;
    }
    Ok(common)
}

fn too_few(count: usize, which: &str, least: usize) -> String {
    format!(
        "has only {} {which}, and sums over fewer than data.min_count = {least} would give them \
         away; check data.label_column, or remove those rows, or agree on a lower count",
        counted(count, "row")
    )
}

impl Files<'_> {
    /// All files' summaries, as far as their nodes may tell them. Those without `sums` come before
    /// any rows are dropped, whose values would be the difference. All nodes call this together.
    pub fn summaries(&mut self, sums: bool) -> Result<Vec<FileSummary>> {
        let Some(least) = self.least else {
            return self.ask(FileSummary::of);
        };
        for source in &self.sources {
            common_labels(source, least)?;
        }
        let mut all = self.ask(|source| FileSummary::disclosed(source, least, sums))?;
        let own = FileSummary::of(&self.sources[0]);
        for (rank, summary) in all.iter_mut().enumerate() {
            summary.describe_like(&own);
            (summary.path, summary.notes) = match self.source_of(rank) {
                Ok(source) => (source.path.clone(), source.notes()),
                Err(node) => (format!("the file of {node}").into(), Notes::default()),
            };
        }
        Ok(all)
    }

    /// Names the `used` columns in which a file has categories that no node has told of.
    pub fn warn_of_rare_categories(&self, roles: &[Role], used: &[Feature], notes: &mut Notes) {
        let Some(least) = self.least else {
            return;
        };
        for source in &self.sources {
            let roles = roles.iter().filter(|role| role.is_used());
            let columns = roles.zip(used).zip(&source.scan.columns);
            let names = Vec::from_iter(columns.filter_map(|((role, feature), column)| {
                let Role::OneHot { categories } = role else {
                    return None;
                };
                let is_rare = |name| !categories.contains(name);
                (column.categories(None).iter().any(is_rare)).then(|| feature.heading.name())
            }));
            if !names.is_empty() {
                let warning = format!(
                    "some categories of {} have fewer than data.min_count = {least} rows, and get \
                     no weight",
                    listed(names)
                );
                notes.caution(source.path.display(), warning);
            }
        }
    }
}

impl FileSummary {
    fn disclosed(source: &Source, least: usize, sums: bool) -> Self {
        let whole = Self::of(source);
        let mut features = whole.features;
        for (feature, statistics) in features.iter_mut().zip(&source.scan.columns) {
            feature.heading.title = feature.heading.title.as_ref().map(checksum);
            feature.profile = statistics.disclosed(least, sums);
        }
        let mut labels = common_labels(source, least).unwrap_or_default();
        (labels.iter_mut()).for_each(|(_, count)| *count *= usize::from(sums));
        Self {
            rows: if sums { whole.rows } else { whole.rows.min(1) },
            labels,
            features,
            width: whole.width,
            is_indexed: whole.is_indexed,
            indices: whole.indices,
            index_base: whole.index_base,
            ..Self::default()
        }
    }

    /// Puts a disclosed summary into the terms of this node's `own` file, as far as they agree.
    fn describe_like(&mut self, own: &Self) {
        for (theirs, ours) in self.features.iter_mut().zip(&own.features) {
            let titles = (
                &theirs.heading.title,
                ours.heading.title.as_ref().map(checksum),
            );
            if !matches!(titles, (Some(theirs), Some(ours)) if *theirs != ours) {
                theirs.heading = ours.heading.clone();
            }
        }
        if !self.is_indexed {
            self.width = own.width;
        }
        (self.label, self.label_is_guessed) = (own.label.clone(), own.label_is_guessed);
        (self.row_numbers, self.ignored) = (own.row_numbers.clone(), own.ignored.clone());
    }

    /// Lists for `dppsp check` what this disclosed summary and the columns' `categories` tell.
    pub fn list(&self, categories: &[Vec<String>]) -> Vec<String> {
        let label = |(label, count): &(String, _)| format!("{} ({count})", quoted(label));
        let labels = listed_up_to(usize::MAX, self.labels.iter().map(label));
        let mut lines = vec![format!(
            "{}, with the labels {labels}",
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
                let few = profile.numbers.few.as_ref().filter(|few| !few.is_empty());
                let values = |few| format!("the values {}", listed_up_to(usize::MAX, few));
                facts.extend(few.map(values));
            }
            lines.push(format!("{}: {}", feature.heading.name(), facts.join("; ")));
        }
        lines
    }
}

impl Table {
    /// Refuses a shard in which a class has some rows, but not at `least` so many.
    pub(super) fn require_classes_of(&self, least: usize) -> Result<(), String> {
        let mut counts = ["negative", "positive"]
            .into_iter()
            .zip(self.class_counts());
        match counts.find(|(_, count)| (1..least).contains(count)) {
            Some((class, count)) => Err(too_few(
                count,
                &format!("of the {class} class on a node"),
                least,
            )),
            None => Ok(()),
        }
    }

    /// A feature's gradient would give away the few rows in which it has not its usual value, such
    /// as those of a rare category. So they get that value, unless they are at `least` so many.
    pub(super) fn level_rare_values(&mut self, least: usize, name: &str, notes: &mut Notes) {
        let levelled = self.features_to_level(least);
        if levelled.is_empty() {
            return;
        }
        let is_kept =
            |entry: &(u32, f64)| levelled.binary_search_by_key(&entry.0, |it| it.0).is_err();
        let (mut starts, mut entries) = (vec![0], Vec::with_capacity(self.values.len()));
        for row in 0..self.rows() {
            let own = self
                .entries(row)
                .map(|(feature, value)| (feature as u32, value));
            entries.extend(own.filter(is_kept));
            entries.extend(levelled.iter().filter(|(_, value)| *value != 0.0));
            entries[starts[row]..].sort_by_key(|entry| entry.0);
            starts.push(entries.len());
        }
        self.starts = starts;
        (self.columns, self.values) = entries.into_iter().unzip();
        let features = names(&self.encoding, levelled.iter().map(|it| it.0 as usize));
        notes.caution(name, format!(
            "fewer than data.min_count = {least} rows stand out in {features}, so this node takes \
             them for its usual rows there"
        ));
    }

    /// Those features in ascending order, each with its usual value.
    fn features_to_level(&self, least: usize) -> Vec<(u32, f64)> {
        // The usual value has a majority, so Boyer and Moore's vote finds it unless it is zero.
        let mut votes = vec![(0.0, 0u32); self.features];
        let entries = || self.columns.iter().map(|&it| it as usize).zip(&self.values);
        for (feature, &value) in entries() {
            votes[feature] = match votes[feature] {
                (leader, lead) if leader == value => (leader, lead + 1),
                (_, 0) => (value, 1),
                (leader, lead) => (leader, lead - 1),
            };
        }
        let mut counts = vec![[self.rows(), 0]; self.features];
        for (feature, &value) in entries() {
            let [zeros, leaders] = &mut counts[feature];
            (*zeros, *leaders) = (
                *zeros - 1,
                *leaders + usize::from(value == votes[feature].0),
            );
        }
        let is_usual = |count: usize| has_rare_exceptions(count, self.rows(), least);
        let usual = |(feature, [zeros, leaders]): (usize, [usize; 2])| match () {
            () if is_usual(zeros) => Some((feature as u32, 0.0)),
            () => is_usual(leaders).then_some((feature as u32, votes[feature].0)),
        };
        counts.into_iter().enumerate().filter_map(usual).collect()
    }
}

fn names(encoding: &Encoding, features: impl Iterator<Item = usize>) -> String {
    let names = encoding.names().unwrap_or_default();
    let name = |it: usize| {
        names
            .get(it)
            .map_or(format!("feature {}", it + 1), |name| quoted(name))
    };
    listed(features.map(name))
}
