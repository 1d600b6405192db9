//! Chooses the positive labels, in files that may each code them in their own way.

use super::categories;
use super::classes::{Classes, FileLabels, are_one_answer, plain, plainly, polarity};
use super::files::FileSummary;
use crate::data::{Settings, labels};
use crate::io::notes::Notes;
use crate::io::text::{cells, listed, listed_up_to, quoted, quoted_list};

const MOST_CLASSES: usize = 1000;
/// What a site that is checked alone has yet to hear of.
const ELSEWHERE: &str = "another site's label";
const BY_NODE: &str = "give data.positive_label a list for each node, as in [[1], [2]], with that \
                       file's positive labels";

fn is_above(low: &str, high: &str) -> bool {
    let numbers = [low, high].map(|label| label.parse::<f64>().ok());
    matches!(numbers, [Some(low), Some(high)] if low < high)
        || [low, high].map(polarity) == [Some(false), Some(true)]
        || low.starts_with('<') && high.starts_with('>')
}

impl FileLabels {
    /// Whether it has at most one answer of each kind, and no other label.
    fn are_answers(&self) -> bool {
        let kinds = Vec::from_iter(plainly(&self.names()).iter().map(|it| polarity(it)));
        matches!(kinds[..], [] | [Some(_)]) || matches!(kinds[..], [Some(a), Some(b)] if a != b)
    }

    fn are_numbers(&self) -> bool {
        (self.counts.iter()).all(|(name, _)| cells::number(name).is_ok())
    }
}

/// Each file's labels with their counts. Files with the same labels are told once.
fn each_files_labels(files: &[FileSummary]) -> String {
    let (mut seen, mut lines) = (Vec::new(), Vec::new());
    for file in files {
        let mut counts = file.labels.counts.clone();
        let names = file.labels.names();
        counts.sort_by_key(|(name, _)| names.iter().position(|it| it == name));
        let told = |(name, count): &(String, usize)| match count {
            0 => quoted(name),
            _ => format!("{} ({count})", quoted(name)),
        };
        if !seen.contains(&names) {
            let labels = listed(counts.iter().map(told));
            lines.push(match files.len() {
                1 => labels,
                _ => format!("{} has {labels}", file.path.display()),
            });
            seen.push(names);
        }
    }
    listed_up_to(8, lines.iter().map(|line| format!("{line};"))).replace(";,", ";")
}

/// The positive ones among `all` the labels, where no node names any.
fn evident(files: &[FileSummary], all: &[String]) -> Result<Vec<String>, String> {
    let (list, plainly) = (quoted_list(all), plainly(all));
    let such =
        |holds: &dyn Fn(&String) -> bool| all.iter().filter(|it| holds(it)).cloned().collect();
    let has = |kind| all.iter().any(|label| polarity(label) == Some(kind));
    let differ = files
        .iter()
        .any(|it| it.labels.names() != files[0].labels.names());
    match &plainly[..] {
        [low, high] | [high, low] if is_above(low, high) => Ok(such(&|it| plain(it) == *high)),
        _ if files.iter().all(|file| file.labels.are_answers()) && has(true) && has(false) => {
            Ok(such(&|it| polarity(it) == Some(true)))
        }
        [_] | [_, _] => Err(format!(
            "the labels are {list}; set data.positive_label to one of them"
        )),
        _ if differ => Err(format!(
            "there are {} labels, but two classes are needed: {} check data.label_column. Or list \
             every positive label in data.positive_label; or if the files code their labels \
             differently, {BY_NODE}",
            all.len(),
            each_files_labels(files)
        )),
        _ => Err(format!(
            "there are {} labels, but two classes are needed: {} check data.label_column, and \
             correct any that is a slip. Or list every positive label in data.positive_label, \
             which makes all others negative. The linear kind also has \
             problem.loss = \"multinomial\" or \"squared\"",
            all.len(),
            each_files_labels(files)
        )),
    }
}

