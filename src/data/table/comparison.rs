//! Sets the nodes' files side by side, and warns where one seems to mean something else.

use std::path::PathBuf;

use super::categories::folded;
use super::encoding::{Encoding, Role};
use super::files::FileSummary;
use super::profile::Profile;
use crate::data::Target;
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, listed_up_to, quoted, short};

/// Fewer cells show nothing of a column's scale.
const FEWEST: usize = 10;
/// The most files and columns that are listed.
const FILES: usize = 16;
const COLUMNS: usize = 40;

pub(super) struct Comparison<'a> {
    pub encoding: &'a Encoding,
    /// With the used columns, aligned.
    pub files: &'a [FileSummary],
    /// Those of each file and column.
    pub categories: &'a [Vec<Vec<String>>],
}

fn missing_share(profile: &Profile) -> f64 {
    profile.missing as f64 / (profile.missing + profile.present()).max(1) as f64
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// How far apart two files' numbers are, where 1 is too far for one measure in one unit.
fn scale_gap(one: &Profile, other: &Profile) -> f64 {
    let pair = |it: &Profile| it.numbers.few.clone().filter(|few| few.len() == 2);
    let (Some(a), Some(b)) = (one.spread(), other.spread()) else {
        return 0.0;
    };
    let of_means = (one.mean() - other.mean()).abs() / (2.0 * a.max(b));
    match (pair(one), pair(other)) {
        _ if one.numbers.count.min(other.numbers.count) < FEWEST => 0.0,
        // Such as 0 and 1 here, and 1 and 2 there.
        (Some(ours), Some(theirs)) => 2.0 * f64::from(ours.iter().any(|it| !theirs.contains(it))),
        _ if one.numbers.few.is_some() || other.numbers.few.is_some() => of_means,
        _ => of_means.max(a.max(b) / a.min(b) / 10.0),
    }
}

/// The same for their shares of missing cells, beyond what chance would give.
fn missing_gap(one: &Profile, other: &Profile) -> f64 {
    let rows = |it: &Profile| (it.missing + it.present()).max(1) as f64;
    let chance = 1.5 * (1.0 / rows(one) + 1.0 / rows(other)).sqrt();
    (missing_share(one) - missing_share(other)).abs() / chance.max(0.3)
}

impl Comparison<'_> {
    pub fn add_to(&self, notes: &mut Notes) {
        if self.files.len() < 2 {
            return;
        }
        let [mut spellings, mut scales, mut gaps] = [const { Vec::new() }; 3];
        for (place, column) in self.encoding.used().enumerate() {
            let name = column.heading.name();
            let told = |what: Option<String>| what.map(|what| format!("{name} {what}"));
            let profile = |file: &FileSummary| Some(file.features[place].profile.clone());
            match column.role {
                Role::OneHot { .. } => spellings.extend(told(self.unshared_categories(place))),
                _ => scales.extend(told(self.farthest(profile, scale_gap, Profile::summary))),
            }
            let share = |it: &Profile| percent(missing_share(it));
            gaps.extend(told(self.farthest(profile, missing_gap, share)));
        }
        let outcomes = self.farthest(|file| file.outcome.clone(), scale_gap, Profile::summary);
        scales.extend(outcomes.map(|what| format!("the label {what}")));
        let synonyms = "if they mean the same, pair them in data.synonyms";
        let units = "check its unit, and whether a number stands for a missing cell \
                     (data.missing_words)";
        let filling = "what is filled in then stands for the node; see data.ignore_columns";
        for (what, cases, fix) in [
            ("no category is shared", spellings, synonyms),
            ("the nodes' numbers are far apart", scales, units),
            ("the shares of missing cells are far apart", gaps, filling),
        ] {
            if !cases.is_empty() {
                let cases = Vec::from_iter(cases.iter().map(|case| format!("\n  {case}")));
                let cases = listed_up_to(COLUMNS, cases).replace(", \n", "\n");
                notes.warnings.push(format!("{what}; {fix}:{cases}"));
            }
        }
        notes.by_node = self.table();
    }

    /// A file that shares none of the column's categories, unless each file has just one, as in a
    /// column that names the site.
    fn unshared_categories(&self, column: usize) -> Option<String> {
        let of = |file: usize| &self.categories[file][column];
        let all = Vec::from_iter((0..self.files.len()).filter(|&file| !of(file).is_empty()));
        let fullest = *all.iter().rev().max_by_key(|&&file| of(file).len())?;
        let mut owners = foldhash::HashMap::<String, usize>::default();
        for name in all.iter().flat_map(|&file| of(file)) {
            *owners.entry(folded(name)).or_default() += 1;
        }
        let is_alone = |file: usize| of(file).iter().all(|name| owners[&folded(name)] == 1);
        let is_apart = |file: usize| {
            let known = Vec::from_iter(of(fullest).iter().map(|name| folded(name)));
            !of(file).iter().any(|name| known.contains(&folded(name)))
        };
        let is_odd = |&file: &usize| is_apart(file) && (of(file).len() > 1 || is_alone(file));
        let odd = all
            .into_iter()
            .find(is_odd)
            .filter(|_| of(fullest).len() > 1)?;
        let told = |file: usize| {
            let path = self.files[file].path.display();
            format!(
                "{} in {path}",
                listed_up_to(4, of(file).iter().map(|it| quoted(it)))
            )
        };
        Some(format!("has {}, but {}", told(odd), told(fullest)))
    }

    /// The files whose `profile` has a `gap` of over 1 to that with the most cells.
    fn farthest(
        &self,
        profile: impl Fn(&FileSummary) -> Option<Profile>,
        gap: fn(&Profile, &Profile) -> f64,
        describe: impl Fn(&Profile) -> String,
    ) -> Option<String> {
        let all = Vec::from_iter(
            self.files
                .iter()
                .filter_map(|it| Some((profile(it)?, &it.path))),
        );
        let largest = all.iter().rev().max_by_key(|(own, _)| own.present())?;
        let far = all.iter().filter(|(own, _)| gap(own, &largest.0) > 1.0);
        let told =
            |(own, path): &(Profile, &PathBuf)| format!("{} in {}", describe(own), path.display());
        let far = listed_up_to(3, far.map(told));
        (!far.is_empty()).then(|| format!("has {far}, but {}", told(largest)))
    }

    /// A line for each fact, with a cell for each file.
    fn table(&self) -> Vec<String> {
        let files = || self.files.iter().take(FILES);
        let row = |title: String, cell: &dyn Fn(&FileSummary) -> String| {
            Vec::from_iter([title].into_iter().chain(files().map(cell)))
        };
        let name = |file: &FileSummary| {
            let name = file.path.file_name().unwrap_or_default();
            name.to_string_lossy().into_owned()
        };
        let ranks = (0..files().count()).map(|rank| format!("rank {rank}"));
        let mut rows = vec![
            Vec::from_iter([String::new()].into_iter().chain(ranks)),
            row("file".into(), &name),
            row("rows".into(), &|file| file.rows.to_string()),
        ];
        let names = self.encoding.class_names();
        let has_two = self.encoding.target == Target::TwoClasses;
        for (class, name) in names.iter().enumerate().skip(has_two.into()).take(COLUMNS) {
            let title = if has_two {
                "positive".into()
            } else {
                format!("class {}", quoted(name))
            };
            rows.push(row(title, &|file| {
                percent(file.class_counts(self.encoding)[class] as f64 / file.rows.max(1) as f64)
            }));
        }
        let outcome = |file: &FileSummary| listed(file.outcome.iter().map(Profile::summary));
        rows.extend(names.is_empty().then(|| row("label".into(), &outcome)));
        for (place, column) in self.encoding.used().enumerate().take(COLUMNS) {
            let is_category = matches!(column.role, Role::OneHot { .. });
            rows.push(row(column.heading.name(), &|file| {
                let profile = &file.features[place].profile;
                let usual = match profile.present() {
                    0 => None,
                    _ if is_category => Some(counted(profile.different().unwrap_or(0), "kind")),
                    _ => Some(format!("mean {}", short(profile.mean()))),
                };
                let missing = (profile.missing > 0).then(|| format!("{} missing", profile.missing));
                listed(usual.into_iter().chain(missing))
            }));
        }
        let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max();
        let widths = Vec::from_iter((0..rows[0].len()).filter_map(width));
        let line = |row: &Vec<String>| {
            let cells = row
                .iter()
                .zip(&widths)
                .map(|(cell, width)| format!("{cell:width$}  "));
            String::from_iter(cells).trim_end().to_owned()
        };
        rows.iter().map(line).collect()
    }
}
