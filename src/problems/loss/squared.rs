//! ½ (score − label)².

use super::Loss;
use crate::data::Target;

pub(super) struct Squared;

impl Loss for Squared {
    fn target(&self) -> Target {
        Target::Numbers
    }

    fn value(&self, scores: &[f64], label: f64) -> f64 {
        0.5 * (scores[0] - label).powi(2)
    }

    fn differentiate(&self, scores: &mut [f64], label: f64) {
        scores[0] -= label;
    }

    fn curvature(&self, _: &[f64], out: &mut [f64]) {
        out[0] = 1.0;
    }

    fn predict(&self, _: &mut [f64]) {}
}