/// The labels that some node names, and the other files' spellings of those.
fn named(files: &[FileSummary], all: &[String]) -> Vec<String> {
    let named = labels::union(files.iter().flat_map(|it| &it.labels.named).flatten());
    let are_answers = files.iter().all(|file| file.labels.are_answers());
    let is_alike = |label: &String, name: &String| {
        plain(label) == plain(name) && plainly(all).len() == 2
            || are_answers && polarity(label) == polarity(name)
    };
    let is_positive =
        |label: &&String| named.contains(label) || named.iter().any(|name| is_alike(label, name));
    all.iter().filter(is_positive).cloned().collect()
}

/// The classes of a label that has any number of them.
pub(super) fn many_classes(
    files: &[FileSummary],
    settings: &Settings,
    notes: &mut Notes,
) -> Result<Vec<String>, String> {
    let names = Vec::from_iter(files.iter().map(|file| file.labels.names()));
    let mut all = categories::union(names.iter().map(Vec::as_slice));
    let is_fraction = |name: &String| cells::number(name).is_ok_and(|it| it != it.round());
    if all.len() > MOST_CLASSES || all.len() > 10 && all.iter().any(is_fraction) {
        return Err(format!(
            "the {} labels are too many for classes; check data.label_column, or for a number set \
             problem.loss = \"squared\"",
            all.len()
        ));
    }
    match (all.len(), settings.is_site && files.len() == 1) {
        (1, true) => all.push(ELSEWHERE.into()),
        (1, false) => {
            let only = quoted_list(&all);
            return Err(format!(
                "every row has the label {only}, but two classes are needed"
            ));
        }
        _ if names.iter().all(|own| own.len() < all.len()) => notes.warnings.push(format!(
            "no file has all the labels, so they may be coded differently: {} if two words mean \
             the same, pair them in data.synonyms",
            each_files_labels(files)
        )),
        _ => {}
    }
    Ok(all)
}

impl Classes {
    /// The classes of the node whose file is at `home`.
    pub fn choose(
        files: &[FileSummary],
        home: usize,
        settings: &Settings,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let all = labels::union(
            files
                .iter()
                .flat_map(|it| &it.labels.counts)
                .map(|it| &it.0),
        );
        let list = quoted_list(&all);
        let is_set = files.iter().any(|file| file.labels.named.is_some());
        let positive = match (all.len(), is_set) {
            (1, _) if settings.is_site && files.len() == 1 => {
                let negative = vec![ELSEWHERE.into()];
                return Ok(Self {
                    negative,
                    positive: all,
                });
            }
            (1, _) if !files[0].labels.is_own => {
                return Err(format!(
                    "every row has the label {list}, but two classes are needed"
                ));
            }
            (_, true) => named(files, &all),
            (_, false) => evident(files, &all)?,
        };
        let negative = all
            .iter()
            .filter(|it| !positive.contains(it))
            .cloned()
            .collect();
        let shared = Self { negative, positive };
        shared.check_outcomes(files)?;
        let rows = Vec::from_iter(files.iter().map(|file| shared.kinds_in(&file.labels)));
        let given = settings.positive_label.iter().flat_map(|it| it.of(home));
        let given = quoted_list(given.map(ToString::to_string));
        match [0, 1].map(|class| rows.iter().any(|kinds| kinds[class] > 0)) {
            [_, false] => Err(format!(
                "data.positive_label is {given}, but the labels are {list}"
            )),
            [false, _] => Err(format!("data.positive_label names all the labels, {list}")),
            _ if is_set => shared.check_codings(files, notes),
            _ => Ok(()),
        }?;
        // A label that nodes code differently means what it does at home.
        let (own, at_home) = (&files[home].labels, files[home].labels.names());
        let is_positive = |label: &String| match at_home.contains(label) {
            true => shared.is_positive_in(own, label),
            false => shared.is_positive(label),
        };
        let (positive, negative) = all.into_iter().partition(is_positive);
        Ok(Self { negative, positive })
    }

