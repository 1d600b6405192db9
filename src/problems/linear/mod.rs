//! Linear, logistic and multinomial regression, on all rows together or for the worst node.

mod basis;
mod contrasts;
mod inference;
mod information;
mod products;
mod settings;

use std::borrow::Cow;

use self::basis::Basis;
use self::contrasts::Levels;
use self::settings::Settings;
use super::loss::Loss;
use super::model::Model;
use super::moments::unit;
use super::on_table::{OnRows, OnTable};
use super::samples::{self, Samples, Selection, rows};
use super::study::{Study, feature_names};
use super::task::players;
use super::{BuiltIn, Footprint, Observation, Problem, Setup, Start, Task};
use crate::blocks::Blocks;
use crate::constraints::{self, Constraints, Set};
use crate::data::{Encoding, Table, Target};
use crate::error::Result;
use crate::io::tensor::Tensor;
use crate::io::text::quoted_list;
use crate::network::Team;
use crate::operator::State;

/// Beyond so many weights, their square matrix takes too long to send and to decompose.
const MOST_WEIGHTS: usize = 2000;
/// The log-odds of a class that no row has.
const ABSENT: f64 = -40.0;

/// `problem.kind = "linear"`: a linear model with an intercept, under one of several losses.
///
/// x has a weight for each feature and then the intercept, for each score in turn. With L_n the
/// mean loss of node n, f is (ridge/2)‖weights‖² plus either the mean loss of all rows, or
/// Σ y_n L_n with y on the simplex.
pub struct Linear {
    samples: Samples,
    settings: Settings,
    loss: &'static dyn Loss,
    /// This node's entry of y, and the length of y.
    node: usize,
    weighed_nodes: usize,
    is_constrained: bool,
    /// The mean and the standard deviation of labels that are numbers, or else 0 and 1.
    label_unit: [f64; 2],
    /// Whether z is that of labels in this unit, as it is once reformulated.
    is_standardised: bool,
    /// That of z, if it is not the table's columns.
    basis: Option<Basis>,
}

/// All nodes call this together.
fn label_unit(samples: &Samples, team: &mut Team) -> Result<[f64; 2]> {
    if samples.table.encoding.target != Target::Numbers {
        return Ok([0.0, 1.0]);
    }
    let mut mean_of = |term: &dyn Fn(&f64) -> f64| {
        let mut sum = [samples.table.labels.iter().map(term).sum::<f64>()];
        team.sum(&mut sum).map(|()| sum[0] / samples.count)
    };
    let mean = mean_of(&|label| *label)?;
    let variance = mean_of(&|label| (label - mean).powi(2))?;
    let is_varied = variance.is_normal() && variance > 1e-24 * mean * mean;
    Ok([mean, if is_varied { variance.sqrt() } else { 1.0 }])
}

impl Linear {
    fn table(&self) -> &Table {
        &self.samples.table
    }

    /// The weights of one score.
    fn width(&self) -> usize {
        self.table().features + 1
    }

    fn entries(&self) -> usize {
        Model::length(&self.table().encoding)
    }

    /// Whether nothing but the data holds the weights.
    fn is_free(&self) -> bool {
        self.settings.ridge == 0.0 && !self.is_constrained
    }

    /// `z` for labels in their own unit. Its weights are those of the rows that the solver works on.
    fn unscaled(&self, z: &[f64]) -> Vec<f64> {
        let ([mean, spread], mut point) = (self.label_unit, z.to_vec());
        if self.is_standardised {
            (point[..self.entries()].iter_mut()).for_each(|weight| *weight *= spread);
            point[self.width() - 1] += mean;
        }
        point
    }

