//! Chooses the encoding of the training data, alike on all nodes and without showing them a row.

use super::account::{self, Account};
use super::classes::Classes;
use super::encoding::{Column, Columns, Encoding, Role, Shape};
use super::files::{Feature, Files, Outline, SheetOutline};
use super::nature::Nature;
use super::source::MIXED_FORMATS;
use super::tally::{MOST_CATEGORIES, Tally};
use crate::data::settings::{Categories, Missing};
use crate::data::{Settings, labels};
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};

/// Also gives each file's count of rows. All nodes call this together.
pub(super) fn agree(
    files: &mut Files,
    settings: &Settings,
) -> Result<(Encoding, Vec<usize>, Notes)> {
    let mut outlines = files.ask(Outline::of)?;
    outlines
        .iter()
        .try_for_each(|other| admit(&outlines[0], other))?;
    let all = merged(&outlines);
    let nature = |feature: &Feature| Nature::of(&feature.profile, feature.is_coded);
    let natures: Vec<Nature> = all.iter().map(nature).collect();
    let mut roles: Vec<Role> = natures
        .iter()
        .map(|&nature| role(nature, 0.0, Vec::new()))
        .collect();

    let mut faults: Faults = files
        .ask(|source| source.faults(roles.iter()))?
        .into_iter()
        .collect();
    let name = account::name_of(&outlines);
    for problem in column_faults(settings, &outlines[0], &all, &natures) {
        faults.add(format!("{name}: {problem}"));
    }
    let choose = |outlines: &[Outline]| {
        let names = outlines
            .iter()
            .flat_map(|outline| &outline.labels)
            .map(|(name, _)| name);
        Classes::choose(settings, labels::union(names)).map_err(|problem| {
            format!(
                "{name}: {problem}{}",
                account::label_hint(&outlines[0], &all)
            )
        })
    };
    if let Some(Err(problem)) = outlines
        .iter()
        .any(|outline| outline.rows > 0)
        .then(|| choose(&outlines))
    {
        faults.add(problem);
    }
    faults.refuse()?;

    let used: Vec<bool> = natures.iter().map(|nature| nature.is_used()).collect();
    for source in &mut files.sources {
        source.narrow(&used);
        if settings.missing == Missing::Drop {
            source.drop_incomplete()?;
        }
    }
    outlines = files.ask(Outline::of)?;
    let kept = merged(&outlines);
    let mut kept_roles: Vec<&mut Role> = roles
        .iter_mut()
        .filter(|role| !matches!(role, Role::LeftOut))
        .collect();
    let faults: Faults = files
        .ask(|source| source.faults(std::iter::empty()))?
        .into_iter()
        .collect();
    faults.refuse()?;
    // Only now do words travel, and only those of the columns that are categories.
    let categories = files.ask(|source| {
        let of = |(tally, role): (&Tally, &&mut Role)| match role {
            Role::OneHot { .. } => tally.categories(),
            _ => Vec::new(),
        };
        source
            .stock
            .tallies
            .iter()
            .zip(&kept_roles)
            .map(of)
            .collect::<Vec<_>>()
    })?;
    let kept_natures = natures.iter().filter(|nature| nature.is_used());
    for (place, (slot, &nature)) in kept_roles.iter_mut().zip(kept_natures).enumerate() {
        let categories = labels::union(categories.iter().flat_map(|file| &file[place]));
        **slot = role(nature, kept[place].profile.mean(), categories);
    }

    let (features, shape) = match &outlines[0].sheet {
        Some(SheetOutline { width, label, .. }) => {
            let features = roles.iter().map(Role::features).sum();
            let column = |(feature, role): (&Feature, Role)| Column {
                heading: feature.heading.clone(),
                role,
            };
            let columns = all.iter().zip(roles).map(column).collect();
            (
                features,
                Shape::Sheet(Columns {
                    width: *width,
                    label: label.clone(),
                    columns,
                }),
            )
        }
        None => indexed(settings, &outlines)?,
    };
    let encoding = Encoding {
        features,
        has_intercept: false,
        classes: choose(&outlines).map_err(Error::input)?,
        shape,
    };
    let account = Account {
        encoding: &encoding,
        outlines: &outlines,
        all: &all,
        natures: &natures,
        kept: &kept,
    };
    let notes = account.notes();
    Ok((
        encoding,
        outlines.iter().map(|outline| outline.rows).collect(),
        notes,
    ))
}

fn role(nature: Nature, mean: f64, categories: Vec<String>) -> Role {
    match nature {
        Nature::Numbers => Role::Number { mean },
        Nature::YesNo => Role::YesNo { mean },
        Nature::Categories => Role::OneHot { categories },
        Nature::Text | Nature::Dates | Nature::Empty => Role::LeftOut,
    }
}

