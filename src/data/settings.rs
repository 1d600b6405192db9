//! The `[data]` table.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use super::paths::Paths;
use crate::error::{Error, Result};
use crate::io::text::encoding_named;

/// The longest side of an image, before or after resizing.
pub(super) const MAX_SIDE: usize = 16_384;
/// Stands for every column in a table of [`ByColumn`].
pub(super) const ALL_COLUMNS: &str = "*";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub path: Option<Paths>,
    /// Held-out data, for measures only.
    pub test_path: Option<Paths>,
    /// The share of each file's rows that is held out in place of those.
    pub test_share: Option<f64>,
    /// The labels of an IDX or .npy file, if they are not found beside it.
    pub labels_path: Option<Paths>,
    /// The array of an .npz file that holds the samples.
    pub array: Option<String>,
    /// Samples a node draws for one step; without it, a step uses the whole shard.
    pub batch: Option<usize>,
    pub split: Split,
    /// The parameter of the Dirichlet split: the smaller, the more uneven the shards.
    pub concentration: f64,
    /// Keeps only this many samples of each file.
    pub limit: Option<usize>,
    /// The fewest rows behind any figure that leaves a node.
    pub min_count: Option<usize>,
    /// Whether the paths are a separate site's, and hold its shard alone.
    #[serde(skip)]
    pub is_site: bool,
    /// That site's rank.
    #[serde(skip)]
    pub site: usize,
    /// Whether the path holds other rows than the training data's, which may lack columns.
    #[serde(skip)]
    pub is_further: bool,
    /// Whether those rows only get scores.
    #[serde(skip)]
    pub is_for_scores: bool,
    /// What a built-in model makes of the labels and of its weights, and the seed of its held-out
    /// share.
    #[serde(skip)]
    pub target: Target,
    #[serde(skip)]
    pub inference: Inference,
    #[serde(skip)]
    pub share_seed: Option<u64>,

    /// The central part that is cut from each image.
    pub crop: Option<Sides>,
    /// What each image is resized to.
    pub size: Option<Sides>,
    pub channels: Option<usize>,
    /// The values of black and white in an array, or in pictures of more than 8 bits.
    pub pixel_range: Option<PixelRange>,
    /// The colour behind transparent pixels.
    pub background: [u8; 3],
    pub damaged: Damaged,

    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// That of any text file which is not Unicode.
    pub encoding: Option<String>,
    pub decimal_mark: Option<Mark>,
    /// Whether all lines that start with `#` or `%` are comments.
    pub comments: Option<bool>,
    pub header: Option<bool>,
    /// The titles of a file that has none.
    pub column_names: Option<Vec<String>>,
    pub label_column: Option<Name>,
    pub ignore_columns: Vec<Name>,
    /// Columns whose numbers are categories.
    pub category_columns: Vec<Name>,
    pub categories: Categories,
    /// For some columns, the category against which the others are set.
    pub reference: Option<BTreeMap<String, Name>>,
    pub missing: Missing,
    /// What marks a missing cell, besides the usual words.
    pub missing_words: ByColumn<Name>,
    /// The usual words that are categories after all.
    pub not_missing: Option<ByColumn<Name>>,
    /// Groups of words, each of which stands for its group's first.
    pub synonyms: Option<ByColumn<Vec<Name>>>,
    pub positive_label: Option<Positive>,
    /// The index of the first feature in a LIBSVM file.
    pub index_base: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Split {
    Random,
    ByLabel,
    Dirichlet,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Missing {
    /// Complete rows for a fit with intervals, unless they are too few, and otherwise `Impute`.
    Auto,
    Impute,
    Drop,
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Categories {
    OneHot,
    Refuse,
}

/// What stands before the decimals. The other of the two may group the digits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Mark {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

/// What the labels of a table are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    #[default]
    TwoClasses,
    Classes,
    Numbers,
}

/// What a model tells of its weights. Each includes the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) enum Inference {
    #[default]
    None,
    /// Categories are set against a reference, which has the weight 0.
    Contrasts,
    Intervals,
}

/// What becomes of pictures that cannot be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Damaged {
    Refuse,
    Skip,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected the side of a square in pixels, or [height, width]"
)]
pub(crate) enum Sides {
    Square(usize),
    HeightAndWidth([usize; 2]),
}

impl Sides {
    pub fn height_and_width(self) -> [usize; 2] {
        match self {
            Self::Square(side) => [side; 2],
            Self::HeightAndWidth(sides) => sides,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    rename_all = "kebab-case",
    expecting = "expected [black, white] or \"type\""
)]
pub(crate) enum PixelRange {
    /// The whole range of each picture's type of sample.
    Type,
    #[serde(untagged)]
    Given([f64; 2]),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            path: None,
            test_path: None,
            test_share: None,
            labels_path: None,
            array: None,
            batch: None,
            split: Split::Random,
            concentration: 0.5,
            limit: None,
            min_count: None,
            is_site: false,
            site: 0,
            is_further: false,
            is_for_scores: false,
            target: Target::TwoClasses,
            inference: Inference::None,
            share_seed: None,
            crop: None,
            size: None,
            channels: None,
            pixel_range: None,
            background: [u8::MAX; 3],
            damaged: Damaged::Refuse,
            sheet: None,
            encoding: None,
            decimal_mark: None,
            comments: None,
            header: None,
            column_names: None,
            label_column: None,
            ignore_columns: Vec::new(),
            category_columns: Vec::new(),
            categories: Categories::OneHot,
            reference: None,
            missing: Missing::Impute,
            missing_words: ByColumn::All(Vec::new()),
            not_missing: None,
            synonyms: None,
            positive_label: None,
            index_base: None,
        }
    }
}

