//! The `[data]` table.

use std::fmt;
use std::path::PathBuf;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, Result};

/// The longest side of an image, before or after resizing.
pub(super) const MAX_SIDE: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub path: Option<PathBuf>,
    /// Held-out data, for measures only.
    pub test_path: Option<PathBuf>,
    /// The labels of an IDX or .npy file, if they are not found beside it.
    pub labels_path: Option<PathBuf>,
    /// The array of an .npz file that holds the samples.
    pub array: Option<String>,
    /// Samples a node draws for one step; without it, a step uses the whole shard.
    pub batch: Option<usize>,
    pub split: Split,
    /// The parameter of the Dirichlet split: the smaller, the more uneven the shards.
    pub concentration: f64,
    /// Keeps only this many samples of each file.
    pub limit: Option<usize>,

    /// The central part that is cut from each image.
    pub crop: Option<Sides>,
    /// What each image is resized to.
    pub size: Option<Sides>,
    pub channels: Option<usize>,
    /// The values of black and white in an array, or in pictures of more than 8 bits.
    pub pixel_range: Option<[f64; 2]>,
    /// The colour behind transparent pixels.
    pub background: [u8; 3],
    pub damaged: Damaged,

    /// The sheet of a workbook.
    pub sheet: Option<String>,
    pub header: Option<bool>,
    pub label_column: Option<Name>,
    pub ignore_columns: Vec<Name>,
    /// Columns whose numbers are categories.
    pub category_columns: Vec<Name>,
    pub categories: Categories,
    pub missing: Missing,
    /// What marks a missing cell, besides the usual words.
    pub missing_words: Vec<Name>,
    pub positive_label: Option<Name>,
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

impl Default for Settings {
    fn default() -> Self {
        Self {
            path: None,
            test_path: None,
            labels_path: None,
            array: None,
            batch: None,
            split: Split::Random,
            concentration: 0.5,
            limit: None,
            crop: None,
            size: None,
            channels: None,
            pixel_range: None,
            background: [u8::MAX; 3],
            damaged: Damaged::Refuse,
            sheet: None,
            header: None,
            label_column: None,
            ignore_columns: Vec::new(),
            category_columns: Vec::new(),
            categories: Categories::OneHot,
            missing: Missing::Impute,
            missing_words: Vec::new(),
            positive_label: None,
            index_base: None,
        }
    }
}

impl Settings {
    pub(super) fn validate(&self) -> Result<()> {
        let is_side = |sides: Sides| {
            sides
                .height_and_width()
                .iter()
                .all(|side| (1..=MAX_SIDE).contains(side))
        };
        let is_range = |[black, white]: [f64; 2]| black < white && (white - black).is_finite();
        let rules = [
            ("batch", self.batch != Some(0), "at least 1"),
            ("limit", self.limit != Some(0), "at least 1"),
            (
                "concentration",
                (1e-3..=1e6).contains(&self.concentration),
                "from 0.001 to 1e6",
            ),
            ("crop", self.crop.is_none_or(is_side), "from 1 to 16384"),
            ("size", self.size.is_none_or(is_side), "from 1 to 16384"),
            (
                "channels",
                matches!(self.channels, None | Some(1 | 3)),
                "1 (grey) or 3 (colour)",
            ),
            (
                "pixel_range",
                self.pixel_range.is_none_or(is_range),
                "[black, white], the lower first",
            ),
            (
                "index_base",
                matches!(self.index_base, None | Some(0 | 1)),
                "0 or 1",
            ),
        ];
        match rules.iter().find(|(_, holds, _)| !holds) {
            Some((key, _, wanted)) => Err(Error::input(format!("data.{key} must be {wanted}"))),
            None => Ok(()),
        }
    }
}

/// A column or a label, given as a whole number or as text.
#[derive(Clone, Debug, PartialEq)]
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

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => number.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NameVisitor)
    }
}

struct NameVisitor;

impl Visitor<'_> for NameVisitor {
    type Value = Name;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a whole number, or a name in quotes")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Name, E> {
        Ok(Name::Number(number))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Name, E> {
        number.try_into().map(Name::Number).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Name, E> {
        Ok(Name::Text(text.into()))
    }
}
