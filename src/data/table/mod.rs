//! Two-class tables from any source, as one sparse shard on each node.

mod account;
mod agreement;
mod binding;
mod classes;
mod encoding;
mod files;
mod held_out;
mod indexed;
mod libsvm;
mod nature;
mod source;
mod stock;
mod tally;

pub(crate) use encoding::Encoding;

use self::files::{Files, Reader};
use self::source::Source;
use super::location::Location;
use super::{Settings, ShardSurvey, Survey, split};
use crate::error::{Error, Result};
use crate::io::memory;
use crate::io::notes::Notes;
use crate::network::Team;

const ADVICE: &str = "Name a table, such as a CSV or LIBSVM file, with `--set data.path=PATH`";
const TEST_ADVICE: &str = "Check data.test_path";

/// One node's rows of a two-class data set, in compressed sparse row form.
pub struct Table {
    /// The number of features, the same on all nodes.
    pub(crate) features: usize,
    /// Row i is `columns` and `values` at `starts[i]..starts[i + 1]`.
    pub(crate) starts: Vec<usize>,
    pub(crate) columns: Vec<u32>,
    pub(crate) values: Vec<f64>,
    /// +1 or −1.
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

    /// The memory that so many rows and non-zero features take.
    fn bytes(rows: usize, entries: usize) -> usize {
        rows * size_of::<(usize, f64, usize)>() + entries * (size_of::<u32>() + size_of::<f64>())
    }

    /// The rows of `shard`, which is an ascending part of those that `source` keeps. `before` is
    /// the count of rows in the files before it.
    fn read(
        source: &Source,
        shard: &[usize],
        encoding: Encoding,
        [before, total]: [usize; 2],
    ) -> Result<Self> {
        let entries = source.entries_in(shard);
        memory::require(Self::bytes(shard.len(), entries)).map_err(|problem| {
            Error::in_file(
                &source.path,
                format!("this node's shard {problem}; use more nodes, or set data.limit"),
            )
        })?;
        let (mut columns, mut values) = (memory::long_list(entries), memory::long_list(entries));
        let (mut starts, mut row) = (Vec::with_capacity(shard.len() + 1), Vec::new());
        starts.push(0);
        source.read(shard, &encoding, |entries, _| {
            // Zeros are written and then overwritten, since a branch on them is hard to predict.
            let mut count = 0;
            row.resize(entries.len(), (0, 0.0));
            for &entry in entries {
                row[count] = entry;
                count += usize::from(entry.1 != 0.0);
            }
            columns.extend(row[..count].iter().map(|entry| entry.0));
            values.extend(row[..count].iter().map(|entry| entry.1));
            starts.push(columns.len());
        })?;
        let classes = source.classes(&encoding);
        let mut places = source.kept.iter().zip(before..);
        let position = |row| {
            places
                .find(|&(kept, _)| kept == row)
                .map(|(_, place)| place)
        };
        Ok(Self {
            features: encoding.features,
            starts,
            columns,
            values,
            labels: shard
                .iter()
                .map(|&row| [-1.0, 1.0][classes[row] as usize])
                .collect(),
            positions: shard.iter().filter_map(position).collect(),
            total,
            encoding,
        })
    }
}

/// The rows before this node's file, and those of all files, given each file's count.
fn place(rows: &[usize], rank: usize) -> [usize; 2] {
    [&rows[..rank.min(rows.len() - 1)], rows].map(|rows| rows.iter().sum())
}

/// This node's shard. The file is read twice, so that no other row is kept.
pub(crate) fn load_table(
    settings: &Settings,
    seed: u64,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Table> {
    let (location, rank, nodes) = (Location::of(settings, ADVICE)?, team.rank(), team.size());
    let mut files = Files::open(&location, settings, Reader::Node(team), None)?;
    let (encoding, rows, account) = agreement::agree(&mut files, settings)?;
    notes.extend(account);
    let source = &files.sources[0];
    let shard = match location.is_per_node() {
        true => source.kept.clone(),
        false => deal(source, &encoding, seed, nodes)?.swap_remove(rank),
    };
    Table::read(source, &shard, encoding, place(&rows, rank))
}

/// This node's part of `test_path`, which may have no rows. It is read as `training` was.
pub(crate) fn load_held_out(
    settings: &Settings,
    training: &Table,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Option<Table>> {
    let Some(path) = &settings.test_path else {
        return Ok(None);
    };
    let (location, settings) = (
        Location::new(path, TEST_ADVICE),
        held_out::settings(settings),
    );
    let (encoding, rank, nodes) = (&training.encoding, team.rank(), team.size());
    let mut files = Files::open(&location, &settings, Reader::Node(team), Some(encoding))?;
    let (rows, account) = held_out::admit(&mut files, encoding)?;
    notes.extend(account);
    let source = &files.sources[0];
    let shard = match location.is_per_node() {
        true => source.kept.clone(),
        false => split::cut_evenly(&source.kept, nodes).swap_remove(rank),
    };
    Table::read(source, &shard, encoding.clone(), place(&rows, rank)).map(Some)
}

/// Checks `test_path` as a job of `nodes` nodes would, and returns the most memory that it takes on
/// one of them.
pub(crate) fn held_out_bytes(
    training: &Settings,
    encoding: &Encoding,
    nodes: usize,
    notes: &mut Notes,
) -> Result<usize> {
    let Some(path) = &training.test_path else {
        return Ok(0);
    };
    let (location, settings) = (
        Location::new(path, TEST_ADVICE),
        held_out::settings(training),
    );
    let mut files = Files::open(&location, &settings, Reader::ForAll(nodes), Some(encoding))?;
    notes.extend(held_out::admit(&mut files, encoding)?.1);
    let bytes = |source: &Source| Table::bytes(source.kept.len(), source.entries_in(&source.kept));
    let largest = files.sources.iter().map(bytes).max().unwrap_or(0);
    Ok((largest * files.sources.len()).div_ceil(nodes))
}

fn deal(source: &Source, encoding: &Encoding, seed: u64, nodes: usize) -> Result<Vec<Vec<usize>>> {
    let classes = source.classes(encoding);
    split::shards(
        source.settings,
        source.kept.clone(),
        Some(&classes),
        seed,
        nodes,
    )
    .map_err(|problem| Error::in_file(&source.path, problem))
}

/// The shards that a job of `nodes` nodes would get, and their encoding.
pub(crate) fn survey_table(
    settings: &Settings,
    seed: u64,
    nodes: usize,
    notes: &mut Notes,
) -> Result<(Survey, Encoding)> {
    let location = Location::of(settings, ADVICE)?;
    let mut files = Files::open(&location, settings, Reader::ForAll(nodes), None)?;
    let (encoding, _, account) = agreement::agree(&mut files, settings)?;
    notes.extend(account);
    let mut shards = Vec::new();
    for source in &files.sources {
        let classes = source.classes(&encoding);
        let dealt = match location.is_per_node() {
            true => vec![source.kept.clone()],
            false => deal(source, &encoding, seed, nodes)?,
        };
        shards.extend(dealt.iter().map(|shard| {
            let bytes = Table::bytes(shard.len(), source.entries_in(shard));
            ShardSurvey::new(shard.len(), bytes, 2, shard.iter().map(|&row| classes[row]))
        }));
    }
    let survey = Survey {
        sample_shape: vec![encoding.features],
        classes: encoding.classes.names(),
        shards,
    };
    Ok((survey, encoding))
}

#[cfg(test)]
mod tests;
