//! Distributionally robust logistic regression.

mod compact;
mod separation;

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use super::evaluation::Figures;
use super::loss::{self, logistic};
use super::model::Model;
use super::on_table::{OnRows, OnTable};
use super::samples::{self, Row, Samples, Selection, check_coefficient, rows};
use super::task::players;
use super::{BuiltIn, Footprint, OWN, Observation, Problem, Setup, Start, Task};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::constraints::{Constraints, Kind, Set};
use crate::data::{Encoding, Inference, Target};
use crate::error::{Error, Result};
use crate::io::tensor::Tensor;
use crate::network::Team;
use crate::operator::State;

/// The steepest downward curvature of 10x²/(1 + 10x²), reached at x² = 1/10.
const PENALTY_CURVATURE: f64 = 5.0;

/// `problem.kind = "dro-logistic"`: a linear classifier x against an adversary y that reweighs
/// the n samples.
///
/// With y in file order, f = Σ y_i log(1 + exp(−b_i xᵀa_i)) − (mu·n/2)‖y − 1/n‖² +
/// (ridge/2)‖x‖² + nonconvex · Σ 10x_j²/(1 + 10x_j²). An intercept is a last entry of x, which
/// is added to each xᵀa_i and has no penalty.
pub struct DroLogistic {
    samples: Samples,
    settings: Settings,
    weak_convexity: Option<f64>,
    is_on_simplex: bool,
    /// The dimensions of the compact form, once the problem is reformulated.
    compact: Option<Blocks<usize>>,
    /// λ less that form's last entry.
    level_offset: f64,
}

/// The `[problem]` table of [`DroLogistic`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    ridge: f64,
    mu: f64,
    nonconvex: f64,
    intercept: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ridge: 0.01,
            mu: 1.0,
            nonconvex: 0.0,
            intercept: false,
        }
    }
}

impl Settings {
    fn check(self, setup: &Setup) -> Result<()> {
        let is_compact = self.has_compact_form(setup.constraints) && setup.has_automatic_steps;
        if setup.data.min_count.is_some() && !is_compact {
            return Err(Error::input(
                "data.min_count keeps each row's weight on its node, which needs problem.mu above \
                 0, y on a simplex, and the default solver with its automatic steps; set those",
            ));
        }
        check_coefficient("ridge", self.ridge)?;
        check_coefficient("mu", self.mu)?;
        check_coefficient("nonconvex", self.nonconvex)
    }

    fn has_compact_form(self, constraints: &Constraints) -> bool {
        self.mu > 0.0 && constraints.y.kind == Kind::Simplex
    }

    /// Unknown if y may be negative, which turns a sample's loss upside down.
    fn weak_convexity(self, constraints: &Constraints) -> Option<f64> {
        let y_is_positive = constraints.y.kind == Kind::Simplex || constraints.y.limits().0 >= 0.0;
        y_is_positive.then_some((PENALTY_CURVATURE * self.nonconvex - self.ridge).max(0.0))
    }
}

impl DroLogistic {
    /// The length of x.
    fn entries(&self) -> usize {
        self.samples.table.features + usize::from(self.settings.intercept)
    }

    /// n.
    fn count(&self) -> f64 {
        self.samples.count
    }

    /// The rows of lost nodes still have entries in y, which stand for a loss of zero.
    fn lost_rows(&self) -> f64 {
        self.samples.total as f64 - self.count()
    }

    fn margin(&self, row: Row, x: &[f64]) -> f64 {
        row.label * (row.dot(x) + x.get(self.samples.table.features).unwrap_or(&0.0))
    }

    fn add_margin_slope(&self, row: Row, factor: f64, for_x: &mut [f64]) {
        row.add_to(factor * row.label, for_x);
        if let Some(for_intercept) = for_x.get_mut(self.samples.table.features) {
            *for_intercept += factor * row.label;
        }
    }

