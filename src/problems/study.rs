//! What a run on a table reports beside its solution.

use super::model::Model;
use crate::data::{Encoding, Target};

/// A model with more weights gets no list of them.
const MOST_LISTED: usize = 1_000_000;
pub(crate) const INTERCEPT: &str = "intercept";
pub(crate) const REFERENCE: &str = "reference";

#[derive(Default)]
pub(crate) struct Study {
    pub coefficients: Vec<Coefficient>,
    /// The features of the categories that no row of the fit has.
    pub unfitted: Vec<usize>,
    /// The worst case's weight on each node, if that is the objective.
    pub node_weights: Vec<f64>,
    /// What a reader of the coefficients must know.
    pub caveats: Vec<String>,
}

/// A row of `coefficients.csv`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Coefficient {
    /// It is empty unless there are many classes.
    pub class: String,
    pub feature: String,
    pub estimate: f64,
    /// The standard error, and the ends of the 95% interval.
    pub error: Option<[f64; 3]>,
    /// That of the two-sided test against 0.
    pub p_value: Option<f64>,
    /// exp(estimate), if that is one.
    pub odds_ratio: Option<f64>,
    /// Why it has no error, if others have.
    pub note: String,
}

/// A name for each feature, and then for any intercept.
pub(super) fn feature_names(encoding: &Encoding) -> Vec<String> {
    let mut names = Vec::new();
    for variable in encoding.variables() {
        match variable.categories {
            Some(all) => names.extend(all.iter().map(|it| format!("{}={it}", variable.name))),
            None => names.push(variable.name),
        }
    }
    names.extend(encoding.has_intercept.then(|| INTERCEPT.to_owned()));
    names
}

/// The weights as they are, with each intercept first.
pub(super) fn named_weights(model: Model, encoding: &Encoding) -> Vec<Coefficient> {
    if Model::length(encoding) > MOST_LISTED {
        return Vec::new();
    }
    let (names, classes, mut all) = (feature_names(encoding), encoding.class_names(), Vec::new());
    for (class, weights) in model.blocks().enumerate() {
        let start = all.len();
        all.extend(
            names
                .iter()
                .zip(weights)
                .map(|(name, &estimate)| Coefficient {
                    class: (classes.get(class).filter(|_| model.outputs() > 1).cloned())
                        .unwrap_or_default(),
                    feature: name.clone(),
                    estimate,
                    ..Coefficient::default()
                }),
        );
        // A category's weight is set against no reference here, and nor is one of many classes'.
        let has_odds = model.loss.is_some() && model.target() == Target::TwoClasses;
        let numbers = encoding
            .variables()
            .into_iter()
            .filter(|it| has_odds && it.categories.is_none());
        numbers.for_each(|it| {
            all[start + it.first_feature].odds_ratio = Some(weights[it.first_feature].exp())
        });
        all[start..].rotate_right(encoding.has_intercept.into());
    }
    all
}
