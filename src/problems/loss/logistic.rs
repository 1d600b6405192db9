//! log(1 + exp(−label · score)), for a label of ±1.

use super::{Loss, RULED_OUT, faded};
use crate::data::Target;

pub(super) struct Logistic;

/// log(1 + exp(−margin)) and its derivative, without overflow.
#[inline]
pub(in crate::problems) fn logistic(margin: f64) -> (f64, f64) {
    let small = (-margin.abs()).exp();
    let slope = if margin > 0.0 { small } else { 1.0 } / (1.0 + small);
    (small.ln_1p() + (-margin).max(0.0), -slope)
}

impl Loss for Logistic {
    fn target(&self) -> Target {
        Target::TwoClasses
    }

    fn value(&self, scores: &[f64], label: f64) -> f64 {
        logistic(label * scores[0]).0
    }

    fn differentiate(&self, scores: &mut [f64], label: f64) {
        scores[0] = label * logistic(label * scores[0]).1;
    }

    fn fade(&self, slopes: &mut [f64], label: f64) {
        slopes[0] = -label * faded(-label * slopes[0]);
    }

    fn rule_out(&self, scores: &mut [f64], label: f64) {
        if -label * scores[0] < RULED_OUT {
            scores[0] = label * f64::INFINITY;
        }
    }

    fn curvature(&self, scores: &[f64], out: &mut [f64]) {
        let rarer = -logistic(scores[0].abs()).1;
        out[0] = rarer * (1.0 - rarer);
    }

    fn predict(&self, scores: &mut [f64]) {
        scores[0] = 1.0 / (1.0 + (-scores[0]).exp());
    }
}
