//! Which labels are positive.

use serde::{Deserialize, Serialize};

use crate::data::{Settings, labels};
use crate::io::text::{quoted, quoted_list};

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
pub(super) fn plain(label: &str) -> String {
    label.trim_end_matches('.').to_lowercase()
}

fn is_above(low: &str, high: &str) -> bool {
    let numbers = [low, high].map(|label| label.parse::<f64>().ok());
    matches!(numbers, [Some(low), Some(high)] if low < high)
        || WORDS.contains(&[&plain(low), &plain(high)])
        || low.starts_with('<') && high.starts_with('>')
}

impl Classes {
    /// The positive class is the one that the settings name, or else the larger of two. `labels`
    /// holds each once, in order.
    pub fn choose(settings: &Settings, labels: Vec<String>) -> Result<Self, String> {
        let all = quoted_list(&labels);
        let plainly = labels::union(&Vec::from_iter(labels.iter().map(|label| plain(label))));
        // More than two labels may be spellings of two.
        let (distinct, key): (_, fn(&str) -> String) = match labels.len() > 2 && plainly.len() == 2
        {
            true => (&plainly, plain),
            false => (&labels, str::to_owned),
        };
        let positive = match (&distinct[..], &settings.positive_label) {
            ([_], _) => Err(format!(
                "every row has the label {all}, but two classes are needed"
            )),
            (_, Some(name)) => Ok(key(&labels::canonical(&name.to_string()))),
            ([low, high] | [high, low], None) if is_above(low, high) => Ok(high.clone()),
            ([_, _], None) => Err(format!(
                "the labels are {all}; set data.positive_label to one of them"
            )),
            (labels, None) => Err(format!(
                "there are {} labels ({all}), but two classes are needed; check \
                 data.label_column, or set data.positive_label to learn one class against the rest",
                labels.len()
            )),
        }?;
        let name = quoted(&positive);
        let is_positive = |label: &String| key(label) == positive;
        let (positive, negative): (Vec<_>, _) = labels.into_iter().partition(is_positive);
        if positive.is_empty() {
            return Err(format!(
                "data.positive_label is {name}, but the labels are {all}"
            ));
        }
        Ok(Self { negative, positive })
    }

    /// For a site that has one `label`, and has yet to hear of the others'.
    pub fn of_one(label: String) -> Self {
        Self {
            negative: vec!["another site's label".into()],
            positive: vec![label],
        }
    }

    /// The training label that equals `label`, or else one that it spells otherwise, if both classes
    /// do not have one.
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
        let is_alike = |label: &String| plain(label) == plain(first);
        match self.negative.iter().all(is_alike) {
            true => vec![first.clone(), positive.clone()],
            false => vec![format!("not {positive}"), positive.clone()],
        }
    }
}
