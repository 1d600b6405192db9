//! Which labels are positive.

use serde::{Deserialize, Serialize};

use crate::data::{Settings, labels};
use crate::io::text::{listed, quoted};

/// The words for a negative and a positive label that need no setting.
const WORDS: [[&str; 2]; 7] = [
    ["false", "true"],
    ["f", "t"],
    ["no", "yes"],
    ["n", "y"],
    ["neg", "pos"],
    ["negative", "positive"],
    ["-", "+"],
];

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Classes {
    pub negative: Vec<String>,
    /// The spellings of one class.
    pub positive: Vec<String>,
}

/// A label without its case and a final full stop, in which files of one data set often differ.
fn plain(label: &str) -> String {
    label.trim_end_matches('.').to_lowercase()
}

pub(super) fn shown(labels: &[String]) -> String {
    listed(labels.iter().map(|label| quoted(label)))
}

impl Classes {
    /// The positive class is the one that the settings name, or else the larger of two. `labels`
    /// holds each once, in order.
    pub fn choose(settings: &Settings, labels: Vec<String>) -> Result<Self, String> {
        let (all, plainly) = (
            shown(&labels),
            labels::union(&labels.iter().map(|label| plain(label)).collect::<Vec<_>>()),
        );
        let merges = labels.len() > 2 && plainly.len() == 2;
        let key = |label: &str| {
            if merges {
                plain(label)
            } else {
                label.to_owned()
            }
        };
        let is_above = |low: &str, high: &str| {
            let are_numbers = [low, high].map(|label| label.parse::<f64>().ok());
            matches!(are_numbers, [Some(low), Some(high)] if low < high)
                || WORDS.contains(&[&plain(low), &plain(high)])
                || low.starts_with('<') && high.starts_with('>')
        };
        let positive = match (
            &if merges { plainly } else { labels.clone() }[..],
            &settings.positive_label,
        ) {
            ([_], _) => {
                return Err(format!(
                    "every row has the label {all}, but two classes are needed"
                ));
            }
            (_, Some(name)) => key(&labels::canonical(&name.to_string())),
            ([low, high] | [high, low], None) if is_above(low, high) => high.clone(),
            ([_, _], None) => {
                return Err(format!(
                    "the labels are {all}; set data.positive_label to one of them"
                ));
            }
            (labels, None) => {
                return Err(format!(
                    "there are {} labels ({all}), but two classes are needed; check \
                     data.label_column, or set data.positive_label to learn one class against the rest",
                    labels.len()
                ));
            }
        };
        let (named, negative) = labels
            .into_iter()
            .partition::<Vec<_>, _>(|label| key(label) == positive);
        match named.is_empty() {
            true => Err(format!(
                "data.positive_label is {}, but the labels are {all}",
                quoted(&positive)
            )),
            false => Ok(Self {
                negative,
                positive: named,
            }),
        }
    }

    /// The training label that `label` is, or of which alone it is another spelling.
    pub fn find(&self, label: &str) -> Option<&String> {
        let all = || self.positive.iter().chain(&self.negative);
        all().find(|known| *known == label).or_else(|| {
            let is_alike = |known: &String| plain(known) == plain(label);
            let is_unclear =
                self.positive.iter().any(is_alike) && self.negative.iter().any(is_alike);
            all().find(|known| !is_unclear && is_alike(known))
        })
    }

    pub fn is_positive(&self, label: &str) -> bool {
        self.find(label)
            .is_some_and(|known| self.positive.contains(known))
    }

    /// The negative class, and the positive one.
    pub fn names(&self) -> Vec<String> {
        let (first, positive) = (&self.negative[0], &self.positive[0]);
        match self
            .negative
            .iter()
            .all(|label| plain(label) == plain(first))
        {
            true => vec![first.clone(), positive.clone()],
            false => vec![format!("not {positive}"), positive.clone()],
        }
    }
}
