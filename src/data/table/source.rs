//! One file of rows: it is scanned, and then a shard of it is encoded.

use std::path::{Path, PathBuf};

use super::Table;
use super::classes::FileLabels;
use super::column_map::ColumnMap;
use super::encoder::{Encoded, Encoder};
use super::encoding::{Encoding, Role, Shape};
use super::indexed::Indexed;
use super::scan::{Keep, Plan, Scan, too_large};
use super::share;
use super::statistics::ColumnStatistics;
use crate::data::rows::{Occurrences, RowSource, answer, boolean, explained};
use crate::data::settings::{Missing, Name, Split, Target};
use crate::data::{Settings, split};
use crate::error::{Error, InFile, Result};
use crate::io::memory;
use crate::io::notes::{Faults, Notes};
use crate::io::records::UNCOMPUTED;
use crate::io::text::{counted, listed};
use crate::io::usage::Usage;

pub(super) const CHANGED: &str = "changed while it was read; start again";
pub(super) const MIXED_FORMATS: &str = "only one of this file and the first training file is in \
    LIBSVM format or a sparse matrix; use one format";

pub(super) struct Source<'a> {
    pub settings: &'a Settings,
    pub path: PathBuf,
    pub rank: usize,
    pub body: Body,
    pub scan: Scan,
    /// The rows of the scan that `data.limit` keeps.
    pub kept: Vec<usize>,
}

pub(super) enum Body {
    Indexed(Indexed),
    Columns(Box<RowSource>, ColumnMap),
}

/// What a file is read for.
#[derive(Clone, Copy)]
pub(super) struct Purpose<'a> {
    /// The training data's encoding, for other rows.
    pub trained: Option<&'a Encoding>,
    pub keep: Keep,
    /// The shards that the file makes, of which this process takes one. None for a survey.
    pub shards: Option<usize>,
}

impl<'a> Source<'a> {
    pub fn open(
        path: &Path,
        settings: &'a Settings,
        rank: usize,
        purpose: Purpose,
    ) -> Result<Self> {
        let needs_labels = purpose.keep != Keep::All;
        let indexed = Indexed::open(path, settings, rank, needs_labels)?;
        let refusal =
            |rows: &RowSource, problem| explained(Error::in_file(path, problem), &rows.choice);
        let mut body = match (indexed, purpose.trained.map(Encoding::columns)) {
            (Some(file), None | Some(None)) => Body::Indexed(file),
            (None, None) => {
                let known = match &settings.label_column {
                    Some(Name::Text(title)) => vec![title.as_str()],
                    _ => Vec::new(),
                };
                let rows = RowSource::open(path, settings, rank, &known)?;
                let map = ColumnMap::by_settings(&rows, settings, rows.labels.is_none());
                let map = map.map_err(|problem| refusal(&rows, problem))?;
                Body::Columns(Box::new(rows), map)
            }
            (None, Some(Some(columns))) => {
                let titles = columns
                    .used()
                    .flat_map(|column| column.heading.title.as_deref());
                let mut rows = RowSource::open(path, settings, rank, &Vec::from_iter(titles))?;
                let map = ColumnMap::as_trained(&mut rows, settings, columns, needs_labels);
                let map = map.map_err(|problem| refusal(&rows, problem))?;
                Body::Columns(Box::new(rows), map)
            }
            _ => return Err(MIXED_FORMATS).in_file(path),
        };
        let plan = Plan {
            keep: purpose.keep,
            least: settings.min_count,
            shards: purpose.shards.filter(|_| settings.limit.is_none()),
            is_trained: purpose.trained.is_some(),
            target: settings.target,
        };
        let mut scan = match &mut body {
            Body::Indexed(file) => Scan::of_indexed(file, plan)?,
            Body::Columns(rows, map) => Scan::of_columns(rows, map, plan)?,
        };
        if let Some(share) = settings.held_out_share() {
            let file = match settings.is_site {
                true => settings.site,
                false => rank * usize::from(settings.is_per_node()),
            };
            let parts = share::divide(&scan, share, file, settings.min_count);
            (scan.retain(&parts[usize::from(settings.is_further)])).in_file(path)?;
            if let Body::Columns(rows, _) = &body {
                scan.repeat(rows, false)?;
            }
        }
        Ok(Self {
            settings,
            path: path.to_owned(),
            rank,
            kept: split::kept(scan.numbers.len(), settings.limit),
            body,
            scan,
        })
    }