    fn penalty(&self, x: &[f64]) -> f64 {
        let (ridge, nonconvex) = (self.settings.ridge, self.settings.nonconvex);
        let term = |x: &f64| (0.5 * ridge + nonconvex * 10.0 / (1.0 + 10.0 * x * x)) * x * x;
        x[..self.samples.table.features].iter().map(term).sum()
    }

    fn penalty_slope(&self, x: &[f64], for_x: &mut [f64]) {
        let (ridge, nonconvex) = (self.settings.ridge, self.settings.nonconvex);
        let (for_weights, for_intercept) = for_x.split_at_mut(self.samples.table.features);
        for (g, x) in for_weights.iter_mut().zip(x) {
            *g = ridge * x + nonconvex * 20.0 * x / (1.0 + 10.0 * x * x).powi(2);
        }
        for_intercept.fill(0.0);
    }

    fn objective(&self, z: &[f64], team: &mut Team) -> Result<f64> {
        let ((x, y), count) = (z.split_at(self.entries()), self.count());
        let losses = self
            .samples
            .rows()
            .map(|row| y[row.position] * logistic(self.margin(row, x)).0);
        let mut loss = [losses.sum::<f64>()];
        team.sum(&mut loss)?;
        let spread: f64 = y.iter().map(|y| (y - 1.0 / count).powi(2)).sum();
        let spread = spread - f64::from(self.is_on_simplex) * self.lost_rows() / (count * count);
        Ok(loss[0] - 0.5 * self.settings.mu * count * spread + self.penalty(x))
    }
}

impl OnRows for DroLogistic {
    fn samples(&mut self) -> &mut Samples {
        &mut self.samples
    }

    fn model_of<'a>(_: &Settings, x: &'a [f64], encoding: &Encoding) -> Model<'a> {
        Model::new(x, encoding, Some(loss::Kind::Logistic.loss()))
    }

    fn model<'a>(&self, x: &'a [f64]) -> Model<'a> {
        Self::model_of(&self.settings, x, &self.samples.table.encoding)
    }

    fn on_other(&self, samples: Samples) -> Self {
        Self {
            samples,
            compact: None,
            ..*self
        }
    }

    fn evaluate(&self, selection: Selection, z: &[f64], out: &mut [f64]) {
        if self.compact.is_some() {
            return self.compact_operator(selection, z, out);
        }
        let (x, y) = z.split_at(self.entries());
        let (for_x, for_y) = out.split_at_mut(x.len());
        self.penalty_slope(x, for_x);
        let count = self.count();
        for (g, y) in for_y.iter_mut().zip(y) {
            *g = self.settings.mu * (count * y - 1.0);
        }
        // With this added to every living row's loss, the adversary gives lost rows no weight.
        let bonus = self.settings.mu * f64::from(self.is_on_simplex && self.lost_rows() > 0.0);
        self.samples.each(selection, |row, weight| {
            let (loss, slope) = logistic(self.margin(row, x));
            self.add_margin_slope(row, weight * y[row.position] * slope, for_x);
            for_y[row.position] -= weight * (loss + bonus);
        });
    }

    fn add_curvatures(&self, direction: &[f64], by_row: &mut [f64]) {
        let (x, rest) = direction.split_at(self.entries());
        for (curvature, row) in by_row.iter_mut().zip(self.samples.rows()) {
            let loss = 0.5 * self.margin(row, x);
            *curvature += loss * loss / self.count();
            *curvature += match self.compact {
                Some(_) => (loss + rest[0]).powi(2) / (self.settings.mu * self.count()),
                None => (loss * rest[row.position]).abs(),
            };
        }
    }

    fn reformulate(&mut self, start: Start<f64>, team: &mut Team) -> Result<()> {
        let (z, sets) = (start.z, start.constraints);
        if !self.settings.has_compact_form(sets) {
            return Ok(());
        }
        let entries = self.entries();
        self.level_offset = if start.revision == 0 { LN_2 } else { 0.0 };
        z[entries] = self.best_level(&z[..entries], team)? - self.level_offset;
        (*z, sets.y) = (Buffer::copy_of(&z[..=entries]), Set::default());
        // λ shares a preconditioner with x, unless it must be kept out of x's set.
        let x = entries + usize::from(sets.x.is_free());
        self.compact = Some([x, z.len() - x].into());
        Ok(())
    }

    fn point(&self, z: &[f64]) -> Vec<f64> {
        z[..self.compact.map_or(z.len(), |_| self.entries())].to_vec()
    }

    fn refutation(&self, at: &mut Observation<f64>) -> Result<Option<String>> {
        self.separation(at)
    }

    fn solution(&self, mean: &[f64], team: &mut Team) -> Result<Vec<Tensor>> {
        let mut z = self.point(mean);
        if self.samples.least.is_some() {
            let own = self.own_weights(&z, team)?;
            let own = Tensor::new(format!("{OWN}y"), &[own.len()], &own);
            return Ok(players(&z, z.len()).into_iter().chain([own]).collect());
        }
        if self.compact.is_some() {
            z.extend(self.best_weights(&z, team)?);
        }
        Ok(players(&z, self.entries()))
    }

    fn scales_without_offsets(&self, z: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        self.compact
            .map_or(Ok(Vec::new()), |_| self.centred_scales(z, team))
    }
}

