//! −log of the softmax of the scores at the label's class.

use super::{Loss, RULED_OUT, faded};
use crate::data::Target;

pub(super) struct Multinomial;

fn largest(scores: &[f64]) -> f64 {
    scores.iter().copied().fold(f64::MIN, f64::max)
}

/// The sum of all but one of the `values`. Beside a probability near 1, it keeps its digits.
fn sum_without(values: impl Iterator<Item = f64>, place: usize) -> f64 {
    let others = values.enumerate().filter(|(other, _)| *other != place);
    others.map(|(_, value)| value).sum()
}

impl Loss for Multinomial {
    fn target(&self) -> Target {
        Target::Classes
    }

    fn value(&self, scores: &[f64], label: f64) -> f64 {
        let top = largest(scores);
        let place = scores.iter().position(|&it| it == top).unwrap_or(0);
        let rest = sum_without(scores.iter().map(|it| (it - top).exp()), place);
        rest.ln_1p() + (top - scores[label as usize])
    }

    fn differentiate(&self, scores: &mut [f64], label: f64) {
        self.predict(scores);
        scores[label as usize] = -sum_without(scores.iter().copied(), label as usize);
    }

    fn fade(&self, slopes: &mut [f64], label: f64) {
        slopes.iter_mut().for_each(|slope| *slope = faded(*slope));
        slopes[label as usize] = -sum_without(slopes.iter().copied(), label as usize);
    }

    fn rule_out(&self, scores: &mut [f64], label: f64) {
        let least = scores[label as usize] + RULED_OUT;
        let hopeless = scores.iter_mut().filter(|score| **score < least);
        hopeless.for_each(|score| *score = f64::NEG_INFINITY);
    }

    fn curvature(&self, scores: &[f64], out: &mut [f64]) {
        let mut chances = scores.to_vec();
        self.predict(&mut chances);
        for (class, row) in out.chunks_mut(scores.len()).enumerate() {
            let own = chances[class];
            (row.iter_mut().zip(&chances)).for_each(|(entry, other)| *entry = -own * other);
            row[class] = own * sum_without(chances.iter().copied(), class);
        }
    }

    fn predict(&self, scores: &mut [f64]) {
        let top = largest(scores);
        scores.iter_mut().for_each(|it| *it = (*it - top).exp());
        let total: f64 = scores.iter().sum();
        scores.iter_mut().for_each(|it| *it /= total);
    }
}
