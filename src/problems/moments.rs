//! The features' means and spreads over all nodes, and the curvatures that follow from them.

use super::samples::{Samples, rows};
use crate::error::Result;
use crate::network::Team;

/// In a larger table, the preconditioner could not hold a direction for each row.
const FEW_CELLS: usize = 1 << 20;

impl Samples {
    /// Each feature's mean over all nodes' rows. All nodes call this together.
    pub fn means(&self, team: &mut Team) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.table.features];
        rows(&self.table).for_each(|row| row.add_to(1.0, &mut sums));
        team.sum(&mut sums)?;
        sums.iter_mut().for_each(|sum| *sum /= self.total as f64);
        Ok(sums)
    }

    pub fn has_few_rows(&self) -> bool {
        let (rows, features) = (self.total, self.table.features);
        rows < features && rows * features <= FEW_CELLS
    }

    /// Raises the small ones among the features' `curvatures`, if there are few rows. A long step
    /// on a small feature would fit those rows with a large weight, which the ridge is slow to take
    /// back. With equal steps, the weights stay in the span of the rows.
    pub fn suit_few_rows(&self, curvatures: &mut [f64]) {
        if !self.has_few_rows() {
            return;
        }
        let (mut sorted, rows) = (curvatures.to_vec(), self.total);
        sorted.sort_unstable_by(|a, b| b.total_cmp(a));
        // Unless there are many to choose from, the features that fit the rows may differ widely.
        let least = sorted[if sorted.len() < 2 * rows { rows } else { 0 }];
        curvatures
            .iter_mut()
            .for_each(|curvature| *curvature = curvature.max(least));
    }

    /// The features that have one value in all rows, given their `means`. All nodes call this
    /// together.
    pub fn constant_features(&self, means: &[f64], team: &mut Team) -> Result<Vec<usize>> {
        let (mut sums, table) = (vec![[0.0; 3]; means.len()], &self.table);
        for (&column, value) in table.columns.iter().zip(&table.values) {
            let (gap, [count, gaps, squares]) =
                (value - means[column as usize], &mut sums[column as usize]);
            (*count, *gaps, *squares) = (*count + 1.0, *gaps + gap, *squares + gap * gap);
        }
        // The sums of a feature that some rows lack are not needed, and may be over very few rows.
        let is_partial = |sums: &&mut [f64; 3]| sums[0] < table.rows() as f64;
        sums.iter_mut()
            .filter(is_partial)
            .for_each(|sums| sums.fill(0.0));
        team.sum(sums.as_flattened_mut())?;
        // The gaps of a varying feature cancel. Those of a constant are all the mean's own error.
        let is_constant = |[count, gaps, squares]: [f64; 3]| {
            count == self.total as f64 && count * squares <= 1.001 * gaps * gaps
        };
        Ok((0..means.len())
            .filter(|&feature| is_constant(sums[feature]))
            .collect())
    }

    /// The means and the variances, given this node's rows' `shares`, which sum to 1 over all
    /// nodes. All nodes call this together.
    pub fn moments(&self, shares: &[f64], team: &mut Team) -> Result<(Vec<f64>, Vec<f64>)> {
        let weighed = || self.rows().zip(shares);
        let mut means = vec![0.0; self.table.features];
        weighed().for_each(|(row, &share)| row.add_to(share, &mut means));
        team.sum(&mut means)?;
        let mut squares = vec![0.0; means.len()];
        let mut zeros = vec![shares.iter().sum::<f64>(); means.len()];
        for (row, share) in weighed() {
            for (column, value) in row.entries() {
                squares[column] += share * (value - means[column]).powi(2);
                zeros[column] -= share;
            }
        }
        for ((square, zeros), mean) in squares.iter_mut().zip(zeros).zip(&means) {
            *square += zeros.max(0.0) * mean * mean;
        }
        team.sum(&mut squares)?;
        Ok((means, squares))
    }

    /// The curvature along each of so many `entries`, of which any beyond the features is an
    /// intercept. It is that of centred features, whose means then add one steep direction. The rows
    /// curve by their `shares` of a `total`. All nodes call this together.
    pub fn centred_curvatures(
        &self,
        (shares, total): (&[f64], f64),
        ridge: f64,
        entries: usize,
        team: &mut Team,
    ) -> Result<Vec<f64>> {
        let (mut means, mut variances) = self.moments(shares, team)?;
        (variances.iter_mut()).for_each(|spread| *spread += ridge / total);
        means.resize(entries, 1.0);
        variances.resize(entries, 0.0);
        let varying = means.iter().zip(&variances).filter(|pair| *pair.1 > 0.0);
        let offset = 1.0 + varying.map(|(m, spread)| m * m / spread).sum::<f64>();
        // A constant column must be free to cancel all the others' means.
        let spreads = (means.iter().zip(&variances)).map(|(m, v)| v.max(m * m / offset));
        let mut curvatures: Vec<f64> = spreads.map(|spread| spread * total).collect();
        self.suit_few_rows(&mut curvatures[..self.table.features]);
        Ok(curvatures)
    }
}

/// The unit of an entry that has this `curvature`.
pub(super) fn unit(curvature: f64) -> f64 {
    if curvature > 0.0 {
        curvature.sqrt().recip()
    } else {
        1.0
    }
}
