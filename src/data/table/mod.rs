//! Tables with labels from any source, as one sparse shard on each node.

mod alignment;
mod categories;
mod class_choice;
mod classes;
mod column_map;
mod column_type;
mod comparison;
mod disclosure;
mod encoder;
mod encoding;
mod files;
mod held_out;
mod indexed;
mod inference;
mod levelling;
mod libsvm;
mod new_rows;
mod profile;
mod report;
mod scan;
mod share;
mod source;
mod statistics;
mod totals;

pub(crate) use encoding::Encoding;
pub(crate) use new_rows::NewRows;

use self::files::{Files, Reader};
use self::source::Source;
use super::{Settings, ShardSurvey, Survey, Target, split};
use crate::error::{InFile, Result};
use crate::io::notes::Notes;
use crate::network::Team;

/// One node's rows of a two-class data set, in compressed sparse row form.
pub struct Table {
    /// The number of features, the same on all nodes.
    pub(crate) features: usize,
    /// Row i is `columns` and `values` at `starts[i]..starts[i + 1]`.
    pub(crate) starts: Vec<usize>,
    pub(crate) columns: Vec<u32>,
    pub(crate) values: Vec<f64>,
    /// +1 or −1, unless a built-in model reads numbers, or the places of many classes.
    pub(crate) labels: Vec<f64>,
    /// Each row's place in the whole data set, in file order.
    pub(crate) positions: Vec<usize>,
    /// The number of rows on all nodes together.
    pub(crate) total: usize,
    pub(crate) encoding: Encoding,
}

impl Table {
    /// The number of rows on this node.
    pub fn rows(&self) -> usize {
        self.labels.len()
    }

    /// The number of rows on all nodes together.
    pub fn total(&self) -> usize {
        self.total
    }

    /// The number of features, which is the same on all nodes.
    pub fn features(&self) -> usize {
        self.features
    }

    /// The label of a row: +1 or −1.
    pub fn label(&self, row: usize) -> f64 {
        self.labels[row]
    }

    /// The non-zero features of a row, as (index from 0, value) in ascending order.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let range = self.starts[row]..self.starts[row + 1];
        range.map(|entry| (self.columns[entry] as usize, self.values[entry]))
    }

    /// This node's rows in each class. Numbers count as one class.
    pub(crate) fn class_counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.encoding.class_names().len().max(1)];
        for &label in &self.labels {
            counts[match self.encoding.target {
                Target::TwoClasses => usize::from(label > 0.0),
                Target::Classes => label as usize,
                Target::Numbers => 0,
            }] += 1;
        }
        counts
    }

    /// That of the class at this `place`.
    fn label_of(target: Target, place: usize) -> f64 {
        match target {
            Target::TwoClasses => [-1.0, 1.0][place],
            _ => place as f64,
        }
    }

    /// The memory that so many rows and non-zero features take.
    fn bytes(rows: usize, entries: usize) -> usize {
        rows * size_of::<(usize, f64, usize)>() + entries * (size_of::<u32>() + size_of::<f64>())
    }

    /// The rows of `shard`, which is an ascending part of those that `source` keeps. `files` has the
    /// count of rows in each file of the data set, of which `rank` reads this one.
    fn read(
        source: &mut Source,
        shard: &[usize],
        encoding: Encoding,
        files: &[usize],
        rank: usize,
    ) -> Result<Self> {
        let rows = source.read(shard, &encoding)?;
        let before: usize = files[..rank % files.len()].iter().sum();
        let mut places = source.kept.iter().zip(before..);
        let position = |row| Some(places.find(|&(kept, _)| kept == row)?.1);
        let table = Self {
            features: encoding.features,
            starts: rows.starts,
            columns: rows.columns,
            values: rows.values,
            labels: source.table_labels(shard, &encoding),
            positions: shard.iter().filter_map(position).collect(),
            total: files.iter().sum(),
            encoding,
        };
        let least = source.settings.min_count.unwrap_or(0);
        table.require_classes_of(least).in_file(&source.path)?;
        Ok(table)
    }

    /// The same for training, within `data.min_count`.
    fn read_to_train(
        source: &mut Source,
        shard: &[usize],
        encoding: Encoding,
        (files, rank): (&[usize], usize),
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut table = Self::read(source, shard, encoding, files, rank)?;
        if let Some(least) = source.settings.min_count {
            table.level_rare_values(least, &source.path.display().to_string(), notes);
        }
        Ok(table)
    }
}

