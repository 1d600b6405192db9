//! Infers the encoding of the training data, alike on all nodes and without showing them a row.

use super::account::{self, Account};
use super::alignment::align;
use super::categories;
use super::class_choice::many_classes;
use super::classes::Classes;
use super::column_type::{ColumnType, role};
use super::comparison::Comparison;
use super::encoding::{Column, Columns, Encoding, Heading, Role, Shape};
use super::files::{Feature, FileSummary, Files, name_of};
use super::order;
use super::profile::{FEW, MOST_CATEGORIES};
use super::report::{self, LoadReport};
use super::statistics::ColumnStatistics;
use crate::data::Settings;
use crate::data::settings::{Categories, Inference, Target};
use crate::error::{Error, Result};
use crate::io::notes::Notes;

/// Also gives each file's count of rows, and what was left out. All nodes call this together.
pub(super) fn infer(
    files: &mut Files,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<(Encoding, Vec<usize>, Account)> {
    let (mut summaries, home) = (files.summaries(false)?, files.home());
    align(files, &mut summaries, notes)?;
    let all = merged(&summaries, home);
    let mut roles: Vec<Role> = all.iter().map(|column| role(column.kind())).collect();
    let mut faults = files.faults(|source| source.faults(&roles))?;
    let name = name_of(&summaries);
    for problem in column_faults(settings, &summaries[home], &all) {
        faults.add(format!("{name}: {problem}"));
    }
    let choose_classes = |files: &[FileSummary], notes: &mut Notes| {
        let hint = || report::label_hint(&files[home], &all);
        let chosen = match settings.target {
            Target::TwoClasses => {
                Classes::choose(files, home, settings, notes).map(|it| (it, vec![]))
            }
            Target::Classes => {
                many_classes(files, settings, notes).map(|it| (Classes::default(), it))
            }
            Target::Numbers => Ok(Default::default()),
        };
        chosen.map_err(|problem| format!("{name}: {problem}{}", hint()))
    };
    if summaries.iter().any(|file| file.rows > 0)
        && let Err(problem) = choose_classes(&summaries, &mut Notes::default())
    {
        faults.add(problem);
    }
    faults.refuse().map_err(|error| files.explain(error))?;

    let columns_left_out = account::columns_left_out(&summaries, &all);

    for source in &mut files.sources {
        source.settle(&roles)?;
    }
    let used = Vec::from_iter(all.iter().zip(&roles).filter(|(_, role)| role.is_used()));
    files.stop_at(|source| source.incompleteness(), &|place| {
        used[place].0.heading.name()
    })?;
    let (summaries, least) = (files.summaries(true)?, files.least);
    let kept = merged(&summaries, home);
    files.warn_before_sending(&roles, &kept);
    // Only now do words travel, and only those of the columns that are categories.
    let words = files.ask(|source| {
        let used = roles.iter().filter(|role| role.is_used());
        let of = |(column, role): (&ColumnStatistics, &Role)| match role {
            Role::OneHot { .. } => column.categories(least),
            _ => Vec::new(),
        };
        Vec::from_iter(source.scan.columns.iter().zip(used).map(of))
    })?;
    for (place, role) in roles.iter_mut().filter(|role| role.is_used()).enumerate() {
        match role {
            Role::Number { mean } | Role::YesNo { mean } => *mean = kept[place].profile.mean(),
            Role::OneHot { categories } => {
                *categories = categories::union(words.iter().map(|file| &file[place][..]));
            }
            Role::LeftOut => {}
        }
    }

    let (features, shape) = match summaries[0].is_indexed {
        true => indexed(settings, &summaries)?,
        false => by_columns(&summaries[home], (&all, &kept), roles, settings),
    };
    let mut remarks = Notes::default();
    let (classes, many_classes) = choose_classes(&summaries, &mut remarks).map_err(Error::input)?;
    let mut encoding = Encoding {
        features,
        has_intercept: false,
        target: settings.target,
        classes,
        many_classes,
        class_order: Vec::new(),
        drops_incomplete: settings.drops_incomplete(),
        unfitted: Vec::new(),
        shape,
    };
    order::choose(&mut encoding, files, settings, &mut remarks)?;
    let account = Account::of(&encoding, &summaries, &kept, columns_left_out);
    let report = LoadReport {
        encoding: &encoding,
        files: &summaries,
        home,
        all: &all,
        kept: &kept,
        words: &words,
        account: &account,
    };
    report.add_to(notes);
    notes.extend(remarks);
    let comparison = Comparison {
        encoding: &encoding,
        files: &summaries,
        categories: &words,
    };
    comparison.add_to(notes);
    if least.is_some() {
        notes.disclosed = summaries[home].list(&words[home]);
    }
    Ok((
        encoding,
        summaries.iter().map(|file| file.rows).collect(),
        account,
    ))
}

/// The aligned feature columns with the profiles of all files, under the headings of this node's
/// file, which is at `home`.
fn merged(files: &[FileSummary], home: usize) -> Vec<Feature> {
    let mut all = files[0].features.clone();
    for file in &files[1..] {
        for (ours, theirs) in all.iter_mut().zip(&file.features) {
            ours.is_coded |= theirs.is_coded;
            ours.is_date |= theirs.is_date;
            ours.profile.merge(&theirs.profile);
        }
    }
    for (place, feature) in all.iter_mut().enumerate() {
        let title = |file: &FileSummary| file.features[place].heading.title.clone();
        feature.heading.number = files[home].features[place].heading.number;
        feature.heading.title = title(&files[home]).or_else(|| files.iter().find_map(title));
    }
    all
}

/// The faults that no single line is to blame for.
fn column_faults(settings: &Settings, first: &FileSummary, all: &[Feature]) -> Vec<String> {
    use ColumnType::{Dates, ManyLevels, Numbers, Text};
    let mut faults = Vec::new();
    let refuses_words = settings.categories == Categories::Refuse;
    for feature in all {
        let name = || feature.heading.full_name();
        match feature.kind() {
            ColumnType::Categories | ManyLevels | Text | Dates if refuses_words => {
                faults.push(format!(
                    "{} holds words; name it in data.ignore_columns or data.label_column, or set \
                 data.categories = \"one-hot\"",
                    name()
                ))
            }
            ManyLevels => faults.push(format!(
                "{} has words that recur, so it is no free text, but it has over {} different \
                 values; name it in data.category_columns to give each a weight, or in \
                 data.ignore_columns",
                name(),
                if feature.profile.numbers.few.is_some() {
                    MOST_CATEGORIES
                } else {
                    FEW
                }
            )),
            _ => {}
        }
    }
    let Some(leftmost) = all.first() else {
        return faults;
    };
    // Many files of numbers begin with the label.
    if first.label_is_guessed
        && settings.target == Target::TwoClasses
        && leftmost.kind() == Numbers
        && leftmost.profile.different() == Some(2)
    {
        faults.push(format!(
            "{} has two values, so it may be the label rather than the last column; set \
             data.label_column to {} or to -1",
            leftmost.heading.full_name(),
            leftmost.heading.number
        ));
    }
    let is_used = |feature: &Feature| role(feature.kind()).is_used();
    if first.rows > 0 && !all.iter().any(is_used) && faults.is_empty() {
        let fix = "give it numbers or categories";
        faults.push(format!(
            "has no feature columns, only free text or dates; {fix}"
        ));
    }
    faults
}

/// The count of features, and the columns that they come from. `kept` are those of `all` that are
/// used, in the rows that are.
fn by_columns(
    first: &FileSummary,
    (all, kept): (&[Feature], &[Feature]),
    roles: Vec<Role>,
    settings: &Settings,
) -> (usize, Shape) {
    let features = roles.iter().map(Role::features).sum();
    let headings = all.iter().map(|feature| feature.heading.clone());
    let mut kept = kept.iter();
    let column = |(heading, role): (Heading, Role)| {
        let is_whole = role.is_used() && kept.next().is_some_and(|it| it.profile.missing == 0);
        let has_reference =
            settings.inference >= Inference::Contrasts && matches!(role, Role::OneHot { .. });
        Column {
            heading,
            role,
            order: Vec::new(),
            is_required: is_whole && has_reference,
        }
    };
    let columns = Columns {
        width: first.width.unwrap_or(0),
        label: first.label.clone(),
        columns: headings.zip(roles).map(column).collect(),
    };
    (features, Shape::Columns(columns))
}

/// The count of features and the first one's index.
fn indexed(settings: &Settings, files: &[FileSummary]) -> Result<(usize, Shape)> {
    let mut unsettled = files.iter().filter(|file| file.index_base.is_none());
    let usual = u32::from(unsettled.all(|file| check_indices(file, 1).is_ok()));
    let mut widest = None;
    for file in files {
        let first_index = file.index_base.unwrap_or(usual);
        check_indices(file, first_index)?;
        let up_to = |[_, highest]: [u32; 2]| (highest + 1).saturating_sub(first_index) as usize;
        widest = widest.max(file.width.or(file.indices.map(up_to)));
    }
    let problem = "no features are given; write them as index:value after each label";
    let features = widest.ok_or_else(|| Error::input(problem).within(name_of(files)))?;
    let first_index = settings.index_base.unwrap_or(usual);
    Ok((features, Shape::Indexed { first_index }))
}

/// Refuses LIBSVM text with an index below the first.
pub(super) fn check_indices(file: &FileSummary, first_index: u32) -> Result<()> {
    if file.width.is_none() && file.indices.is_some_and(|[lowest, _]| lowest < first_index) {
        let problem = "has the feature index 0 where indices start at 1; set data.index_base = 0";
        return Err(Error::in_file(&file.path, problem));
    }
    Ok(())
}