impl Problem for DroLogistic {
    type Scalar = f64;
    type Settings = Settings;

    fn kind() -> &'static str {
        "dro-logistic"
    }

    fn defaults() -> &'static str {
        "constraints.y = { kind = 'simplex' }"
    }

    fn build(settings: &Settings, setup: &mut Setup) -> Result<Self> {
        settings.check(setup)?;
        let samples = Samples::load(
            setup,
            (Target::TwoClasses, Inference::None),
            settings.intercept,
        )?;
        let problem = Self {
            samples,
            settings: *settings,
            weak_convexity: settings.weak_convexity(setup.constraints),
            is_on_simplex: setup.constraints.y.kind == Kind::Simplex,
            compact: None,
            level_offset: 0.0,
        };
        problem.warn_of_one_sided_features(setup)?;
        Ok(problem)
    }

    fn dimensions(&self) -> Blocks<usize> {
        self.compact.unwrap_or(Blocks {
            x: self.entries(),
            y: self.samples.total,
        })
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

    fn weak_convexity(&self) -> Option<f64> {
        self.weak_convexity
    }

    fn start(&mut self, z: &mut [f64]) {
        let y = &mut z[self.entries()..];
        y.fill(1.0 / y.len() as f64);
    }

    fn columns(&self) -> Vec<&'static str> {
        let held_out = self.samples.held_out.as_ref();
        let names = held_out.into_iter().flat_map(|_| ["test_loss", "test_auc"]);
        std::iter::once("objective").chain(names).collect()
    }

    fn measure(&mut self, at: &mut Observation<f64>) -> Result<Vec<f64>> {
        let mut values = vec![match self.compact {
            Some(_) => self.compact_objective(at.mean, at.team)?,
            None => self.objective(at.mean, at.team)?,
        }];
        if let Some(table) = &self.samples.held_out {
            let test = Figures::of(
                self.model(at.mean),
                rows(table),
                self.samples.least,
                at.team,
            )?;
            values.extend([test.loss, test.auc].map(|it| it.unwrap_or(f64::NAN)));
        }
        Ok(values)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.counter("draws", &mut self.samples.draws);
    }
}

impl BuiltIn for DroLogistic {
    fn into_task(self) -> Box<dyn Task<f64>> {
        Box::new(OnTable::new(self))
    }

    fn footprint(settings: &Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint> {
        settings.check(setup)?;
        let dimensions =
            |it: &Encoding, y| [it.features + usize::from(settings.intercept), y].into();
        let footprint = samples::footprint(
            setup,
            (Target::TwoClasses, Inference::None),
            nodes,
            dimensions,
        )?;
        let is_compact = settings.has_compact_form(setup.constraints);
        Ok(Footprint {
            reformulated_entries: is_compact.then_some(footprint.dimensions.x + 1),
            weak_convexity: settings.weak_convexity(setup.constraints),
            ..footprint
        })
    }
}
