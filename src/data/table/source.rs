//! One file of rows: it is scanned, and then a shard of it is encoded.

use std::path::{Path, PathBuf};

use super::Table;
use super::classes::FileLabels;
use super::column_map::ColumnMap;
use super::encoder::{Encoded, Encoder};
use super::encoding::{Encoding, Role, Shape};
use super::indexed::Indexed;
use super::objection::Objection;
use super::scan::{Keep, Plan, Scan, too_large};
use super::share;
use crate::data::rows::{RowSource, explained};
use crate::data::settings::{Missing, Name, Split, Target};
use crate::data::{Settings, split};
use crate::error::{Error, InFile, Result};
use crate::io::memory;
use crate::io::notes::Notes;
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
        let drops = self.settings.drops_incomplete();
        let mut is_stale = false;
        for (column, role) in self.scan.columns.iter_mut().zip(roles) {
            if matches!(role, Role::OneHot { .. }) && !self.scan.plan.is_trained {
                let lacks_words = column.numbers.count > 0 || column.is_cut_short();
                column.is_coded |= lacks_words;
                is_stale |= lacks_words || column.has_none;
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

    /// Complete rows are too few if there are none, or if the user has not asked for them and most
    /// rows are not.
    pub fn incompleteness(&self) -> Option<Objection> {
        let (scan, settings) = (&self.scan, self.settings);
        let (complete, others) = (scan.numbers.len(), scan.incomplete.count);
        let is_unasked = settings.missing == Missing::Auto && !settings.is_further;
        let mut gaps = scan.gaps.clone();
        gaps.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let shown = usize::from(settings.min_count.is_none());
        gaps.iter_mut().for_each(|(_, count)| *count *= shown);
        (others > complete && (is_unasked || complete == 0))
            .then(|| Objection::Incomplete(gaps, shown * (complete + others)))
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
        let totals = rows.left_out(&scan.totals, "row", "as totals or means of the others");
        let unlabelled = rows.left_out(&scan.unlabelled, "row", "for a missing label");
        let incomplete = rows.left_out(&scan.incomplete, "row", "for a missing cell");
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

    /// The features of some ascending `rows`. An index beyond the training data's has no weight, and
    /// is left out.
    pub fn read(&mut self, rows: &[usize], encoding: &Encoding) -> Result<Encoded> {
        let (entries, packed) = (self.entries_in(rows), self.scan.packed.take());
        let packed = packed.filter(|_| rows.len() == self.scan.numbers.len());
        let reused = packed.as_ref().map_or(0, |_| entries * size_of::<f64>());
        memory::require(Table::bytes(rows.len(), entries) - reused)
            .map_err(too_large)
            .in_file(&self.path)?;
        let numbers = || Vec::from_iter(rows.iter().map(|&row| self.scan.numbers[row]));
        let encoder = || Encoder::new(encoding, !self.settings.drops_incomplete());
        let encoded = match (&self.body, &encoding.shape, packed) {
            (Body::Columns(..), Shape::Columns(_), Some(packed)) => {
                encoder().in_place(packed, &self.scan.columns, rows.len(), entries)
            }
            (Body::Columns(source, _), Shape::Columns(_), None) => {
                let (mut encoder, mut statistics) = (encoder(), self.scan.fresh_columns());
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
                    encoded.push(given.iter().map(shifted).filter(counts));
                    Ok(())
                })?;
                encoded
            }
            _ => return Err(MIXED_FORMATS).in_file(&self.path),
        };
        match encoded.rows() == rows.len() {
            true => Ok(encoded),
            false => Err(CHANGED).in_file(&self.path),
        }
    }
}
