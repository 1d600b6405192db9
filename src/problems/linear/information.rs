//! The objective's curvature at a fit, in the directions that the data determine.

use nalgebra::{DMatrix, DVector};

use super::Linear;
use crate::error::Result;
use crate::network::Team;
use crate::problems::on_table::OnRows;
use crate::problems::samples::{Row, rows};

/// Features of unit size that are nearer than this to a combination of others are collinear.
const COLLINEAR: f64 = 1e-11;
/// The rows' mean curvature below which a direction may separate them, and below which it must.
const FLAT: f64 = 1e-3;
const VANISHED: f64 = 1e-14;

/// A direction has a number for each feature and the intercept, for each score but a reference
/// class's. Its features are taken less their `shifts`.
pub(super) struct Information {
    pub shifts: Vec<f64>,
    /// The directions of one score that change no row's score.
    pub unseen: DMatrix<f64>,
    /// Those that change the scores by 1 on average, and along which the curvature is diagonal.
    pub directions: DMatrix<f64>,
    pub curvatures: Vec<f64>,
    pub slopes: Vec<f64>,
    /// Whether the loss falls for ever along each.
    pub separate: Vec<bool>,
}

/// One node's rows, as the sums need them.
struct Terms<'a> {
    problem: &'a Linear,
    x: &'a [f64],
    weight: f64,
    shifts: Vec<f64>,
    /// The first score with weights of its own, and the count of those.
    first: usize,
    scores: usize,
}

impl Terms<'_> {
    /// Shows `visit` each row's non-zero features, and the derivatives of its weighted loss by the
    /// scores that have weights: the first ones, and the matrix of the second.
    fn each(&self, mut visit: impl FnMut(&[(usize, f64)], &[f64], &DMatrix<f64>)) {
        let (model, outputs) = (self.problem.model(self.x), self.first + self.scores);
        let shifted = Vec::from_iter((0..self.shifts.len()).filter(|&at| self.shifts[at] != 0.0));
        let (mut scores, mut whole) = (vec![0.0; outputs], DMatrix::zeros(outputs, outputs));
        let (mut entries, mut dense) = (Vec::new(), vec![0.0; self.shifts.len()]);
        let mut curvature = DMatrix::zeros(self.scores, self.scores);
        for row in rows(self.problem.table()) {
            self.centre(row, &shifted, &mut dense, &mut entries);
            model.score(row, &mut scores);
            self.problem.loss.curvature(&scores, whole.as_mut_slice());
            curvature.copy_from(&whole.view((self.first, self.first), curvature.shape()));
            curvature *= self.weight;
            self.problem.loss.differentiate(&mut scores, row.label);
            scores.iter_mut().for_each(|slope| *slope *= self.weight);
            visit(&entries, &scores[self.first..], &curvature);
        }
    }

    fn centre(&self, row: Row, shifted: &[usize], dense: &mut [f64], out: &mut Vec<(usize, f64)>) {
        out.clear();
        for (feature, value) in row.entries() {
            match self.shifts[feature] {
                0.0 => out.push((feature, value)),
                _ => dense[feature] = value,
            }
        }
        let centred = |&at: &usize| (at, std::mem::take(&mut dense[at]) - self.shifts[at]);
        out.extend(shifted.iter().map(centred));
        out.push((self.shifts.len(), 1.0));
    }

    /// Over all nodes: the features' mean products, the gradient and the Hessian.
    fn sums(&self, team: &mut Team) -> Result<(DMatrix<f64>, DVector<f64>, DMatrix<f64>)> {
        let (width, size) = (self.shifts.len() + 1, self.scores * (self.shifts.len() + 1));
        let (mut gram, mut hessian) = (DMatrix::zeros(width, width), DMatrix::zeros(size, size));
        let mut gradient = DVector::zeros(size);
        self.each(|entries, slopes, curvature| {
            for &(j, right) in entries {
                add(
                    entries,
                    self.weight * right,
                    &mut gram.as_mut_slice()[j * width..],
                );
                for (b, slope) in slopes.iter().enumerate() {
                    gradient[b * width + j] += slope * right;
                    let column = &mut hessian.as_mut_slice()[(b * width + j) * size..];
                    for a in 0..self.scores {
                        add(entries, curvature[(a, b)] * right, &mut column[a * width..]);
                    }
                }
            }
        });
        for sums in [
            gram.as_mut_slice(),
            gradient.as_mut_slice(),
            hessian.as_mut_slice(),
        ] {
            team.sum(sums)?;
        }
        Ok((gram, gradient, hessian))
    }

    /// How far a step of 1 along each of the `directions` moves the scores of the rows that curve
    /// along it, times its curvature.
    fn reaches(&self, directions: &[DVector<f64>], team: &mut Team) -> Result<Vec<f64>> {
        let (mut reaches, width) = (vec![0.0; directions.len()], self.shifts.len() + 1);
        if !directions.is_empty() {
            self.each(|entries, _, curvature| {
                for (reach, direction) in reaches.iter_mut().zip(directions) {
                    let change = DVector::from_fn(self.scores, |score, _| {
                        let term =
                            |(at, value): &(usize, f64)| value * direction[score * width + at];
                        entries.iter().map(term).sum::<f64>()
                    });
                    *reach += change.dot(&(curvature * &change)) * change.amax();
                }
            });
            team.sum(&mut reaches)?;
        }
        Ok(reaches)
    }
}

