//! The objective's curvature at the optimum beside a fit, in the directions that the data determine.

use super::Linear;
use super::basis::Basis;
use super::contrasts::Levels;
use super::products::{Orthogonal, Products, Sparse, sparse_dot};
use crate::data::Target;
use crate::error::Result;
use crate::network::Team;
use crate::problems::on_table::OnRows;
use crate::problems::samples::rows;

/// No row is left to determine a column if less than this share of its curvature is its own.
const VANISHED: f64 = 1e-10;
/// Newton's method starts only where it would gain less than the first in the log-likelihood. It ends
/// below the second, which is less than one row gives that is yet to be ruled out.
const GAINS: [f64; 2] = [1.0, 1e-8];
/// Each takes a separated row one unit of log-odds further.
const MOST_STEPS: usize = 30;

/// Why the data do not determine a coefficient.
#[derive(Clone, Copy)]
pub(super) enum Undetermined {
    Collinear,
    Separation,
}

/// Its vectors have the basis's columns for each class with weights of its own.
pub(super) struct Information {
    basis: Basis,
    products: Orthogonal,
    curvature: Orthogonal,
    /// From the fit to the optimum, if that is near.
    way: Option<Vec<f64>>,
    /// Twice what the last of Newton's steps has taken off the rows' summed loss.
    pub gain: f64,
}

/// One node's rows, as the sums need them.
struct Terms<'a> {
    problem: &'a Linear,
    basis: &'a Basis,
    x: &'a [f64],
    weight: f64,
    /// The scores with weights of their own.
    classes: &'a [usize],
}

impl Terms<'_> {
    /// The gradient and the Hessian over all nodes, when the fit has gone this `way`.
    fn sums(&self, way: &[f64], team: &mut Team) -> Result<(Vec<f64>, Products)> {
        let (model, loss, width) = (
            self.problem.model(self.x),
            self.problem.loss,
            self.basis.width(),
        );
        let (mut gradient, mut hessian) = (vec![0.0; way.len()], Products::zeros(way.len()));
        let (mut scores, mut curvature) = (
            vec![0.0; model.outputs()],
            vec![0.0; model.outputs().pow(2)],
        );
        let mut scratch = Default::default();
        for row in rows(self.problem.table()) {
            let entries = self.basis.entries(row, &mut scratch);
            model.score(row, &mut scores);
            for (&class, way) in self.classes.iter().zip(way.chunks(width)) {
                scores[class] += sparse_dot(way, entries);
            }
            loss.rule_out(&mut scores, row.label);
            loss.curvature(&scores, &mut curvature);
            loss.differentiate(&mut scores, row.label);
            for (right, &class) in self.classes.iter().enumerate() {
                let (own, slope) = (&mut gradient[right * width..], self.weight * scores[class]);
                entries
                    .iter()
                    .for_each(|&(at, value)| own[at] += slope * value);
                for (left, other) in self.classes[..=right].iter().enumerate() {
                    let factor = self.weight * curvature[class * scores.len() + other];
                    hessian.add([left * width, right * width], factor, entries);
                }
            }
        }
        team.sum(&mut gradient)?;
        team.sum(&mut hessian.entries)?;
        Ok((gradient, hessian))
    }
}

impl Information {
    /// Beside `x`, where each of this node's rows has this `weight`. It is `None` if the columns defy
    /// the arithmetic. All nodes call this together.
    ///
    /// On separated rows Newton's method never comes to rest, until they are ruled out. What only
    /// those rows have determined is then left without curvature.
    pub fn at(
        problem: &Linear,
        levels: &Levels,
        x: &[f64],
        weight: f64,
        team: &mut Team,
    ) -> Result<Option<Self>> {
        let Some((basis, products)) = Basis::of(problem.table(), &levels.skipped(), weight, team)?
        else {
            return Ok(None);
        };
        let terms = Terms {
            problem,
            basis: &basis,
            x,
            weight,
            classes: levels.own_classes(),
        };
        let (mut way, mut steps) = (vec![0.0; terms.classes.len() * basis.width()], 0);
        let (curvature, gain, is_there) = loop {
            let (gradient, hessian) = terms.sums(&way, team)?;
            let curvature = hessian.orthogonalise(VANISHED, |at| basis.has(at % basis.width()));
            let gain = curvature.descend(&mut way, &gradient) * problem.samples.count;
            let is_there = gain < GAINS[1] || problem.loss.target() == Target::Numbers;
            steps += 1;
            if is_there || gain > GAINS[0] || steps == MOST_STEPS {
                break (curvature, gain, is_there);
            }
        };
        Ok(Some(Self {
            basis,
            products,
            curvature,
            way: is_there.then_some(way),
            gain,
        }))
    }

    /// The count of coefficients that the data determine.
    pub fn rank(&self) -> usize {
        self.curvature.strong().count()
    }

    /// For the `given` contrast of the class at this `place` among those with weights: its variance
    /// for one row and a dispersion of 1, and how far it is from the optimum.
    pub fn judge(&self, given: &Sparse, place: usize) -> Result<[f64; 2], Undetermined> {
        let mut own = Vec::new();
        self.basis.convert(given, &mut own);
        if !self
            .basis
            .determines(given, self.products.inverse_form(&own))
        {
            return Err(Undetermined::Collinear);
        }
        own.iter_mut()
            .for_each(|(at, _)| *at += place * self.basis.width());
        let variance = self.curvature.inverse_form(&own);
        let mut unbounded = self.curvature.weak();
        if unbounded.any(|it| sparse_dot(&it.weights, &own).powi(2) > 1e-12 * variance * it.square)
        {
            return Err(Undetermined::Separation);
        }
        let distance = self.way.as_ref().map(|way| sparse_dot(way, &own).abs());
        Ok([variance, distance.unwrap_or(f64::INFINITY)])
    }
}