    /// `x` with no chance for a class that only lost nodes had, whose weights would fall for ever.
    fn without_lost_classes<'a>(&self, x: &'a [f64]) -> Cow<'a, [f64]> {
        let (mut x, rows, width) = (Cow::from(x), &self.samples.class_rows, self.width());
        let present = rows.iter().position(|&count| count > 0).unwrap_or(0);
        for class in (0..x.len() / width).filter(|&class| rows[class] == 0) {
            x.to_mut()
                .copy_within(present * width..(present + 1) * width, class * width);
            x.to_mut()[(class + 1) * width - 1] += ABSENT;
        }
        x
    }

    /// What each of this node's rows counts for in the objective.
    fn row_weight(&self, y: &[f64]) -> f64 {
        match y.get(self.node) {
            Some(weight) => weight / self.table().rows() as f64,
            None => 1.0 / self.samples.count,
        }
    }

    /// How much the loss curves along one score, where all are 0.
    fn curvature_at_zero(&self) -> f64 {
        let outputs = self.table().encoding.outputs();
        let mut matrix = vec![0.0; outputs * outputs];
        self.loss.curvature(&vec![0.0; outputs], &mut matrix);
        matrix[0]
    }

    fn total_loss(&self, x: &[f64], table: &Table) -> f64 {
        let (model, mut scores) = (self.model(x), vec![0.0; table.encoding.outputs()]);
        let loss = |row| {
            model.score(row, &mut scores);
            self.loss.value(&scores, row.label)
        };
        rows(table).map(loss).sum()
    }

    /// The features with the largest part in the scores. All nodes call this together.
    fn leading_features(&self, x: &[f64], team: &mut Team) -> Result<String> {
        let shares = vec![1.0 / self.samples.count; self.table().rows()];
        let (_, variances) = self.samples.moments(&shares, team)?;
        let part = |feature: usize| {
            let weights = || self.model(x).blocks().map(|block| block[feature]);
            let (low, high) = (weights().fold(0.0, f64::min), weights().fold(0.0, f64::max));
            (high - low) * variances[feature].sqrt()
        };
        let mut features = Vec::from_iter(0..variances.len());
        features.sort_by(|&a, &b| part(b).total_cmp(&part(a)));
        let (names, least) = (
            feature_names(&self.table().encoding),
            part(features[0]) / 3.0,
        );
        let leading = features.iter().take(4).filter(|&&it| part(it) >= least);
        Ok(quoted_list(leading.map(|&feature| &names[feature])))
    }
}

impl OnRows for Linear {
    fn samples(&mut self) -> &mut Samples {
        &mut self.samples
    }

