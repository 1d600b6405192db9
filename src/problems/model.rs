//! The weights of a linear model, and what they make of a row.

use super::loss::Loss;
use super::samples::Row;
use crate::data::{Encoding, Table, Target};

#[derive(Clone, Copy)]
pub(crate) struct Model<'a> {
    /// For each score in turn, a weight for each feature and then any intercept.
    weights: &'a [f64],
    features: usize,
    outputs: usize,
    /// Without one, the score only ranks the rows.
    pub(super) loss: Option<&'static dyn Loss>,
}

/// What a model makes of one row.
pub(crate) struct Prediction {
    /// One for each of many classes, or else one.
    pub scores: Vec<f64>,
    /// Likewise: probabilities, or a number.
    pub expected: Vec<f64>,
    /// The place of the likeliest class.
    pub class: usize,
}

impl<'a> Model<'a> {
    /// The count of weights. They are the first entries of a solution's x.
    pub fn length(encoding: &Encoding) -> usize {
        encoding.outputs() * (encoding.features + usize::from(encoding.has_intercept))
    }

    pub(super) fn new(x: &'a [f64], encoding: &Encoding, loss: Option<&'static dyn Loss>) -> Self {
        Self {
            weights: &x[..Self::length(encoding)],
            features: encoding.features,
            outputs: encoding.outputs(),
            loss,
        }
    }

    pub(super) fn outputs(self) -> usize {
        self.outputs
    }

    pub fn target(self) -> Target {
        self.loss.map_or(Target::TwoClasses, Loss::target)
    }

    /// Those of each score in turn.
    pub(super) fn blocks(self) -> impl Iterator<Item = &'a [f64]> {
        self.weights.chunks(self.weights.len() / self.outputs)
    }

    #[inline]
    pub(super) fn score(self, row: Row, scores: &mut [f64]) {
        for (score, weights) in scores.iter_mut().zip(self.blocks()) {
            *score = row.dot(weights) + weights.get(self.features).unwrap_or(&0.0);
        }
    }

    /// The place of the class that the `scores` favour.
    pub(super) fn class(scores: &[f64]) -> usize {
        match scores {
            [score] => usize::from(*score > 0.0),
            _ => (0..scores.len()).fold(
                0,
                |best, at| if scores[at] > scores[best] { at } else { best },
            ),
        }
    }

    pub fn predict(self, table: &Table, row: usize) -> Prediction {
        let mut scores = vec![0.0; self.outputs];
        self.score(Row::of(table, row), &mut scores);
        let mut expected = scores.clone();
        self.loss
            .iter()
            .for_each(|loss| loss.predict(&mut expected));
        Prediction {
            class: Self::class(&scores),
            scores,
            expected,
        }
    }
}
