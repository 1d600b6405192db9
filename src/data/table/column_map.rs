//! Finds a file's label and features: by the settings, or as a trained encoding has them.

use super::encoding::{Column, Columns, Heading, MAX_FEATURES, Role};
use crate::data::rows::title::{Key, pair};
use crate::data::rows::{Layout, RowSource, columns_named, is_none};
use crate::data::{Settings, Target};
use crate::io::text::quoted_list;

/// All columns count from 0.
#[derive(Default)]
pub(super) struct ColumnMap {
    pub label: Option<usize>,
    /// Whether the label is the last column because nothing names another.
    pub is_guessed: bool,
    pub features: Vec<usize>,
    /// Those whose numbers are categories.
    pub coded: Vec<usize>,
    pub row_numbers: Vec<usize>,
    pub ignored: Vec<usize>,
    /// The titles in `data.ignore_columns` that the file lacks.
    pub absent: Vec<String>,
}

/// Where a file has the label, and each of the training data's columns that it has.
type Found = Result<(Option<usize>, Vec<Option<usize>>), String>;

impl ColumnMap {
    /// For training data. The features are all the columns that may turn out to be usable.
    pub fn by_settings(
        rows: &RowSource,
        settings: &Settings,
        has_label: bool,
    ) -> Result<Self, String> {
        let width = rows.width;
        if width > MAX_FEATURES {
            return Err(format!(
                "has {width} columns, past the limit of {MAX_FEATURES}"
            ));
        }
        let layout = Layout::new(settings, &rows.titles, width)?;
        let shown = match has_label {
            true => layout.label(settings)?,
            false => None,
        };
        let label = shown.or_else(|| layout.others(None).pop().filter(|_| has_label));
        let features = layout.others(label);
        if features.is_empty() {
            return Err(
                "has no feature columns; a row needs a label and at least one number".into(),
            );
        }
        let mut coded = layout.find_all(&settings.category_columns, "category_columns")?;
        let with_reference = settings.reference.iter().flatten();
        coded.extend(with_reference.flat_map(|(name, _)| columns_named(&rows.titles, width, name)));
        Ok(Self {
            label,
            is_guessed: label != shown,
            features,
            coded: [coded, rows.declared.coded.clone()].concat(),
            row_numbers: layout.row_numbers,
            ignored: layout.ignored,
            absent: layout.absent,
        })
    }

    /// For other rows. The features are the columns that the encoding uses, in its order.
    pub fn as_trained(
        rows: &mut RowSource,
        settings: &Settings,
        trained: &Columns,
        needs_label: bool,
    ) -> Result<Self, String> {
        let is_titled = |column: &Column| column.heading.title.is_some();
        let (label, places) = match !rows.titles.is_empty() && trained.columns.iter().all(is_titled)
        {
            true => by_title(rows, settings, trained),
            false => by_order(rows, settings, trained),
        }?;
        let (mut map, mut absent) = (Self::default(), Vec::new());
        for (Column { heading, role, .. }, place) in trained.columns.iter().zip(places) {
            match (role, place) {
                (Role::LeftOut, _) => continue,
                (_, None) => absent.extend(&heading.title),
                (Role::OneHot { categories }, Some(column)) => {
                    map.coded.push(column);
                    if categories.iter().any(|name| is_none(name)) {
                        rows.keep_none(column);
                    }
                }
                _ => {}
            }
            map.features.extend(place);
        }
        if !absent.is_empty() {
            return Err(format!(
                "lacks columns that the training data has: {}. Its titles are {}; make them alike",
                quoted_list(absent),
                quoted_list(&rows.titles)
            ));
        }
        if let Some(label) = label.filter(|_| settings.target != Target::Numbers) {
            rows.keep_suffix(label);
        }
        if needs_label && label.is_none() && rows.labels.is_none() {
            let fix = "give it the training data's, or score it with `dppsp predict`";
            return Err(format!("has no label column; {fix}"));
        }
        Ok(Self { label, ..map })
    }
}

fn by_title(rows: &RowSource, settings: &Settings, trained: &Columns) -> Found {
    let key = |heading: &Heading| heading.title.as_deref().map(Key::of);
    let headings = trained.columns.iter().map(|column| &column.heading);
    let wanted = Vec::from_iter(headings.chain(&trained.label).filter_map(key));
    let present = Vec::from_iter(rows.titles.iter().map(|title| Key::of(title)));
    let mut places = pair(&wanted, &present);
    let titled = places.split_off(trained.columns.len()).pop().flatten();
    let otherwise = || {
        let own = ColumnMap::by_settings(rows, settings, true).ok()?;
        let is_alike = own.features.len() == trained.columns.len() || !own.is_guessed;
        own.label
            .filter(|_| is_alike && !places.contains(&own.label))
    };
    Ok((titled.or_else(otherwise), places))
}

fn by_order(rows: &mut RowSource, settings: &Settings, trained: &Columns) -> Found {
    // The last cells of all rows may be empty.
    let unlabelled = trained.width - usize::from(trained.label.is_some());
    if rows.width < unlabelled {
        rows.widen_to(&[unlabelled, trained.width]);
    }
    let label = trained.label.as_ref().map(|label| label.number - 1);
    let has_column_of_labels = rows.labels.is_none();
    // The places in the training data, closed up over a column that is `gone`.
    let as_trained = |gone: usize| -> Vec<usize> {
        let places = trained.columns.iter().map(|old| old.heading.number - 1);
        places.map(|at| at - usize::from(at > gone)).collect()
    };
    let by_settings = |has_label| {
        let own = ColumnMap::by_settings(rows, settings, has_label).ok()?;
        // The weights may have another order than the training data's columns.
        let mut numbers = Vec::from_iter(trained.columns.iter().map(|old| old.heading.number));
        numbers.sort_unstable();
        let rank = |old: &Column| numbers.partition_point(|&at| at < old.heading.number);
        let places = trained.columns.iter().map(|old| own.features[rank(old)]);
        (own.features.len() == numbers.len()).then(|| (own.label, places.collect()))
    };
    let found = match (rows.width == trained.width, label) {
        (true, _) if label.is_none() || has_column_of_labels => {
            Some((label, as_trained(usize::MAX)))
        }
        (false, _) if has_column_of_labels && by_settings(true).is_some() => by_settings(true),
        (_, Some(label)) if rows.width + 1 == trained.width => Some((None, as_trained(label))),
        _ => by_settings(false),
    };
    let (label, places) = found.ok_or_else(|| {
        format!(
            "has {} columns but the training data has {}; give both the same columns",
            rows.width, trained.width
        )
    })?;
    Ok((label, places.into_iter().map(Some).collect()))
}
