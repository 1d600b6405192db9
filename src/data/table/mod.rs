//! Tables with labels from any source, as one sparse shard on each node.

mod account;
mod alignment;
mod categories;
mod class_choice;
mod classes;
mod codes;
mod column_map;
mod column_type;
mod comparison;
mod disclosure;
mod encoder;
mod encoding;
mod faults;
mod files;
mod held_out;
mod indexed;
mod inference;
mod left_out;
mod libsvm;
mod new_rows;
mod objection;
mod order;
mod profile;
mod rarity;
mod report;
mod scan;
mod share;
mod source;
mod statistics;
mod totals;

pub(crate) use account::Account;
pub(crate) use encoding::{Encoding, Variable};
pub(crate) use left_out::RowsLeftOut;
pub(crate) use new_rows::NewRows;

use self::encoder::{Encoded, Flaw};
use self::files::{Files, Reader};
use self::objection::Objection;
use self::source::Source;
use super::{Settings, ShardSurvey, Survey, Target, split};
use crate::error::Result;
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
    /// Whether a missing cell has been filled in.
    pub(crate) has_gaps: bool,
    flaws: Vec<Flaw>,
    /// That of all nodes' training data.
    pub(crate) account: Account,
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

    /// A copy in which `change` has given each row its features, in ascending order.
    pub(crate) fn changed(&self, mut change: impl FnMut(usize, &mut Vec<(usize, f64)>)) -> Self {
        let (mut rows, mut entries) = (
            Encoded::with_room(self.rows(), self.values.len()),
            Vec::new(),
        );
        for row in 0..self.rows() {
            entries.clear();
            change(row, &mut entries);
            rows.push(
                entries
                    .iter()
                    .map(|&(feature, value)| (feature as u32, value)),
            );
        }
        Self {
            labels: self.labels.clone(),
            positions: self.positions.clone(),
            total: self.total,
            ..Self::of(rows, self.encoding.clone())
        }
    }

    /// It is still without labels and positions.
    fn of(rows: Encoded, encoding: Encoding) -> Self {
        Self {
            features: encoding.features,
            starts: rows.starts,
            columns: rows.columns,
            values: rows.values,
            labels: Vec::new(),
            positions: Vec::new(),
            total: 0,
            encoding,
            has_gaps: rows.has_gaps,
            flaws: rows.flaws,
            account: Account::default(),
        }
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
        Ok(Self {
            labels: source.table_labels(shard, &encoding),
            positions: shard.iter().filter_map(position).collect(),
            total: files.iter().sum(),
            ..Self::of(rows, encoding)
        })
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
    let (encoding, rows, account) = inference::infer(&mut files, settings, notes)?;
    let source = &mut files.sources[0];
    let shard = split::own(source.shards(&encoding, seed, nodes)?, rank);
    let table = Table::read(source, &shard, encoding, &rows, rank)?;
    if let Some(least) = settings.min_count {
        let objection = table.objection(least);
        source.point_out(objection.as_ref(), least);
        files.stop_at(|_| objection.clone(), &|place| {
            table.encoding.name_at(place)
        })?;
    }
    Ok(Table { account, ..table })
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
    let Some(least) = settings.min_count else {
        return Ok(own);
    };
    let is_rare = own.as_ref().is_some_and(|it| it.has_rare_class(least));
    let all = team.gather(&is_rare.then_some(Objection::RareHeldOutClass))?;
    let names = (0..team.size()).map(|rank| team.name(rank));
    let verdict = objection::refuse(names.zip(all), Some(least), &|_| String::new());
    objection::let_all_hear(verdict, Some(team))?;
    let counts = team.gather(&own.as_ref().map(Table::class_counts))?;
    if counts.iter().all(Option::is_none) {
        return Ok(None);
    }
    if settings.target == Target::TwoClasses {
        let has = |class: usize| counts.iter().flatten().any(|it| it[class] > 0);
        held_out::require_both([0, 1].map(has), settings)?;
    }
    let empty = || Table::of(Encoded::with_room(0, 0), training.encoding.clone());
    Ok(Some(own.unwrap_or_else(empty)))
}

/// It is without the rows that can have no score.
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
    let mut shard = match settings.is_per_node() {
        true => source.kept.clone(),
        false => split::cut_evenly(&source.kept, nodes).swap_remove(rank),
    };
    let table = Table::read(source, &shard, encoding.clone(), &rows, rank)?;
    if table.flaws.is_empty() {
        return Ok(Some(table));
    }
    let flawed = Vec::from_iter(table.flaws.iter().map(|flaw| shard[flaw.row]));
    drop(table);
    shard.retain(|row| flawed.binary_search(row).is_err());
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
    let (encoding, rows, _) = inference::infer(&mut files, settings, notes)?;
    let (mut shards, mut objections, names) = (Vec::new(), Vec::new(), encoding.class_names());
    for source in &mut files.sources {
        let classes = source.classes(&encoding);
        let known = Some(&classes[..]).filter(|_| !names.is_empty());
        for shard in source.shards(&encoding, seed, nodes)? {
            if let Some(least) = settings.min_count {
                let table = Table::read(source, &shard, encoding.clone(), &rows, 0)?;
                let objection = table.objection(least);
                source.point_out(objection.as_ref(), least);
                objections.push((source.path.display().to_string(), objection));
            }
            let bytes = Table::bytes(shard.len(), source.entries_in(&shard));
            shards.push(ShardSurvey::new(&shard, bytes, names.len(), known));
        }
    }
    objection::refuse(objections, settings.min_count, &|place| {
        encoding.name_at(place)
    })?;
    let survey = Survey {
        sample_shape: vec![encoding.features],
        classes: names,
        shards,
    };
    Ok((survey, encoding))
}

#[cfg(test)]
mod tests;
