//! How a data set's rows become features. All nodes agree on it, and a run stores it.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::categories::Finder;
use super::classes::Classes;
use crate::data::rows::{RowSource, column_name};
use crate::data::settings::Target;
use crate::io::text::quoted;

pub(super) const MAX_FEATURES: usize = 100_000_000;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Encoding {
    pub features: usize,
    /// Whether a weight for the constant 1 follows the features' weights.
    pub has_intercept: bool,
    #[serde(default, skip_serializing_if = "has_two_classes")]
    pub target: Target,
    /// They are empty for another target.
    pub(super) classes: Classes,
    /// Those of [`Target::Classes`], in the order of the weights.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) many_classes: Vec<String>,
    /// Their places as coefficients list them, unless that is in turn.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) class_order: Vec<usize>,
    /// Whether training has left out the rows with a missing cell.
    #[serde(default)]
    pub(super) drops_incomplete: bool,
    /// The features of the categories that the fit has had no rows of.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unfitted: Vec<usize>,
    #[serde(flatten)]
    pub(super) shape: Shape,
}

fn has_two_classes(target: &Target) -> bool {
    *target == Target::TwoClasses
}

/// A column of the table, with the features that it has become.
pub(crate) struct Variable<'a> {
    pub name: String,
    pub first_feature: usize,
    /// Without them it is one feature.
    pub categories: Option<&'a [String]>,
    order: &'a [usize],
}

impl Variable<'_> {
    pub fn features(&self) -> Range<usize> {
        self.first_feature..self.first_feature + self.categories.map_or(1, <[_]>::len)
    }

    /// The places of its categories as coefficients list them.
    pub fn order(&self) -> Vec<usize> {
        or_in_turn(self.order, self.features().len())
    }
}