    fn model_of<'a>(settings: &Settings, x: &'a [f64], encoding: &Encoding) -> Model<'a> {
        Model::new(x, encoding, Some(settings.loss.loss()))
    }

    fn model<'a>(&self, x: &'a [f64]) -> Model<'a> {
        Self::model_of(&self.settings, x, &self.table().encoding)
    }

    fn on_other(&self, samples: Samples) -> Self {
        Self {
            samples,
            weighed_nodes: 0,
            is_standardised: false,
            basis: None,
            ..*self
        }
    }

    fn constrain(&self, sets: &mut Constraints) {
        sets.y = Set::default();
        if self.weighed_nodes > 0 {
            sets.y.kind = constraints::Kind::Simplex;
        }
    }

    /// The loss grows with the square of the labels' unit, and y does not, which no step would suit.
    fn reformulate(&mut self, start: Start<f64>, team: &mut Team) -> Result<()> {
        let is_narrow = self.entries() <= MOST_WEIGHTS && self.width() < self.samples.total;
        if self.is_free() && is_narrow && start.revision >= 2 {
            let (skipped, weight) = (Levels::of(self, team)?.skipped(), 1.0 / self.samples.count);
            self.basis = Basis::of(self.table(), &skipped, weight, team)?.map(|it| it.0);
        }
        if let Some(basis) = &self.basis {
            self.samples.rebased = basis.rebased(self.table());
            let blocks = start.z[..self.entries()].chunks_mut(self.width());
            blocks.for_each(|block| basis.rebase(block));
        }
        self.is_standardised = !self.is_constrained && self.loss.target() == Target::Numbers;
        if self.is_standardised {
            let ([mean, spread], x) = (self.label_unit, &mut start.z[..self.entries()]);
            x[self.width() - 1] -= mean;
            x.iter_mut().for_each(|weight| *weight /= spread);
        }
        Ok(())
    }

    fn point(&self, z: &[f64]) -> Vec<f64> {
        let mut point = self.unscaled(z);
        if let Some(basis) = &self.basis {
            let blocks = point[..self.entries()].chunks_mut(self.width());
            blocks.for_each(|block| basis.restore(block));
        }
        point
    }

    fn evaluate(&self, selection: Selection, z: &[f64], out: &mut [f64]) {
        let z = &self.unscaled(z);
        let ((x, y), width) = (z.split_at(self.entries()), self.width());
        let (for_x, for_y) = out.split_at_mut(x.len());
        (for_x.iter_mut().zip(x)).for_each(|(slope, x)| *slope = self.settings.ridge * x);
        for_x.chunks_mut(width).for_each(|it| it[width - 1] = 0.0);
        let x = self.without_lost_classes(x);
        let (model, share, mut total) = (self.model(&x), self.row_weight(y), 0.0);
        let mut scores = vec![0.0; model.outputs()];
        self.samples.each(selection, |row, weight| {
            model.score(row, &mut scores);
            if !y.is_empty() {
                total += weight * self.loss.value(&scores, row.label);
            }
            self.loss.differentiate(&mut scores, row.label);
            if self.is_free() {
                self.loss.fade(&mut scores, row.label);
            }
            for (slope, for_score) in scores.iter().zip(for_x.chunks_mut(width)) {
                row.add_to(weight * share * slope, for_score);
                for_score[width - 1] += weight * share * slope;
            }
        });
        for_y.fill(0.0);
        if let Some(own) = for_y.get_mut(self.node) {
            *own = -total / self.table().rows() as f64;
        }
        if self.is_standardised {
            let spread = self.label_unit[1];
            for_x.iter_mut().for_each(|slope| *slope /= spread);
            for_y.iter_mut().for_each(|slope| *slope /= spread * spread);
        }
    }

    fn add_curvatures(&self, direction: &[f64], by_row: &mut [f64]) {
        let model = self.model(direction);
        let mut scores = vec![0.0; model.outputs()];
        let even = vec![1.0 / self.weighed_nodes as f64; self.weighed_nodes];
        let factor = self.curvature_at_zero() * self.row_weight(&even);
        for (curvature, row) in by_row.iter_mut().zip(self.samples.rows()) {
            model.score(row, &mut scores);
            *curvature += factor * scores.iter().map(|it| it * it).sum::<f64>();
        }
    }

    fn refutation(&self, at: &mut Observation<f64>) -> Result<Option<String>> {
        if !self.is_free() || self.loss.target() == Target::Numbers {
            return Ok(None);
        }
        let x = self.without_lost_classes(&at.mean[..self.entries()]);
        let (model, mut scores) = (self.model(&x), vec![0.0; self.table().encoding.outputs()]);
        // Below log 2, a row's own class is likelier than all others together.
        let errs = self.samples.rows().any(|row| {
            model.score(row, &mut scores);
            self.loss.value(&scores, row.label) >= 0.69
        });
        if at.team.max(errs.into())? > 0.0 {
            return Ok(None);
        }
        Ok(Some(format!(
            "the weights separate the classes, above all by {}, so larger ones are always better \
             and there is no solution; if such a column gives the label away, name it in \
             `data.ignore_columns`, or else set `problem.ridge` above 0",
            self.leading_features(at.mean, at.team)?
        )))
    }

    fn solution(&self, mean: &[f64], team: &mut Team) -> Result<Vec<Tensor>> {
        let (mut z, entries) = (self.point(mean), self.entries());
        let (x, width) = (&mut z[..entries], self.width());
        if self.is_free() {
            Levels::of(self, team)?.normalise(x, width);
        } else if !self.is_constrained && entries > width {
            // No shift of all classes' scores changes the loss, and a ridge is least for centred ones.
            let mean =
                |at: usize| x[at..].iter().step_by(width).sum::<f64>() / (entries / width) as f64;
            let means = Vec::from_iter((0..width).map(mean));
            (x.iter_mut().zip(means.iter().cycle())).for_each(|(weight, mean)| *weight -= mean);
        }
        let fitted = self.without_lost_classes(x).into_owned();
        x.copy_from_slice(&fitted);
        Ok(players(&z, entries))
    }

    fn explain(&self, [x, y]: [&[f64]; 2], study: &mut Study, team: &mut Team) -> Result<()> {
        study.node_weights = y.to_vec();
        match self.is_free() {
            true => self.infer([x, y], study, team),
            false => Ok(()),
        }
    }

    fn scales_without_offsets(&self, _: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        if self.weighed_nodes > 0 {
            return Ok(Vec::new());
        }
        let outputs = self.table().encoding.outputs();
        let shares = vec![1.0 / self.samples.count; self.table().rows()];
        let curvatures = self.samples.centred_curvatures(
            (&shares, self.curvature_at_zero()),
            self.settings.ridge,
            self.width(),
            team,
        )?;
        Ok(Vec::from_iter(curvatures.into_iter().map(unit)).repeat(outputs))
    }
}

