//! AUC maximisation with a linear score and the square loss (Ying, Wen and Lyu, 2016).

use serde::{Deserialize, Serialize};

use super::evaluation::Figures;
use super::model::Model;
use super::moments::unit;
use super::on_table::{OnRows, OnTable};
use super::samples::{self, Samples, Selection, check_coefficient, rows};
use super::{BuiltIn, Footprint, Observation, Problem, Setup, Start, Task};
use crate::blocks::Blocks;
use crate::data::{Encoding, Inference, Target};
use crate::error::Result;
use crate::network::Team;
use crate::operator::State;

/// `problem.kind = "auc"`: a linear score h = wᵀ(features) that ranks positives above negatives.
///
/// x = [w; a; b] and y = t. With p the share of positives, f is (ridge/2)‖w‖² − p(1 − p)t² plus
/// the mean of (1 − p)((h − a)² − 2(1 + t)h) for a positive and p((h − b)² + 2(1 + t)h) for a
/// negative.
pub struct Auc {
    samples: Samples,
    ridge: f64,
    /// The features' means, once reformulated. Scores are then taken less their mean, which leaves
    /// the sum of the f_n as it is and takes the offsets out of each.
    means: Vec<f64>,
    /// Whether the a and b of z are taken less the mean score too, as they are unless constrained.
    has_centred_scores: bool,
    /// The features that centred scores do not depend on, as they are constant.
    unseen: Vec<usize>,
}

/// The `[problem]` table of [`Auc`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    ridge: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { ridge: 0.01 }
    }
}

impl Auc {
    fn new(samples: Samples, ridge: f64) -> Self {
        Self {
            samples,
            ridge,
            unseen: Vec::new(),
            means: Vec::new(),
            has_centred_scores: false,
        }
    }

    /// p.
    fn share(&self) -> f64 {
        self.samples.positives
    }

    /// w, the mean score, and [a, b, t] with that mean taken from a and b.
    fn unpack<'a>(&self, z: &'a [f64]) -> (&'a [f64], f64, [f64; 3]) {
        let (w, rest) = z.split_at(self.samples.table.features);
        let mean: f64 = self.means.iter().zip(w).map(|(m, w)| m * w).sum();
        let shift = if self.has_centred_scores { 0.0 } else { mean };
        (w, mean, [rest[0] - shift, rest[1] - shift, rest[2]])
    }

    /// Adds `factor` times the mean score to the a and b of `z`, if they are centred.
    fn shift(&self, z: &mut [f64], factor: f64) {
        let (w, mean, _) = self.unpack(z);
        let centres = w.len()..w.len() + 2 * usize::from(self.has_centred_scores);
        z[centres]
            .iter_mut()
            .for_each(|centre| *centre += factor * mean);
    }

    /// For a label: the index of its centre (a or b), and its weight (1 − p or p).
    fn class(&self, label: f64) -> (usize, f64) {
        match label > 0.0 {
            true => (0, 1.0 - self.share()),
            false => (1, self.share()),
        }
    }

    fn objective(&self, z: &[f64], team: &mut Team) -> Result<f64> {
        let (w, mean, [a, b, t]) = self.unpack(z);
        let losses = rows(&self.samples.table).map(|row| {
            let ((class, balance), h) = (self.class(row.label), row.dot(w) - mean);
            balance * ((h - [a, b][class]).powi(2) - 2.0 * row.label * (1.0 + t) * h)
        });
        let mut loss = [losses.sum::<f64>() / self.samples.count];
        team.sum(&mut loss)?;
        let penalty = 0.5 * self.ridge * w.iter().map(|w| w * w).sum::<f64>();
        Ok(loss[0] + penalty - self.share() * (1.0 - self.share()) * t * t)
    }
}

impl OnRows for Auc {
    fn samples(&mut self) -> &mut Samples {
        &mut self.samples
    }

