//! The losses of a linear model. A new one is a file here, and a line in [`Kind`].

mod logistic;
mod multinomial;
mod squared;

use serde::{Deserialize, Serialize};

pub(super) use logistic::logistic;

use crate::data::Target;

/// A probability of 10⁻⁷.
const RULED_OUT: f64 = -16.0;

/// A convex function of a row's scores. There is a score for each of many classes, or else one.
pub(super) trait Loss: Sync {
    fn target(&self) -> Target;

    fn value(&self, scores: &[f64], label: f64) -> f64;

    /// Replaces the `scores` by the loss's derivatives.
    fn differentiate(&self, scores: &mut [f64], label: f64);

    /// Makes the derivatives vanish for a wrong class that is all but ruled out. Weights that separate
    /// some rows from a class then stop growing, and the others can converge.
    fn fade(&self, _slopes: &mut [f64], _label: f64) {}

    /// Makes it certain that the row is not of a wrong class whose log-odds are below [`RULED_OUT`].
    fn rule_out(&self, _scores: &mut [f64], _label: f64) {}

    /// Overwrites `out` with the square matrix of second derivatives.
    fn curvature(&self, scores: &[f64], out: &mut [f64]);

    /// Replaces the `scores` by what they predict: probabilities, or a number.
    fn predict(&self, scores: &mut [f64]);
}

/// A probability that is 0 below 10⁻⁹, and the same to that much above.
fn faded(chance: f64) -> f64 {
    const LEAST: f64 = 1e-9;
    match chance <= LEAST {
        true => 0.0,
        false => chance - LEAST * LEAST / chance,
    }
}

/// `problem.loss`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Logistic,
    Squared,
    Multinomial,
}

impl Kind {
    pub fn loss(self) -> &'static dyn Loss {
        match self {
            Self::Logistic => &logistic::Logistic,
            Self::Squared => &squared::Squared,
            Self::Multinomial => &multinomial::Multinomial,
        }
    }
}
