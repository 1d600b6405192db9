//! What the linear models share: a node's sparse rows, and the choice of rows for a step.

use std::sync::Arc;

use super::{Footprint, Setup};
use crate::blocks::Blocks;
use crate::data::{self, Account, Encoding, Inference, RowsLeftOut, Table, Target};
use crate::error::{Error, Result};
use crate::io::usage::Usage;
use crate::random::{self, Rng, Stream};

/// In products of a cell and a weight: about the work of a row's loss, and that of the joint fit's
/// messages for each evaluation. On a small table those outweigh the rows.
const ROW_WORK: f64 = 20.0;
const EXCHANGE_WORK: f64 = 1e4;

/// One row of a [`Table`].
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    columns: &'a [u32],
    values: &'a [f64],
    /// As the table has it.
    pub label: f64,
    /// The row's place in the whole data set.
    pub position: usize,
}

impl<'a> Row<'a> {
    pub fn of(table: &'a Table, index: usize) -> Self {
        let span = table.starts[index]..table.starts[index + 1];
        Self {
            columns: &table.columns[span.clone()],
            values: &table.values[span],
            label: table.labels[index],
            position: table.positions[index],
        }
    }

    pub fn entries(self) -> impl Iterator<Item = (usize, f64)> + 'a {
        let pairs = self.columns.iter().zip(self.values);
        pairs.map(|(&feature, &value)| (feature as usize, value))
    }

    pub fn dot(self, weights: &[f64]) -> f64 {
        let terms = self.columns.iter().zip(self.values);
        terms.map(|(&j, value)| value * weights[j as usize]).sum()
    }

    /// out ← out + factor · row.
    pub fn add_to(self, factor: f64, out: &mut [f64]) {
        for (&j, value) in self.columns.iter().zip(self.values) {
            out[j as usize] += factor * value;
        }
    }
}

pub(super) fn rows(table: &Table) -> impl Iterator<Item = Row<'_>> {
    (0..table.rows()).map(|index| Row::of(table, index))
}

/// A node's shard of the training data.
pub(crate) struct Samples {
    pub table: Arc<Table>,
    /// The same rows in other features, if the solver works on those.
    pub rebased: Option<Table>,
    account: Account,
    /// The rows of all nodes, lost or not.
    pub total: usize,
    /// This node's part of the held-out rows.
    pub held_out: Option<Table>,
    pub batch: Option<usize>,
    /// `data.min_count`.
    pub least: Option<usize>,
    /// Minibatches drawn so far.
    pub draws: u64,
    /// The running sum of the rows' chances to be drawn; empty if they are equal.
    chances: Vec<f64>,
    seed: u64,
    rank: usize,
    /// Each node's rows in each class.
    census: Vec<Vec<usize>>,
    /// The nodes that are not lost, their rows in each class and in all, and the share of those that
    /// is positive.
    living: Vec<usize>,
    pub class_rows: Vec<usize>,
    pub count: f64,
    pub positives: f64,
}

/// The rows of one evaluation: the whole shard, or a minibatch drawn with replacement.
#[derive(Clone)]
pub(crate) struct Selection(Option<(usize, Stream)>);

impl Selection {
    pub const ALL: Self = Self(None);

    pub fn batch(&self) -> Option<usize> {
        self.0.as_ref().map(|(batch, _)| *batch)
    }
}

impl Samples {
    pub fn load(
        setup: &mut Setup,
        analysis: (Target, Inference),
        has_intercept: bool,
    ) -> Result<Self> {
        let settings = &settings_for(analysis, setup);
        let mut table = setup.load_table_by(settings)?;
        table.encoding.has_intercept = has_intercept;
        setup.encoding = Some(table.encoding.clone());
        let census = setup.team.gather(&table.class_counts())?;
        Ok(Self {
            held_out: data::load_held_out(settings, &table, setup.team, &mut setup.notes)?,
            account: Account {
                warnings: setup.notes.warnings.clone(),
                ..std::mem::take(&mut table.account)
            },
            batch: settings.batch,
            least: settings.min_count,
            seed: setup.seed,
            rank: setup.team.rank(),
            ..Self::of(Arc::new(table), census)
        })
    }