/// The first file's feature columns, with the profiles of all files.
fn merged(outlines: &[Outline]) -> Vec<Feature> {
    let mut sheets = outlines.iter().flat_map(|outline| &outline.sheet);
    let mut all = sheets
        .next()
        .map_or(Vec::new(), |first| first.features.clone());
    for sheet in sheets {
        let pairs = all.iter_mut().zip(&sheet.features);
        pairs.for_each(|(all, feature)| all.profile.merge(&feature.profile));
    }
    all
}

/// Refuses a node's file whose columns are not those of the `first`.
fn admit(first: &Outline, other: &Outline) -> Result<()> {
    let name = first.path.display();
    let differ = |(ours, theirs): (&Feature, &Feature)| matches!((&ours.heading.title, &theirs.heading.title), (Some(ours), Some(theirs)) if ours != theirs);
    let problem = match (&first.sheet, &other.sheet) {
        (Some(_), None) | (None, Some(_)) => MIXED_FORMATS.to_owned(),
        (Some(ours), Some(theirs)) if ours.features.len() != theirs.features.len() => format!(
            "has {} features but {name} has {}; give both the same columns",
            theirs.features.len(),
            ours.features.len()
        ),
        (Some(ours), Some(theirs)) if ours.features.iter().zip(&theirs.features).any(differ) => {
            format!("its columns differ in name or order from those of {name}; make them alike")
        }
        _ => return Ok(()),
    };
    Err(Error::in_file(&other.path, problem))
}

/// The faults that no single line is to blame for.
fn column_faults(
    settings: &Settings,
    first: &Outline,
    all: &[Feature],
    natures: &[Nature],
) -> Vec<String> {
    let mut faults = Vec::new();
    for (feature, nature) in all.iter().zip(natures) {
        let name = || account::full_name(&feature.heading);
        match nature {
            Nature::Text if feature.is_coded => faults.push(format!(
                "{} has more than {MOST_CATEGORIES} categories; name it in data.ignore_columns",
                name()
            )),
            Nature::Categories | Nature::Text | Nature::Dates
                if settings.categories == Categories::Refuse =>
            {
                faults.push(format!(
                    "{} holds words; name it in data.ignore_columns or data.label_column, or set \
                     data.categories = \"one-hot\"",
                    name()
                ));
            }
            _ => {}
        }
    }
    let is_guessed = first
        .sheet
        .as_ref()
        .is_some_and(|sheet| sheet.label_is_guessed);
    // Many files of numbers begin with the label.
    if let (true, Some(rival), Some(Nature::Numbers)) = (is_guessed, all.first(), natures.first())
        && rival.profile.different() == Some(2)
    {
        faults.push(format!(
            "{} has two values, so it may be the label rather than the last column; set \
             data.label_column to {} or to -1",
            account::full_name(&rival.heading),
            rival.heading.number
        ));
    }
    if first.rows > 0
        && !all.is_empty()
        && !natures.iter().any(|nature| nature.is_used())
        && faults.is_empty()
    {
        faults.push(
            "has no feature columns, only free text or dates; give it numbers or categories".into(),
        );
    }
    faults
}

/// The count of features and the first one's index.
fn indexed(settings: &Settings, outlines: &[Outline]) -> Result<(usize, Shape)> {
    let texts = || outlines.iter().filter(|outline| outline.width.is_none());
    let usual = texts()
        .flat_map(|outline| outline.indices)
        .all(|[lowest, _]| lowest > 0);
    let first_index = settings.index_base.unwrap_or(usual.into());
    texts().try_for_each(|outline| admit_indices(outline, first_index))?;
    let width = |outline: &Outline| {
        (outline.width).or(outline
            .indices
            .map(|[_, highest]| (highest + 1).saturating_sub(first_index) as usize))
    };
    match outlines.iter().filter_map(width).max() {
        Some(features) => Ok((features, Shape::Indexed { first_index })),
        None => Err(Error::input(format!(
            "{}: no features are given; write them as index:value after each label",
            account::name_of(outlines)
        ))),
    }
}

pub(super) fn admit_indices(outline: &Outline, first_index: u32) -> Result<()> {
    match outline.indices {
        Some([lowest, _]) if lowest < first_index && outline.width.is_none() => {
            Err(Error::in_file(
                &outline.path,
                "has the feature index 0 where indices start at 1; set data.index_base = 0",
            ))
        }
        _ => Ok(()),
    }
}