impl Problem for Linear {
    type Scalar = f64;
    type Settings = Settings;

    fn kind() -> &'static str {
        "linear"
    }

    fn defaults() -> &'static str {
        "solver.tolerance = 1e-9\ndata.missing = 'auto'"
    }

    fn build(settings: &Settings, setup: &mut Setup) -> Result<Self> {
        let loss = settings.loss.loss();
        let weighed_nodes = settings.check(setup, setup.team.size())?;
        let samples = Samples::load(setup, settings.analysis(setup), true)?;
        Ok(Self {
            label_unit: label_unit(&samples, setup.team)?,
            is_standardised: false,
            basis: None,
            weighed_nodes,
            samples,
            settings: *settings,
            loss,
            node: setup.team.id(),
            is_constrained: !setup.constraints.x.is_free(),
        })
    }

    fn dimensions(&self) -> Blocks<usize> {
        [self.entries(), self.weighed_nodes].into()
    }

    fn operator(&mut self, z: &[f64], out: &mut [f64]) {
        let selection = self.samples.draw();
        self.evaluate(selection, z, out);
    }

    fn exact_operator(&mut self, z: &[f64], out: &mut [f64]) {
        self.evaluate(Selection::ALL, z, out);
    }

    fn is_stochastic(&self) -> bool {
        self.samples.batch.is_some()
    }

    fn start(&mut self, z: &mut [f64]) {
        z[self.width() - 1] = self.label_unit[0];
        z[self.entries()..].fill(1.0 / self.weighed_nodes as f64);
    }

    fn columns(&self) -> Vec<&'static str> {
        let held_out = self.samples.held_out.as_ref().map(|_| "test_loss");
        std::iter::once("objective").chain(held_out).collect()
    }

    fn measure(&mut self, at: &mut Observation<f64>) -> Result<Vec<f64>> {
        let x = &self.point(at.mean)[..self.entries()];
        let fitted = &self.without_lost_classes(x);
        let mut loss = [self.total_loss(fitted, self.table()) / self.table().rows() as f64];
        if self.weighed_nodes > 0 {
            loss[0] = at.team.max(loss[0])?;
        } else {
            loss[0] *= self.table().rows() as f64 / self.samples.count;
            at.team.sum(&mut loss)?;
        }
        let weights = x
            .chunks(self.width())
            .flat_map(|it| &it[..self.width() - 1]);
        let penalty = 0.5 * self.settings.ridge * weights.map(|it| it * it).sum::<f64>();
        let mut values = vec![loss[0] + penalty];
        if let Some(table) = &self.samples.held_out {
            let mut sums = [self.total_loss(fitted, table), table.rows() as f64];
            at.team.sum(&mut sums)?;
            values.push(sums[0] / sums[1]);
        }
        Ok(values)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.counter("draws", &mut self.samples.draws);
    }
}

impl BuiltIn for Linear {
    fn into_task(self) -> Box<dyn Task<f64>> {
        Box::new(OnTable::new(self))
    }

    fn footprint(settings: &Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint> {
        let y = settings.check(setup, nodes)?;
        let dimensions = |it: &Encoding, _| [it.outputs() * (it.features + 1), y].into();
        samples::footprint(setup, settings.analysis(setup), nodes, dimensions)
    }
}