    fn of(table: Arc<Table>, census: Vec<Vec<usize>>) -> Self {
        let mut samples = Self {
            table,
            rebased: None,
            account: Account::default(),
            total: census.iter().flatten().sum(),
            held_out: None,
            batch: None,
            least: None,
            draws: 0,
            chances: Vec::new(),
            seed: 0,
            rank: 0,
            census,
            living: Vec::new(),
            class_rows: Vec::new(),
            count: 0.0,
            positives: 0.0,
        };
        samples.keep_only(&Vec::from_iter(0..samples.census.len()));
        samples
    }

    /// This node's training rows as a whole data set, unless they are of one class.
    pub fn alone(&self) -> Option<Self> {
        let mut alone = Self::of(self.table.clone(), vec![self.table.class_counts()]);
        alone.keep_only(&[0]).then_some(alone)
    }

    /// The work of one evaluation on all of this node's rows, as a multiple of that of the busiest
    /// node in the joint fit. The solver itself may take the square of its `entries` for each.
    pub fn cost_alone(&self, entries: usize) -> f64 {
        let most = self
            .living
            .iter()
            .map(|&rank| self.census[rank].iter().sum())
            .max();
        // An evaluation on a minibatch goes through it twice.
        let joint = most
            .unwrap_or(0)
            .min(self.batch.map_or(usize::MAX, |batch| 2 * batch));
        let row = ROW_WORK + self.table.values.len() as f64 / self.table.rows() as f64;
        let work = |rows: usize| rows as f64 * row + (entries as f64).powi(2);
        work(self.table.rows()) / (work(joint) + EXCHANGE_WORK)
    }

    /// Makes the data set that of the `living` ranks, and says whether a model can be fitted to it.
    pub fn keep_only(&mut self, living: &[usize]) -> bool {
        let total = |class: usize| living.iter().map(|&rank| self.census[rank][class]).sum();
        let counts: Vec<usize> = (0..self.census[0].len()).map(total).collect();
        let count = counts.iter().sum::<usize>() as f64;
        let positives = counts.get(1).map_or(0.0, |&it| it as f64);
        (self.living, self.count, self.positives) = (living.to_vec(), count, positives / count);
        self.class_rows = counts;
        self.class_rows.len() == 1 || self.class_rows.iter().filter(|&&rows| rows > 0).count() > 1
    }

    /// What became of all nodes' rows and columns. `name` is that of a rank.
    pub fn account(&self, name: &dyn Fn(usize) -> String) -> Account {
        let (mut account, classes) = (self.account.clone(), self.table.encoding.class_names());
        let left_out = &mut account.rows_left_out_by_reason;
        for (rank, rows) in self.census.iter().enumerate() {
            let lost = || {
                RowsLeftOut::new(
                    format!("the shard of {}", name(rank)),
                    "its node was lost",
                    rows.iter().sum(),
                )
            };
            left_out.extend(self.living.binary_search(&rank).is_err().then(lost));
        }
        Account {
            rows_used: self.count as usize,
            rows_by_class: classes.into_iter().zip(self.class_rows.clone()).collect(),
            rows_left_out: left_out.iter().map(|it| it.rows).sum(),
            ..account
        }
    }

    /// The table that the solver works on.
    fn solved(&self) -> &Table {
        self.rebased.as_ref().unwrap_or(&self.table)
    }