fn or_in_turn(order: &[usize], count: usize) -> Vec<usize> {
    (0..count)
        .map(|place| order.get(place).copied().unwrap_or(place))
        .collect()
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Shape {
    /// The file gives each value's index.
    Indexed { first_index: u32 },
    /// Stored runs call it a sheet.
    #[serde(rename = "sheet")]
    Columns(Columns),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Columns {
    pub width: usize,
    /// None if the labels are in another file.
    pub label: Option<Heading>,
    /// All but the label, the row numbers and `data.ignore_columns`, in the order of the weights.
    pub columns: Vec<Column>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Heading {
    /// From 1.
    pub number: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Column {
    #[serde(flatten)]
    pub heading: Heading,
    #[serde(flatten)]
    pub role: Role,
    /// The places of its categories as coefficients list them, unless that is in turn.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub order: Vec<usize>,
    /// Whether a row in none of its categories would pass for one of the reference.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_required: bool,
}

/// A missing cell counts as the mean, or as none of the categories.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "role", rename_all = "kebab-case")]
pub(super) enum Role {
    Number { mean: f64 },
    YesNo { mean: f64 },
    OneHot { categories: Vec<String> },
    LeftOut,
}

impl Heading {
    /// That of a file's `column`, which counts from 0.
    pub fn at(rows: &RowSource, column: usize) -> Self {
        Self {
            number: column + 1,
            title: rows.titles.get(column).cloned(),
        }
    }

    /// Its [`name`](Self::name), whole and without quotes.
    pub fn plain_name(&self) -> String {
        let title = self.title.clone().filter(|title| !title.is_empty());
        title.unwrap_or_else(|| self.name())
    }

    /// Its title, or else its number.
    pub fn name(&self) -> String {
        let title = self.title.as_deref().filter(|title| !title.is_empty());
        title.map_or(format!("column {}", self.number), quoted)
    }

    /// Its number and its title.
    pub fn full_name(&self) -> String {
        column_name(self.number - 1, self.title.as_ref())
    }
}

impl Role {
    pub fn is_used(&self) -> bool {
        !matches!(self, Self::LeftOut)
    }

    pub fn features(&self) -> usize {
        match self {
            Self::Number { .. } | Self::YesNo { .. } => 1,
            Self::OneHot { categories } => categories.len(),
            Self::LeftOut => 0,
        }
    }
}

impl Columns {
    pub fn used(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.role.is_used())
    }
}

impl Encoding {
    pub(super) fn columns(&self) -> Option<&Columns> {
        match &self.shape {
            Shape::Columns(columns) => Some(columns),
            Shape::Indexed { .. } => None,
        }
    }

    pub(super) fn used(&self) -> impl Iterator<Item = &Column> {
        self.columns().into_iter().flat_map(Columns::used)
    }

    /// Whether a stored one can be applied.
    pub fn is_consistent(&self) -> bool {
        let fits = |table: &Columns| {
            let headings = table.columns.iter().map(|column| &column.heading);
            let is_within = |heading: &Heading| (1..=table.width).contains(&heading.number);
            let features: usize = table.used().map(|column| column.role.features()).sum();
            features == self.features && headings.chain(&table.label).all(is_within)
        };
        let has_classes = (self.target == Target::Classes) == (self.many_classes.len() > 1);
        self.columns().is_none_or(fits) && self.features <= MAX_FEATURES + 1 && has_classes
    }

    /// Of two classes, the negative one is first. Numbers have none.
    pub fn class_names(&self) -> Vec<String> {
        match self.target {
            Target::TwoClasses => self.classes.names(),
            _ => self.many_classes.clone(),
        }
    }

    /// Finds the place of a label among the [`class_names`](Self::class_names).
    pub(super) fn class_finder(&self) -> impl Fn(&str) -> Option<usize> {
        let finder = Finder::new(&self.many_classes);
        move |label| match self.target {
            Target::TwoClasses => {
                (self.classes.find(label)).map(|_| self.classes.is_positive(label).into())
            }
            _ => finder.place(label),
        }
    }

    /// The places of many classes as coefficients list them, or else that of the one score.
    pub fn class_order(&self) -> Vec<usize> {
        or_in_turn(&self.class_order, self.outputs())
    }

    /// Names the used column at this `place` in a message.
    pub(super) fn name_at(&self, place: usize) -> String {
        match self.shape {
            Shape::Indexed { first_index } => format!("feature {}", place + first_index as usize),
            Shape::Columns(_) => {
                String::from_iter(self.used().nth(place).map(|it| it.heading.name()))
            }
        }
    }

    /// The scores that a linear model gives a row.
    pub fn outputs(&self) -> usize {
        self.many_classes.len().max(1)
    }

    /// In the order of the features. One without a title is named by its number.
    pub fn variables(&self) -> Vec<Variable<'_>> {
        if self.columns().is_none() {
            let variable = |first_feature| Variable {
                name: self.name_at(first_feature),
                first_feature,
                categories: None,
                order: &[],
            };
            return (0..self.features).map(variable).collect();
        }
        let mut next = 0;
        Vec::from_iter(self.used().map(|column| {
            let first_feature = next;
            next += column.role.features();
            Variable {
                name: column.heading.plain_name(),
                first_feature,
                categories: match &column.role {
                    Role::OneHot { categories } => Some(categories),
                    _ => None,
                },
                order: &column.order,
            }
        }))
    }

    /// Those of the [`variables`](Self::variables) that have categories.
    pub fn factors(&self) -> Vec<Variable<'_>> {
        let mut all = self.columns().map_or(Vec::new(), |_| self.variables());
        all.retain(|it| it.categories.is_some_and(|it| !it.is_empty()));
        all
    }

    /// The label column's title, or its number if it has none.
    pub fn label_column(&self) -> Option<Json> {
        let label = self.columns()?.label.as_ref()?;
        Some(label.title.clone().map_or(label.number.into(), Json::from))
    }

    /// A name for each weight, if the columns have titles.
    pub fn names(&self) -> Option<Vec<String>> {
        let mut names = Vec::new();
        for Column { heading, role, .. } in self.columns()?.used() {
            let title = heading.title.as_ref()?;
            match role {
                Role::OneHot { categories } => {
                    names.extend(categories.iter().map(|name| format!("{title}={name}")));
                }
                _ => names.push(title.clone()),
            }
        }
        names.extend(self.has_intercept.then(|| "(intercept)".to_owned()));
        Some(names)
    }

    /// The same for all weights, of which each of many classes has its own.
    pub fn weight_names(&self) -> Option<Vec<String>> {
        let names = self.names()?;
        let of = |class: &String| Vec::from_iter(names.iter().map(|it| format!("{class}: {it}")));
        Some(match self.target {
            Target::Classes => self.many_classes.iter().flat_map(of).collect(),
            _ => names,
        })
    }
}
