//! The two classes of a table, and the labels of one file.

use serde::{Deserialize, Serialize};

use crate::data::settings::Positive;
use crate::data::{Settings, labels};
use crate::io::text::cells;

/// The negative and positive labels that mean the same in any file.
const ANSWERS: [[&str; 2]; 9] = [
    ["0", "1"],
    ["-1", "1"],
    ["false", "true"],
    ["f", "t"],
    ["no", "yes"],
    ["n", "y"],
    ["neg", "pos"],
    ["negative", "positive"],
    ["-", "+"],
];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Classes {
    pub negative: Vec<String>,
    pub positive: Vec<String>,
}

/// The labels of one file.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct FileLabels {
    /// Each with its count of rows.
    pub counts: Vec<(String, usize)>,
    /// Those that its node's `data.positive_label` names, if that is set.
    pub named: Option<Vec<String>>,
    /// All that the setting names.
    pub wanted: Vec<String>,
    /// Whether the setting is for this node alone.
    pub is_own: bool,
}

/// A label without its case and a final full stop, in which files of one data set often differ.
pub(super) fn plain(label: &str) -> String {
    label.trim_end_matches('.').to_lowercase()
}

/// Whether the label means yes, if it is an answer.
pub(super) fn polarity(label: &str) -> Option<bool> {
    let (label, mut answers) = (plain(label), ANSWERS.as_flattened().iter());
    answers.position(|it| *it == label).map(|at| at % 2 == 1)
}

/// 0 and −1 may be two classes, so a number stands only for a word.
pub(super) fn are_one_answer(one: &str, other: &str) -> bool {
    let is_number = |name: &str| cells::number(name).is_ok();
    polarity(one).is_some_and(|kind| polarity(other) == Some(kind))
        && !(is_number(one) && is_number(other))
}

pub(super) fn plainly(names: &[String]) -> Vec<String> {
    labels::union(&Vec::from_iter(names.iter().map(|name| plain(name))))
}

impl FileLabels {
    /// Those of the node with this `rank`.
    pub fn new(counts: Vec<(String, usize)>, settings: &Settings, rank: usize) -> Self {
        let mut own = Self {
            is_own: matches!(settings.positive_label, Some(Positive::ByNode(_))),
            named: None,
            wanted: Vec::new(),
            counts,
        };
        let rank = if settings.is_site {
            settings.site
        } else {
            rank
        };
        let names = own.names();
        // Single letters may be classes in both cases, unless that leaves only two.
        let has_two = names.len() > 2 && plainly(&names).len() == 2;
        let is_named = |label: &String, name: &String| {
            let is_letter = name.chars().count() == 1 && names.contains(name);
            label == name || plain(label) == plain(name) && (has_two || !is_letter)
        };
        if let Some(positive) = &settings.positive_label {
            let wanted = positive
                .of(rank)
                .iter()
                .map(|it| labels::canonical(&it.to_string()));
            own.wanted = labels::union(&Vec::from_iter(wanted));
            let is_wanted = |label: &&String| own.wanted.iter().any(|name| is_named(label, name));
            own.named = Some(names.iter().filter(is_wanted).cloned().collect());
        }
        own
    }

    pub fn names(&self) -> Vec<String> {
        labels::union(self.counts.iter().map(|(name, _)| name))
    }
}

impl Classes {
    /// The training label that equals `label`, or else one that it spells otherwise, if both classes
    /// do not have one.
    pub fn find(&self, label: &str) -> Option<&String> {
        let all = || self.positive.iter().chain(&self.negative);
        let only = |is_alike: &dyn Fn(&String) -> bool| {
            let is_unclear =
                self.positive.iter().any(is_alike) && self.negative.iter().any(is_alike);
            all().find(|known| !is_unclear && is_alike(known))
        };
        let is_answer = |known: &String| are_one_answer(known, label);
        let same = all().find(|known| *known == label);
        same.or_else(|| only(&|known| plain(known) == plain(label)))
            .or_else(|| only(&is_answer).filter(|_| all().all(|it| polarity(it).is_some())))
    }

    pub fn is_positive(&self, label: &str) -> bool {
        self.find(label)
            .is_some_and(|known| self.positive.contains(known))
    }

    /// The same in a `file`, whose node may have named its own.
    pub fn is_positive_in(&self, file: &FileLabels, label: &str) -> bool {
        match &file.named {
            Some(named) if file.is_own || !named.is_empty() => named.iter().any(|it| it == label),
            _ => self.is_positive(label),
        }
    }

    /// The `file`'s negative and positive rows.
    pub fn counts_in(&self, file: &FileLabels) -> [usize; 2] {
        let mut counts = [0; 2];
        for (label, count) in &file.counts {
            counts[usize::from(self.is_positive_in(file, label))] += count;
        }
        counts
    }

    /// The negative class, and the positive one.
    pub fn names(&self) -> Vec<String> {
        let is_one = |names: &[String]| {
            let is_alike = |it: &String| plain(it) == plain(&names[0]);
            names.iter().all(is_alike) || names.iter().all(|it| polarity(it).is_some())
        };
        let positive = match self.positive.first() {
            Some(first) if is_one(&self.positive) => first.clone(),
            _ => self.positive.join(" or "),
        };
        match self.negative.first() {
            Some(first) if is_one(&self.negative) => vec![first.clone(), positive],
            _ => vec![format!("not {positive}"), positive],
        }
    }
}