    fn row(&self, index: usize) -> Row<'_> {
        let row = Row::of(self.solved(), index);
        let position = if self.census.len() == 1 {
            index
        } else {
            row.position
        };
        Row { position, ..row }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.table.rows()).map(|index| self.row(index))
    }

    pub fn draw(&mut self) -> Selection {
        self.draws += 1;
        let indices = [self.rank as u64, self.draws];
        let stream = || random::stream(self.seed, "table batch", &indices);
        let batch = self.batch.filter(|&batch| batch < self.table.rows());
        Selection(batch.map(|batch| (batch, stream())))
    }

    /// Calls `visit(row, weight)` so that the nodes' mean of Σ weight · term is the sum of the
    /// terms over the whole data set, exactly or in expectation.
    pub fn each(&self, Selection(mut minibatch): Selection, mut visit: impl FnMut(Row, f64)) {
        let held = self.table.rows();
        let count = minibatch.as_ref().map_or(held, |(batch, _)| *batch);
        let weight = (self.living.len() * held) as f64 / count as f64;
        for turn in 0..count {
            let (index, rarity) = match &mut minibatch {
                Some((_, stream)) => self.pick(stream),
                None => (turn, 1.0),
            };
            visit(self.row(index), rarity * weight);
        }
    }

    /// A row, and how much rarer it is than among equal chances.
    fn pick(&self, stream: &mut Stream) -> (usize, f64) {
        let held = self.table.rows();
        let Some(&total) = self.chances.last() else {
            return (stream.random_range(0..held), 1.0);
        };
        let lot = stream.random_range(0.0..total);
        let index = self.chances.partition_point(|&sum| sum <= lot);
        let before = index.checked_sub(1).map_or(0.0, |row| self.chances[row]);
        (index, total / held as f64 / (self.chances[index] - before))
    }

    /// Makes half the draws follow the rows' `curvatures`, and leaves the rest even, since those
    /// are estimates. Returns about the curvature that a drawn row then has in an evaluation.
    pub fn favour(&mut self, curvatures: Vec<f64>) -> f64 {
        let (held, total) = (self.table.rows(), curvatures.iter().sum::<f64>());
        let Some(batch) = self
            .batch
            .filter(|&batch| batch < held && total.is_normal())
        else {
            return 0.0;
        };
        self.chances = curvatures;
        let mut sum = 0.0;
        for chance in &mut self.chances {
            sum += *chance / total + 1.0 / held as f64;
            *chance = sum;
        }
        self.living.len() as f64 * total / batch as f64
    }
}

/// Those with which the table is read for this `analysis`.
fn settings_for(analysis: (Target, Inference), setup: &mut Setup) -> data::Settings {
    setup.notes.usage.insert(Usage::LinearModel);
    (setup.notes).uses_if(analysis.1 >= Inference::Contrasts, Usage::Contrasts);
    setup.data.for_model(analysis, setup.seed)
}

/// The footprint of a convex-concave problem whose `dimensions` follow from the encoding and the
/// number of samples.
pub(super) fn footprint(
    setup: &mut Setup,
    analysis: (Target, Inference),
    nodes: usize,
    dimensions: impl Fn(&Encoding, usize) -> Blocks<usize>,
) -> Result<Footprint> {
    let settings = &settings_for(analysis, setup);
    let (survey, encoding) = data::survey_table(settings, setup.seed, nodes, &mut setup.notes)?;
    let workspace_bytes = data::held_out_bytes(settings, &encoding, nodes, &mut setup.notes)?;
    let samples = survey.shards.iter().map(|shard| shard.samples).sum();
    let dimensions = dimensions(&encoding, samples);
    setup.encoding = Some(encoding);
    Ok(Footprint {
        dimensions,
        reformulated_entries: None,
        weak_convexity: Some(0.0),
        is_stochastic: setup.data.batch.is_some(),
        data: Some(survey),
        workspace_bytes,
    })
}

/// Refuses a coefficient of the `[problem]` table that is negative or not a number.
pub(super) fn check_coefficient(key: &str, value: f64) -> Result<()> {
    match (0.0..=1e30).contains(&value) {
        true => Ok(()),
        false => Err(Error::input(format!(
            "problem.{key} = {value:?} is out of range; give a number from 0 to 1e30"
        ))),
    }
}
