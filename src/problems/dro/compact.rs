//! The form in which no node holds another's sample weights.
//!
//! With a multiplier λ for Σ y = 1, the best y_i is max(0, 1/n + (l_i − λ)/(mu·n)) for the loss
//! l_i. What remains is to minimise a convex function of x and λ. Here z = [x; λ].

use super::DroLogistic;
use crate::error::Result;
use crate::network::Team;
use crate::problems::loss::logistic;
use crate::problems::moments::unit;
use crate::problems::samples::{Selection, rows};

impl DroLogistic {
    /// x and λ.
    fn unpack<'a>(&self, z: &'a [f64]) -> (&'a [f64], f64) {
        (&z[..self.entries()], z[self.entries()] + self.level_offset)
    }

    /// The best y_i for a loss that exceeds λ by `excess`.
    fn best_weight(&self, excess: f64) -> f64 {
        (1.0 + self.gain(excess)) / self.count()
    }

    /// n y_i − 1 for that y_i.
    fn gain(&self, excess: f64) -> f64 {
        // Unlike `max`, this keeps a NaN.
        (excess / self.settings.mu).clamp(-1.0, f64::INFINITY)
    }

    fn losses(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        rows(&self.samples.table).map(move |row| logistic(self.margin(row, x)).0)
    }

    pub(super) fn compact_operator(&self, selection: Selection, z: &[f64], out: &mut [f64]) {
        let (x, level) = self.unpack(z);
        let (for_x, for_level) = out.split_at_mut(x.len());
        self.penalty_slope(x, for_x);
        // Each row brings its own part of 1 − Σ y, so that tiny losses are not lost beside the 1.
        for_level[0] = 0.0;
        let each = 1.0 / self.count();
        self.samples.each(selection, |row, weight| {
            let (loss, slope) = logistic(self.margin(row, x));
            let (gain, weight) = (self.gain(loss - level), weight * each);
            self.add_margin_slope(row, weight * (1.0 + gain) * slope, for_x);
            for_level[0] -= weight * gain;
        });
    }

    /// The function that is minimised. It is never below the game's value.
    pub(super) fn compact_objective(&self, z: &[f64], team: &mut Team) -> Result<f64> {
        let ((x, level), count) = (self.unpack(z), self.count());
        let terms = self.losses(x).map(|loss| {
            let y = self.best_weight(loss - level);
            y * (loss - level) - 0.5 * self.settings.mu * count * (y - 1.0 / count).powi(2)
        });
        let mut total = [terms.sum::<f64>()];
        team.sum(&mut total)?;
        Ok(level + total[0] + self.penalty(x))
    }

    /// The λ at which the weights sum to 1. Newton's method reaches it from below, as each
    /// pass only drops samples. All nodes call this together.
    pub(super) fn best_level(&self, x: &[f64], team: &mut Team) -> Result<f64> {
        let (losses, mu): (Vec<f64>, _) = (self.losses(x).collect(), self.settings.mu);
        let (mut level, mut kept) = (f64::NEG_INFINITY, f64::INFINITY);
        loop {
            let weighed = losses.iter().filter(|&&loss| loss - level > -mu);
            let mut sums = [weighed.clone().sum::<f64>(), weighed.count() as f64];
            team.sum(&mut sums)?;
            let [total, count] = sums;
            if count >= kept || count == 0.0 {
                return Ok(level);
            }
            (level, kept) = ((total - mu * (self.count() - count)) / count, count);
        }
    }

    /// This node's part of the y that best answers `x`. All nodes call this together.
    pub(super) fn own_weights(&self, x: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        let level = self.best_level(x, team)?;
        Ok(self
            .losses(x)
            .map(|loss| self.best_weight(loss - level))
            .collect())
    }

    /// All of that y. All nodes call this together.
    pub(super) fn best_weights(&self, x: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        let mut y = vec![0.0; self.samples.total];
        for (row, weight) in self.samples.rows().zip(self.own_weights(x, team)?) {
            y[row.position] = weight;
        }
        team.sum(&mut y)?;
        Ok(y)
    }

    /// How much each row's term curves with its margin, at `z`.
    fn curvatures(&self, z: &[f64]) -> Vec<f64> {
        let (x, level) = self.unpack(z);
        let curvature = |row| {
            let (loss, slope) = logistic(self.margin(row, x));
            let y = self.best_weight(loss - level);
            let by_weight = f64::from(y > 0.0) / (self.settings.mu * self.count());
            by_weight * slope * slope - y * slope * (1.0 + slope)
        };
        rows(&self.samples.table).map(curvature).collect()
    }

    /// One over the root of each entry's curvature at `z`, for centred features. All nodes call
    /// this together.
    pub(super) fn centred_scales(&self, z: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        let mut shares = self.curvatures(z);
        let mut total = [shares.iter().sum::<f64>()];
        team.sum(&mut total)?;
        let [total] = total;
        if !total.is_normal() {
            return Ok(Vec::new());
        }
        shares.iter_mut().for_each(|share| *share /= total);
        let (ridge, entries) = (self.settings.ridge, self.entries());
        let mut curvatures =
            (self.samples).centred_curvatures((&shares, total), ridge, entries, team)?;
        curvatures.push(1.0 / self.settings.mu);
        Ok(curvatures.into_iter().map(unit).collect())
    }
}
