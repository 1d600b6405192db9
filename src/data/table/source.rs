//! One file of rows: a first pass scans it, and a second reads a shard.

use std::path::{Path, PathBuf};

use super::column_map::ColumnMap;
use super::encoding::{Encoder, Encoding, Role, Shape};
use super::indexed::Indexed;
use super::scan::{Keep, Scan};
use super::statistics::ColumnStatistics;
use crate::data::rows::{Occurrences, RowSource, answer, boolean};
use crate::data::settings::Missing;
use crate::data::{Settings, split};
use crate::error::{InFile, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::text::{counted, listed};
use crate::io::usage::Usage;

pub(super) const MIXED_FORMATS: &str = "only one of this file and the first training file is in \
    LIBSVM format or a sparse matrix; use one format";

pub(super) struct Source<'a> {
    pub settings: &'a Settings,
    pub path: PathBuf,
    pub body: Body,
    pub scan: Scan,
    /// The rows of the scan that `data.limit` keeps.
    pub kept: Vec<usize>,
}

pub(super) enum Body {
    Indexed(Indexed),
    Columns(Box<RowSource>, ColumnMap),
}

impl<'a> Source<'a> {
    /// Rows other than the training data come with its encoding, which is `trained`.
    pub fn open(
        path: &Path,
        settings: &'a Settings,
        rank: usize,
        trained: Option<&Encoding>,
        keep: Keep,
    ) -> Result<Self> {
        let indexed = Indexed::open(path, settings, rank, keep != Keep::All)?;
        let body = match (indexed, trained.map(Encoding::columns)) {
            (Some(file), None | Some(None)) => Body::Indexed(file),
            (None, None) => {
                let rows = RowSource::open(path, settings, rank, &[])?;
                let map = ColumnMap::by_settings(&rows, settings, rows.labels.is_none());
                Body::Columns(Box::new(rows), map.in_file(path)?)
            }
            (None, Some(Some(columns))) => {
                let titles = columns
                    .used()
                    .flat_map(|column| column.heading.title.as_deref());
                let rows = RowSource::open(path, settings, rank, &Vec::from_iter(titles))?;
                let map = ColumnMap::as_trained(&rows, settings, columns, keep != Keep::All);
                Body::Columns(Box::new(rows), map.in_file(path)?)
            }
            _ => return Err(MIXED_FORMATS).in_file(path),
        };
        let scan = match &body {
            Body::Indexed(file) => Scan::of_indexed(file)?,
            Body::Columns(rows, map) => Scan::of_columns(rows, map, keep, settings.min_count)?,
        };
        Ok(Self {
            settings,
            path: path.to_owned(),
            kept: split::kept(scan.numbers.len(), settings.limit),
            body,
            scan,
        })
    }

    /// Forgets the feature columns that are not `used`.
    pub fn narrow(&mut self, used: &[bool]) {
        fn retain<T>(items: &mut Vec<T>, used: &[bool]) {
            let mut used = used.iter();
            items.retain(|_| used.next() == Some(&true));
        }
        if let Body::Columns(_, map) = &mut self.body {
            retain(&mut map.features, used);
            retain(&mut self.scan.columns, used);
        }
    }

    /// Leaves out the rows with a missing cell, if `data.missing` says so.
    pub fn drop_incomplete(&mut self) -> Result<()> {
        let has_gaps = |column: &ColumnStatistics| column.missing.count > 0;
        if let (Missing::Drop, Body::Columns(rows, map)) = (self.settings.missing, &self.body)
            && self.scan.columns.iter().any(has_gaps)
        {
            self.scan = Scan::of_columns(rows, map, Keep::Whole, self.settings.min_count)?;
            self.kept = split::kept(self.scan.numbers.len(), self.settings.limit);
        }
        Ok(())
    }