    /// Refuses sites whose own settings give one label two meanings, unless they list them all.
    fn check_outcomes(&self, files: &[FileSummary]) -> Result<(), String> {
        let set = || files.iter().filter(|file| file.labels.named.is_some());
        let mut settings = Vec::from_iter(set());
        settings.dedup_by_key(|file| (file.labels.is_own, file.labels.wanted.clone()));
        for (one, other) in set().flat_map(|one| settings.iter().map(move |other| (one, other))) {
            let (ours, theirs) = (&one.labels, &other.labels);
            if ours.is_own && theirs.is_own || plainly(&ours.wanted) == plainly(&theirs.wanted) {
                continue;
            }
            let is_theirs = |label: &String| {
                let is_same = |it: &String| plain(it) == plain(label) || are_one_answer(it, label);
                theirs.wanted.iter().any(is_same)
            };
            let is_reversed =
                |(label, _): &(String, _)| is_theirs(label) && !self.is_positive_in(ours, label);
            // Lists that overlap are of one coding, whose rare labels a site does not tell.
            if ours.counts.iter().any(is_reversed)
                || ours.wanted.iter().any(|it| theirs.wanted.contains(it))
            {
                return Err(format!(
                    "data.positive_label is {} for {}, but {} for {}, so they would analyse \
                     different outcomes; give all the same, or if their codings differ, {BY_NODE}",
                    quoted_list(&ours.wanted),
                    one.path.display(),
                    quoted_list(&theirs.wanted),
                    other.path.display()
                ));
            }
        }
        Ok(())
    }

    /// Refuses a setting that would turn one file's cases into negatives, or all its rows into cases.
    fn check_codings(&self, files: &[FileSummary], notes: &mut Notes) -> Result<(), String> {
        let labels = || files.iter().map(|file| &file.labels);
        let mut codings = Vec::from_iter(labels().map(|it| plainly(&it.names())));
        codings.sort();
        codings.dedup();
        let common = || labels().filter(|it| !it.is_own);
        let has = |pair: [&str; 2]| common().find(|it| it.names() == pair);
        let pairs = has(["0", "1"]).or(has(["-1", "1"])).zip(has(["1", "2"]));
        let clash = codings.iter().all(|it| it.len() <= 2)
            && pairs
                .is_some_and(|(a, b)| self.is_positive_in(a, "1") == self.is_positive_in(b, "1"));
        let with_cases = || labels().filter(|it| self.kinds_in(it)[1] > 0);
        let is_apart = |own: &&FileLabels| {
            let names = plainly(&own.names());
            let shares =
                |other: &FileLabels| plainly(&other.names()).iter().any(|it| names.contains(it));
            // Of two pairs that share only a negative label, one lacks its positive.
            let is_pair = names.len() == 2 && codings.iter().all(|it| it.len() <= 2);
            self.kinds_in(own)[1] == 0
                && !names.is_empty()
                && (is_pair || !with_cases().any(shares))
        };
        let apart = Vec::from_iter(common().filter(is_apart));
        // Many files with few classes each are a split by label, unless they mix words and numbers.
        let is_foreign = |own: &&FileLabels| {
            let is_other = with_cases().all(|it| it.are_numbers() != own.are_numbers());
            is_other || own.counts.len() > 1 && codings.len() == 2
        };
        let (told, fix) = (each_files_labels(files), format!("if so, {BY_NODE}"));
        if clash || apart.iter().any(is_foreign) {
            return Err(format!(
                "the files seem to code their labels differently: {told} {BY_NODE}"
            ));
        }
        if !apart.is_empty() && codings.concat().len() > 2 && self.negative.len() > 1 {
            notes.warnings.push(format!(
                "some files have no positive row, and may code their labels differently: {told} {fix}"
            ));
        }
        Ok(())
    }

    /// The `file`'s negative and positive labels, counted.
    fn kinds_in(&self, file: &FileLabels) -> [usize; 2] {
        let positives = file
            .counts
            .iter()
            .filter(|it| self.is_positive_in(file, &it.0));
        let positives = positives.count();
        [file.counts.len() - positives, positives]
    }
}