impl Settings {
    pub(super) fn validate(&self) -> Result<()> {
        let require = |holds: bool, key: &str, wanted: &str| match holds {
            true => Ok(()),
            false => Err(Error::input(format!("data.{key} must be {wanted}"))),
        };
        require(self.batch != Some(0), "batch", "at least 1")?;
        require(self.limit != Some(0), "limit", "at least 1")?;
        require(self.min_count != Some(0), "min_count", "at least 1")?;
        let is_share = self
            .test_share
            .is_none_or(|share| share > 0.0 && share < 1.0);
        require(is_share, "test_share", "between 0 and 1, such as 0.3")?;
        let is_alone = self.is_further || self.test_share.is_none() || self.test_path.is_none();
        require(is_alone, "test_share", "left out if data.test_path is set")?;
        let is_enough = self.batch.is_none() || self.batch >= self.min_count;
        require(
            is_enough,
            "batch",
            "at least data.min_count, as a step is a sum over a batch",
        )?;
        let is_moderate = (1e-3..=1e6).contains(&self.concentration);
        require(is_moderate, "concentration", "from 0.001 to 1e6")?;
        for (key, sides) in [("crop", self.crop), ("size", self.size)] {
            for side in sides.into_iter().flat_map(Sides::height_and_width) {
                require((1..=MAX_SIDE).contains(&side), key, "from 1 to 16384")?;
            }
        }
        let is_known = matches!(self.channels, None | Some(1 | 3));
        require(is_known, "channels", "1 (grey) or 3 (colour)")?;
        if let Some([black, white]) = self.given_range() {
            let is_range = black < white && (white - black).is_finite();
            require(is_range, "pixel_range", "[black, white], the lower first")?;
        }
        let is_known = (self.encoding.as_deref()).is_none_or(|it| encoding_named(it).is_some());
        let examples = "one such as \"gbk\", \"shift_jis\" or \"windows-1251\"";
        require(is_known, "encoding", examples)?;
        require(self.index_base <= Some(1), "index_base", "0 or 1")
    }

    pub(crate) fn given_range(&self) -> Option<[f64; 2]> {
        match self.pixel_range? {
            PixelRange::Given(range) => Some(range),
            PixelRange::Type => None,
        }
    }

    /// Those with which a built-in model reads its table.
    pub(crate) fn for_model(&self, (target, inference): (Target, Inference), seed: u64) -> Self {
        Self {
            target,
            inference,
            share_seed: Some(seed),
            ..self.clone()
        }
    }

    /// Whether a row with a missing cell is left out.
    pub(super) fn drops_incomplete(&self) -> bool {
        self.missing == Missing::Drop
            || self.missing == Missing::Auto && self.inference == Inference::Intervals
    }

    /// The share of the rows that is held out, and the seed that picks them.
    pub(super) fn held_out_share(&self) -> Option<(f64, u64)> {
        self.test_share.zip(self.share_seed)
    }

    /// The titles or numbers of the columns that have words of their own.
    pub(super) fn columns_with_own_words(&self) -> BTreeSet<&str> {
        let others = self.not_missing.iter().flat_map(ByColumn::columns);
        let synonyms = self.synonyms.iter().flat_map(ByColumn::columns);
        let all = self.missing_words.columns().chain(others).chain(synonyms);
        all.filter(|&name| name != ALL_COLUMNS).collect()
    }
}

/// A list for all columns, or a table with a list for each of some.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a list, or a table with a list for each column, as in { age = [...] }"
)]
pub(crate) enum ByColumn<T> {
    All(Vec<T>),
    Each(BTreeMap<String, Vec<T>>),
}

impl<T> ByColumn<T> {
    /// Those under this `name`, which may be [`ALL_COLUMNS`].
    pub(super) fn of(&self, name: &str) -> &[T] {
        match self {
            Self::All(items) if name == ALL_COLUMNS => items,
            Self::All(_) => &[],
            Self::Each(table) => table.get(name).map_or(&[], Vec::as_slice),
        }
    }

    fn columns(&self) -> impl Iterator<Item = &str> {
        let table = match self {
            Self::All(_) => None,
            Self::Each(table) => Some(table.keys().map(String::as_str)),
        };
        table.into_iter().flatten()
    }
}

/// The labels of the positive class.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a label, a list of labels, or a list of such lists with one for each node"
)]
pub(crate) enum Positive {
    One(Name),
    Several(Vec<Name>),
    ByNode(Vec<Vec<Name>>),
}

impl Positive {
    /// Those of the node with this `rank`.
    pub(super) fn of(&self, rank: usize) -> &[Name] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
            Self::ByNode(lists) => lists.get(rank).map_or(&[], Vec::as_slice),
        }
    }
}

/// A column or a label, given as a whole number or as text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a whole number, or a name in quotes")]
pub(crate) enum Name {
    Number(i64),
    Text(String),
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
        }
    }
}