/// This node's shard. A file that nodes share is read twice, so that no other row is kept.
pub(crate) fn load_table(
    settings: &Settings,
    seed: u64,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Table> {
    let (rank, nodes) = (team.rank(), team.size());
    let mut files = Files::open(settings, Reader::Node(team), None)?;
    let (encoding, rows) = inference::infer(&mut files, settings, notes)?;
    let source = &mut files.sources[0];
    let shard = split::own(source.shards(&encoding, seed, nodes)?, rank);
    Table::read_to_train(source, &shard, encoding, (&rows, rank), notes)
}

/// This node's part of the held-out rows, which may have no rows. It is read as `training` was. Only some
/// sites need have such a file.
pub(crate) fn load_held_out(
    settings: &Settings,
    training: &Table,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Option<Table>> {
    let own = read_held_out(settings, training, team, notes)?;
    if settings.min_count.is_none() {
        return Ok(own);
    }
    let counts = team.gather(&own.as_ref().map(Table::class_counts))?;
    if counts.iter().all(Option::is_none) {
        return Ok(None);
    }
    if settings.target == Target::TwoClasses {
        let has = |class: usize| counts.iter().flatten().any(|it| it[class] > 0);
        held_out::require_both([0, 1].map(has), settings)?;
    }
    Ok(own.or_else(|| {
        Some(Table {
            features: training.features,
            starts: vec![0],
            columns: Vec::new(),
            values: Vec::new(),
            labels: Vec::new(),
            positions: Vec::new(),
            total: 0,
            encoding: training.encoding.clone(),
        })
    }))
}

fn read_held_out(
    settings: &Settings,
    training: &Table,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Option<Table>> {
    let Some(settings) = held_out::settings(settings) else {
        return Ok(None);
    };
    let (encoding, rank, nodes) = (&training.encoding, team.rank(), team.size());
    let mut files = Files::open(&settings, Reader::Node(team), Some(encoding))?;
    let rows = held_out::check(&mut files, encoding, notes)?;
    let source = &mut files.sources[0];
    let shard = match settings.is_per_node() {
        true => source.kept.clone(),
        false => split::cut_evenly(&source.kept, nodes).swap_remove(rank),
    };
    Table::read(source, &shard, encoding.clone(), &rows, rank).map(Some)
}

/// Checks `test_path` as a job of `nodes` nodes would, and returns the most memory that it takes on
/// one of them.
pub(crate) fn held_out_bytes(
    training: &Settings,
    encoding: &Encoding,
    nodes: usize,
    notes: &mut Notes,
) -> Result<usize> {
    let Some(settings) = held_out::settings(training) else {
        return Ok(0);
    };
    let mut files = Files::open(&settings, Reader::ForAll(nodes), Some(encoding))?;
    held_out::check(&mut files, encoding, notes)?;
    let bytes = |source: &Source| Table::bytes(source.kept.len(), source.entries_in(&source.kept));
    let largest = files.sources.iter().map(bytes).max().unwrap_or(0);
    Ok((largest * files.sources.len()).div_ceil(nodes))
}

/// The shards that a job of `nodes` nodes would get, and their encoding.
pub(crate) fn survey_table(
    settings: &Settings,
    seed: u64,
    nodes: usize,
    notes: &mut Notes,
) -> Result<(Survey, Encoding)> {
    let mut files = Files::open(settings, Reader::ForAll(nodes), None)?;
    let (encoding, rows) = inference::infer(&mut files, settings, notes)?;
    let (mut shards, names) = (Vec::new(), encoding.class_names());
    for source in &mut files.sources {
        let classes = source.classes(&encoding);
        let known = Some(&classes[..]).filter(|_| !names.is_empty());
        for shard in source.shards(&encoding, seed, nodes)? {
            if settings.min_count.is_some() {
                Table::read_to_train(source, &shard, encoding.clone(), (&rows, 0), notes)?;
            }
            let bytes = Table::bytes(shard.len(), source.entries_in(&shard));
            shards.push(ShardSurvey::new(&shard, bytes, names.len(), known));
        }
    }
    let survey = Survey {
        sample_shape: vec![encoding.features],
        classes: names,
        shards,
    };
    Ok((survey, encoding))
}

#[cfg(test)]
mod tests;