fn add(entries: &[(usize, f64)], factor: f64, out: &mut [f64]) {
    (entries.iter()).for_each(|&(at, value)| out[at] += factor * value);
}

/// The directions in which the `gram` matrix is 1, and those in which it vanishes.
fn whiten(gram: &DMatrix<f64>) -> [DMatrix<f64>; 2] {
    let scales = gram
        .diagonal()
        .map(|it| if it > 0.0 { it.sqrt().recip() } else { 1.0 });
    let scales = DMatrix::from_diagonal(&scales);
    let eigen = (&scales * gram * &scales).symmetric_eigen();
    let (seen, unseen): (Vec<_>, Vec<_>) =
        (0..gram.nrows()).partition(|&at| eigen.eigenvalues[at] > COLLINEAR);
    let mut vectors = scales * eigen.eigenvectors;
    for &at in &seen {
        vectors
            .column_mut(at)
            .unscale_mut(eigen.eigenvalues[at].sqrt());
    }
    [seen, unseen].map(|columns| vectors.select_columns(&columns))
}

impl Information {
    /// At `x`, where each of this node's rows has this `weight`. It is `None` if a sum overflows. All
    /// nodes call this together.
    pub fn at(problem: &Linear, x: &[f64], weight: f64, team: &mut Team) -> Result<Option<Self>> {
        let shares = vec![1.0 / problem.samples.count; problem.table().rows()];
        let (means, variances) = problem.samples.moments(&shares, team)?;
        // A large offset would swamp a feature's products, and a sparse feature has none.
        let shift = |(mean, variance): (&f64, f64)| match (mean * mean, variance) {
            (square, _) if variance <= 1e-24 * square => 0.0,
            (square, _) => f64::from(square > variance) * mean,
        };
        let outputs = problem.table().encoding.outputs();
        let terms = Terms {
            problem,
            x,
            weight,
            shifts: means.iter().zip(variances).map(shift).collect(),
            first: usize::from(outputs > 1),
            scores: (outputs - 1).max(1),
        };
        let (gram, gradient, hessian) = terms.sums(team)?;
        if !gram.iter().chain(&hessian).all(|it| it.is_finite()) {
            return Ok(None);
        }
        let [seen, unseen] = whiten(&gram);
        let seen = DMatrix::identity(terms.scores, terms.scores).kronecker(&seen);
        let eigen = (seen.transpose() * hessian * &seen).symmetric_eigen();
        let directions = seen * eigen.eigenvectors;
        let curvatures = Vec::from_iter(eigen.eigenvalues.iter().map(|it| it.max(VANISHED)));
        let slopes = Vec::from((directions.transpose() * gradient).data);
        let flat = Vec::from_iter((0..slopes.len()).filter(|&at| curvatures[at] < FLAT));
        let candidates = Vec::from_iter(flat.iter().map(|&at| directions.column(at).into_owned()));
        let mut separate = vec![false; slopes.len()];
        for (at, reach) in flat.into_iter().zip(terms.reaches(&candidates, team)?) {
            // At an optimum, Newton's step is nil. On separated rows it moves the scores by about 1,
            // however far the fit has gone.
            let step = slopes[at].abs() / curvatures[at] * reach / curvatures[at];
            separate[at] = curvatures[at] == VANISHED || step > 0.1;
        }
        Ok(Some(Self {
            shifts: terms.shifts,
            unseen,
            directions,
            curvatures,
            slopes,
            separate,
        }))
    }
}
