//! Finds a sheet's label and features: by the settings, or as a trained encoding has them.

use std::collections::HashMap;

use super::encoding::{Column, Columns, Heading, MAX_FEATURES, Role};
use crate::data::Settings;
use crate::data::sheet::{Layout, Sheet};
use crate::io::text::{listed, quoted};

/// All columns count from 0.
#[derive(Default)]
pub(super) struct Binding {
    pub label: Option<usize>,
    /// Whether the label is the last column for want of any sign.
    pub is_guessed: bool,
    pub features: Vec<usize>,
    /// Those whose numbers are categories.
    pub coded: Vec<usize>,
    pub row_numbers: Vec<usize>,
    pub ignored: Vec<usize>,
}

impl Binding {
    /// For training data. The features are all the columns that may turn out to be any.
    pub fn by_settings(
        sheet: &Sheet,
        settings: &Settings,
        has_label: bool,
    ) -> Result<Self, String> {
        if sheet.width > MAX_FEATURES {
            return Err(format!(
                "has {} columns, past the limit of {MAX_FEATURES}",
                sheet.width
            ));
        }
        let layout = Layout::new(settings, &sheet.titles, sheet.width)?;
        let shown = if has_label {
            layout.label(settings)?
        } else {
            None
        };
        let label = shown.or_else(|| layout.others(None).pop().filter(|_| has_label));
        let features = layout.others(label);
        if features.is_empty() {
            return Err(
                "has no feature columns; a row needs a label and at least one number".into(),
            );
        }
        let coded = layout.find_all(&settings.category_columns, "category_columns")?;
        Ok(Self {
            label,
            is_guessed: label != shown,
            features,
            coded: [coded, sheet.coded.clone()].concat(),
            row_numbers: layout.row_numbers,
            ignored: layout.ignored,
        })
    }

    /// For other rows. The features are the columns that the encoding uses, in its order.
    pub fn as_trained(
        sheet: &Sheet,
        settings: &Settings,
        trained: &Columns,
    ) -> Result<Self, String> {
        let is_titled = trained
            .columns
            .iter()
            .all(|column| column.heading.title.is_some());
        match is_titled && !sheet.titles.is_empty() {
            true => Self::by_title(sheet, settings, trained),
            false => Self::by_order(sheet, settings, trained),
        }
    }

    fn by_title(sheet: &Sheet, settings: &Settings, trained: &Columns) -> Result<Self, String> {
        // Columns with the same title pair off in order.
        let mut places: HashMap<&str, Vec<usize>> = HashMap::new();
        for (column, title) in sheet.titles.iter().enumerate().rev() {
            places.entry(title).or_default().push(column);
        }
        let mut take = |heading: &Heading| places.get_mut(heading.title.as_deref()?)?.pop();
        let (mut features, mut absent) = (Vec::new(), Vec::new());
        for Column { heading, role } in &trained.columns {
            match take(heading) {
                _ if matches!(role, Role::LeftOut) => {}
                Some(column) => features.push(column),
                None => absent.extend(heading.title.as_deref().map(quoted)),
            }
        }
        if !absent.is_empty() {
            return Err(format!(
                "lacks columns that the training data has: {}. Its titles are {}; make them alike",
                listed(absent.into_iter()),
                listed(sheet.titles.iter().map(|title| quoted(title)))
            ));
        }
        let otherwise = || {
            let own = Self::by_settings(sheet, settings, true).ok()?;
            let is_free = |label: &usize| {
                places
                    .get(sheet.titles[*label].as_str())
                    .is_some_and(|free| free.contains(label))
            };
            own.label
                .filter(|label| is_free(label) && own.features.len() == trained.columns.len())
        };
        let titled = |heading: &Heading| places.get(heading.title.as_deref()?)?.last().copied();
        Ok(Self {
            label: trained.label.as_ref().and_then(titled).or_else(otherwise),
            features,
            ..Self::default()
        })
    }

    fn by_order(sheet: &Sheet, settings: &Settings, trained: &Columns) -> Result<Self, String> {
        let (count, label) = (
            trained.columns.len(),
            trained.label.as_ref().map(|label| label.number - 1),
        );
        let as_stored = |shift_after: usize| {
            let columns = trained
                .columns
                .iter()
                .map(|column| column.heading.number - 1);
            columns
                .map(|column| column - usize::from(column > shift_after))
                .collect()
        };
        let own = |has_label| {
            let own = Self::by_settings(sheet, settings, has_label).ok()?;
            (own.features.len() == count).then_some((own.label, own.features))
        };
        let found = (sheet.labels.is_none().then(|| own(true)).flatten())
            .filter(|_| sheet.width != trained.width)
            .or_else(|| match label {
                _ if sheet.width == trained.width
                    && (label.is_none() || sheet.labels.is_none()) =>
                {
                    Some((label, as_stored(usize::MAX)))
                }
                Some(label) if sheet.width + 1 == trained.width => Some((None, as_stored(label))),
                _ => own(false),
            });
        let (label, all) = found.ok_or_else(|| {
            format!(
                "has {} columns but the training data has {}; give both the same columns",
                sheet.width, trained.width
            )
        })?;
        let used = all
            .into_iter()
            .zip(&trained.columns)
            .filter(|(_, column)| !matches!(column.role, Role::LeftOut));
        Ok(Self {
            label,
            features: used.map(|(place, _)| place).collect(),
            ..Self::default()
        })
    }
}