    /// All that is wrong with the file, given the `roles` of its feature columns.
    pub fn faults<'r>(&self, roles: impl IntoIterator<Item = &'r Role>) -> Faults {
        let (scan, mut faults) = (&self.scan, self.scan.skipped.faults.clone());
        let refuses_missing = self.settings.missing == Missing::Refuse;
        if let Body::Columns(rows, map) = &self.body {
            if refuses_missing && scan.unlabelled.count > 0 {
                let place = rows.place(scan.unlabelled.first);
                let count = counted(scan.unlabelled.count, "row");
                faults.add(format!(
                    "{place}: the label is missing ({count} in all); fill it in or remove the row"
                ));
            }
            for ((statistics, &column), role) in scan.columns.iter().zip(&map.features).zip(roles) {
                let place =
                    |number| format!("{}: {}", rows.place(number), rows.column_name(column));
                if let Some((first, problem)) = stray_words(rows, statistics, role) {
                    faults.add(format!(
                        "{}: {problem}. Write plain numbers, or use data.missing_words, \
                         data.category_columns or data.ignore_columns",
                        place(first),
                    ));
                }
                if refuses_missing && statistics.missing.count > 0 && role.is_used() {
                    faults.add(format!(
                        "{}: the cell is missing ({} in all); fill it in, or set data.missing \
                         to \"impute\" or \"drop\"",
                        place(statistics.missing.first),
                        counted(statistics.missing.count, "cell"),
                    ));
                }
            }
        }
        if scan.numbers.is_empty() && faults.count() == 0 {
            let cause = match scan.unlabelled.count + scan.incomplete.count {
                0 => "holds no rows of data; check the path",
                _ => {
                    "has no rows without a missing label or cell; check data.label_column and data.missing"
                }
            };
            faults.add(format!("{}: {cause}", self.path.display()));
        }
        faults
    }

    /// What was skipped in the file.
    pub fn notes(&self) -> Notes {
        let mut notes = Notes::default();
        let rows = match &self.body {
            Body::Columns(rows, _) => rows,
            Body::Indexed(file) => {
                notes.uses_if(file.width().is_none(), Usage::Libsvm);
                return notes;
            }
        };
        notes.extend(rows.notes.clone());
        notes.usage.insert(Usage::Columns);
        notes.uses_if(rows.labels.is_none(), Usage::LabelColumn);
        let (scan, name, unit) = (&self.scan, self.path.display(), rows.unit);
        let left_out = |Occurrences { count, first }, noun, why| {
            let rows = counted(count, noun);
            (count > 0).then(|| format!("{name}: {rows} left out {why}, from {unit} {first} on"))
        };
        let comments = left_out(
            scan.skipped.comments,
            "line",
            "as comments, which start with # or %",
        );
        let unlabelled = left_out(scan.unlabelled, "row", "for a missing label");
        let incomplete = left_out(scan.incomplete, "row", "for a missing cell");
        notes
            .warnings
            .extend(comments.into_iter().chain(unlabelled));
        notes.facts.extend(incomplete);
        notes
    }

    /// For every row, 1 if it is positive and 0 if it is negative.
    pub fn classes(&self, encoding: &Encoding) -> Vec<u32> {
        let class = |name: &str| encoding.classes.is_positive(name).into();
        self.scan.labels.numbered(class)
    }

    /// The shards of the nodes that share this file.
    pub fn shards(&self, encoding: &Encoding, seed: u64, nodes: usize) -> Result<Vec<Vec<usize>>> {
        let (rows, classes) = (self.kept.clone(), self.classes(encoding));
        split::shards(self.settings, rows, Some(&classes), seed, nodes).in_file(&self.path)
    }

    pub fn entries_in(&self, rows: &[usize]) -> usize {
        let lengths = &self.scan.lengths;
        rows.iter().map(|&row| lengths[row] as usize).sum()
    }

    /// Shows `visit` the features of some ascending `rows`, and whether each had all its cells.
    /// A feature that training never saw has no weight, and is left out.
    pub fn read(
        &self,
        rows: &[usize],
        encoding: &Encoding,
        mut visit: impl FnMut(&[(u32, f64)], bool),
    ) -> Result<()> {
        let numbers: Vec<usize> = rows.iter().map(|&row| self.scan.numbers[row]).collect();
        let (mut entries, mut found) = (Vec::new(), 0);
        let mut show = |entries: &[_], is_whole| {
            visit(entries, is_whole);
            found += 1;
            Ok(())
        };
        match (&self.body, &encoding.shape) {
            (Body::Columns(rows, map), Shape::Columns(columns)) => {
                let encoder = Encoder::new(columns, &map.features);
                rows.each(Some(&numbers), |row, _| {
                    let is_whole = encoder.encode(row, &mut entries);
                    show(&entries, is_whole)
                })?;
            }
            (Body::Indexed(file), Shape::Indexed { first_index }) => {
                let base = file.width().map_or(*first_index, |_| 0);
                let shifted = |&(index, value): &(u32, f64)| (index.wrapping_sub(base), value);
                file.each(Some(&numbers), |_, _, given| {
                    entries.clear();
                    entries.extend(given.iter().map(shifted));
                    entries.retain(|&(feature, _)| (feature as usize) < encoding.features);
                    show(&entries, true)
                })?;
            }
            _ => return Err(MIXED_FORMATS).in_file(&self.path),
        }
        match found == rows.len() {
            true => Ok(()),
            false => Err("changed while it was read; start again").in_file(&self.path),
        }
    }
}

/// The first row in which a column of numbers has a word, and what is wrong there and further on.
fn stray_words(
    rows: &RowSource,
    column: &ColumnStatistics,
    role: &Role,
) -> Option<(usize, String)> {
    let strays = match role {
        Role::Number { .. } => column.odd_words(|word| boolean(word).is_none()),
        Role::YesNo { .. } => column.odd_words(|word| answer(word).is_none()),
        Role::OneHot { .. } | Role::LeftOut => return None,
    };
    let ((word, seen), others) = strays.split_first()?;
    let place = |(_, seen): &(_, Occurrences)| format!("{} {}", rows.unit, seen.first);
    let more = match (seen.count, others) {
        (1, []) => String::new(),
        (count, []) => format!(", {count} times"),
        _ => format!(
            ", nor are the cells at {}",
            listed(others.iter().map(place))
        ),
    };
    Some((seen.first, rows.spelling.why_not_a_number(word) + &more))
}