    fn model_of<'a>(_: &Settings, x: &'a [f64], encoding: &Encoding) -> Model<'a> {
        Model::new(x, encoding, None)
    }

    fn model<'a>(&self, x: &'a [f64]) -> Model<'a> {
        Model::new(x, &self.samples.table.encoding, None)
    }

    fn on_other(&self, samples: Samples) -> Self {
        Self::new(samples, self.ridge)
    }

    fn evaluate(&self, selection: Selection, z: &[f64], out: &mut [f64]) {
        let (w, mean, [a, b, t]) = self.unpack(z);
        let (slope, rest) = out.split_at_mut(w.len());
        for (g, w) in slope.iter_mut().zip(w) {
            *g = self.ridge * w;
        }
        rest.copy_from_slice(&[0.0, 0.0, 2.0 * self.share() * (1.0 - self.share()) * t]);
        let (scale, mut by_mean) = (2.0 / self.samples.count, 0.0);
        self.samples.each(selection, |row, weight| {
            let (class, balance) = self.class(row.label);
            let (h, weight) = (row.dot(w) - mean, scale * weight * balance);
            let offset = h - [a, b][class];
            let by_score = weight * (offset - row.label * (1.0 + t));
            row.add_to(by_score, slope);
            by_mean -= by_score;
            rest[class] -= weight * offset;
            rest[2] += weight * row.label * h;
        });
        if !self.has_centred_scores {
            by_mean -= rest[0] + rest[1];
        }
        let means = slope.iter_mut().zip(&self.means);
        means.for_each(|(slope, mean)| *slope += by_mean * mean);
        // A constant feature's slope is only rounding, which the preconditioner would magnify.
        self.unseen
            .iter()
            .for_each(|&j| slope[j] = self.ridge * w[j]);
    }

    fn add_curvatures(&self, direction: &[f64], by_row: &mut [f64]) {
        let (w, mean, [a, b, t]) = self.unpack(direction);
        let scale = 2.0 / self.samples.count;
        for (curvature, row) in by_row.iter_mut().zip(rows(&self.samples.table)) {
            let ((class, balance), h) = (self.class(row.label), row.dot(w) - mean);
            *curvature += scale * balance * ((h - [a, b][class]).powi(2) + (h * t).abs());
        }
    }

    fn reformulate(&mut self, start: Start<f64>, team: &mut Team) -> Result<()> {
        self.means = self.samples.means(team)?;
        self.has_centred_scores = start.constraints.x.is_free();
        if self.has_centred_scores {
            self.unseen = self.samples.constant_features(&self.means, team)?;
        }
        self.shift(start.z, -1.0);
        Ok(())
    }

    fn point(&self, z: &[f64]) -> Vec<f64> {
        let mut point = z.to_vec();
        self.shift(&mut point, 1.0);
        point
    }

    fn scales_without_offsets(&self, _: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        if !self.samples.has_few_rows() || !self.has_centred_scores {
            return Ok(Vec::new());
        }
        let shares = vec![1.0 / self.samples.count; self.samples.table.rows()];
        let (_, mut curvatures) = self.samples.moments(&shares, team)?;
        let of_centres = 2.0 * self.share() * (1.0 - self.share());
        curvatures
            .iter_mut()
            .for_each(|variance| *variance = 2.0 * of_centres * *variance + self.ridge);
        self.samples.suit_few_rows(&mut curvatures);
        curvatures.extend([of_centres; 3]);
        Ok(curvatures.into_iter().map(unit).collect())
    }
}

fn dimensions(encoding: &Encoding, _samples: usize) -> Blocks<usize> {
    [encoding.features + 2, 1].into()
}

impl Problem for Auc {
    type Scalar = f64;
    type Settings = Settings;

    fn kind() -> &'static str {
        "auc"
    }

    fn build(settings: &Settings, setup: &mut Setup) -> Result<Self> {
        check_coefficient("ridge", settings.ridge)?;
        let samples = Samples::load(setup, (Target::TwoClasses, Inference::None), false)?;
        Ok(Self::new(samples, settings.ridge))
    }

    fn dimensions(&self) -> Blocks<usize> {
        dimensions(&self.samples.table.encoding, self.samples.total)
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

    fn columns(&self) -> Vec<&'static str> {
        let held_out = self.samples.held_out.as_ref().map(|_| "test_auc");
        ["objective", "auc"].into_iter().chain(held_out).collect()
    }

    fn measure(&mut self, at: &mut Observation<f64>) -> Result<Vec<f64>> {
        let mut values = vec![self.objective(at.mean, at.team)?];
        for table in std::iter::once(&*self.samples.table).chain(&self.samples.held_out) {
            let figures = Figures::of(
                self.model(at.mean),
                rows(table),
                self.samples.least,
                at.team,
            )?;
            values.push(figures.auc.unwrap_or(f64::NAN));
        }
        Ok(values)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.counter("draws", &mut self.samples.draws);
    }
}

impl BuiltIn for Auc {
    fn into_task(self) -> Box<dyn Task<f64>> {
        Box::new(OnTable::new(self))
    }

    fn footprint(settings: &Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint> {
        check_coefficient("ridge", settings.ridge)?;
        samples::footprint(
            setup,
            (Target::TwoClasses, Inference::None),
            nodes,
            dimensions,
        )
    }
}