    /// Keeps the feature columns at these `places`, in their order.
    pub fn select(&mut self, places: &[usize]) {
        let mut all = Vec::from_iter(self.scan.columns.drain(..).map(Some));
        self.scan.columns = places.iter().filter_map(|&at| all[at].take()).collect();
    }

    /// Forgets the columns whose `roles` leave them out. It scans the others again if some turn out to
    /// be categories that were taken for numbers or gaps, or if rows are to be dropped.
    pub fn settle<'r>(&mut self, roles: impl IntoIterator<Item = &'r Role>) -> Result<()> {
        let (places, roles): (Vec<_>, Vec<_>) = (roles.into_iter().enumerate())
            .filter(|(_, role)| role.is_used())
            .unzip();
        self.select(&places);
        let Body::Columns(rows, _) = &mut self.body else {
            return Ok(());
        };
        let drops = self.settings.missing == Missing::Drop;
        let mut is_stale = false;
        for (column, role) in self.scan.columns.iter_mut().zip(roles) {
            if matches!(role, Role::OneHot { .. }) && !self.scan.plan.is_trained {
                column.is_coded |= column.numbers.count > 0;
                is_stale |= column.numbers.count > 0 || column.has_none;
                rows.keep_none(column.column);
            }
            is_stale |= drops && column.missing.count > 0;
        }
        if is_stale {
            self.scan.repeat(rows, drops)?;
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
            let uncomputed = "a formula has no stored value; open the workbook in a spreadsheet \
                              program and save it";
            if scan.labels.classes.iter().any(|label| label == UNCOMPUTED) {
                let label = rows.column_name(map.label.unwrap_or(0));
                faults.add(format!("{}: {label}: {uncomputed}", self.path.display()));
            }
            for (statistics, role) in scan.columns.iter().zip(roles) {
                let name = || rows.column_name(statistics.column);
                let place = |number| format!("{}: {}", rows.place(number), name());
                if let [(_, seen)] = statistics.odd_words(|word| word == UNCOMPUTED)[..] {
                    faults.add(format!("{}: {uncomputed}", place(seen.first)));
                } else if let Some((first, problem)) = stray_words(rows, statistics, role) {
                    faults.add(format!("{}: {problem}", place(first)));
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
        let is_share = self.settings.is_further && self.settings.held_out_share().is_some();
        if scan.numbers.is_empty() && faults.count() == 0 && !is_share {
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
        notes.extend(rows.notes_after(&self.scan.skipped));
        notes.usage.insert(Usage::Columns);
        notes.uses_if(rows.labels.is_none(), Usage::LabelColumn);
        let scan = &self.scan;
        let totals = rows.left_out(scan.totals, "row", "as totals or means of the others");
        let unlabelled = rows.left_out(scan.unlabelled, "row", "for a missing label");
        let incomplete = rows.left_out(scan.incomplete, "row", "for a missing cell");
        notes.warnings.extend(totals.into_iter().chain(unlabelled));
        notes.facts.extend(incomplete);
        notes
    }

    pub fn labels(&self) -> FileLabels {
        let counts = self.scan.labels.counts_among(&self.kept);
        FileLabels::new(counts, self.settings, self.rank)
    }

    /// For every row, the place of its class: of two, 1 is the positive one. Numbers count as ten
    /// classes by their size, which an uneven split follows.
    pub fn classes(&self, encoding: &Encoding) -> Vec<u32> {
        let (own, find) = (self.labels(), encoding.class_finder());
        let outcomes = &self.scan.outcomes;
        match encoding.target {
            Target::TwoClasses => {
                let class = |name: &str| encoding.classes.is_positive_in(&own, name).into();
                self.scan.labels.numbered(class)
            }
            Target::Classes => (self.scan.labels).numbered(|name| find(name).unwrap_or(0) as u32),
            Target::Numbers if self.settings.split == Split::Random => vec![0; outcomes.len()],
            Target::Numbers => {
                let mut sorted = outcomes.clone();
                sorted.sort_by(f64::total_cmp);
                let tenth =
                    |it: &f64| 10 * sorted.partition_point(|other| other < it) / sorted.len();
                outcomes.iter().map(|it| tenth(it) as u32).collect()
            }
        }
    }

    /// The labels of some `rows`, as a [`Table`] has them.
    pub fn table_labels(&self, rows: &[usize], encoding: &Encoding) -> Vec<f64> {
        if encoding.target == Target::Numbers {
            return rows.iter().map(|&row| self.scan.outcomes[row]).collect();
        }
        let classes = self.classes(encoding);
        let label = |&row: &usize| Table::label_of(encoding.target, classes[row] as usize);
        rows.iter().map(label).collect()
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

    /// The features of some ascending `rows`. One that training never saw has no weight, and is left
    /// out.
    pub fn read(&mut self, rows: &[usize], encoding: &Encoding) -> Result<Encoded> {
        let (entries, packed) = (self.entries_in(rows), self.scan.packed.take());
        let packed = packed.filter(|_| rows.len() == self.scan.numbers.len());
        let reused = packed.as_ref().map_or(0, |_| entries * size_of::<f64>());
        memory::require(Table::bytes(rows.len(), entries) - reused)
            .map_err(too_large)
            .in_file(&self.path)?;
        let numbers = || Vec::from_iter(rows.iter().map(|&row| self.scan.numbers[row]));
        let encoded = match (&self.body, &encoding.shape, packed) {
            (Body::Columns(..), Shape::Columns(columns), Some(packed)) => {
                Encoder::new(columns).in_place(packed, &self.scan.columns, rows.len(), entries)
            }
            (Body::Columns(source, _), Shape::Columns(columns), None) => {
                let (mut encoder, mut statistics) =
                    (Encoder::new(columns), self.scan.fresh_columns());
                let (mut encoded, mut cells) =
                    (Encoded::with_room(rows.len(), entries), Vec::new());
                source.each(Some(&numbers()), |row, _| {
                    cells.clear();
                    cells.extend(statistics.iter_mut().map(|column| column.add(row).0));
                    encoder.append(&cells, &statistics, &mut encoded);
                    Ok(())
                })?;
                encoded
            }
            (Body::Indexed(file), Shape::Indexed { first_index }, _) => {
                let mut encoded = Encoded::with_room(rows.len(), entries);
                let base = file.width().map_or(*first_index, |_| 0);
                let shifted = |&(index, value): &(u32, f64)| (index.wrapping_sub(base), value);
                let counts =
                    |&(at, value): &(u32, f64)| (at as usize) < encoding.features && value != 0.0;
                file.each(Some(&numbers()), |_, _, given| {
                    encoded.push(given.iter().map(shifted).filter(counts), true);
                    Ok(())
                })?;
                encoded
            }
            _ => return Err(MIXED_FORMATS).in_file(&self.path),
        };
        match encoded.are_whole.len() == rows.len() {
            true => Ok(encoded),
            false => Err(CHANGED).in_file(&self.path),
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
        (count, []) => format!(". It stands there {count} times"),
        _ => format!(
            ". There are more such cells at {}",
            listed(others.iter().map(place))
        ),
    };
    let fix = "correct it, or add it to data.missing_words if it marks a missing cell, or name the \
               column in data.category_columns or data.ignore_columns";
    let problem = rows.spelling(column.column).why_not_a_number(word, fix);
    Some((seen.first, problem + &more))
}
