//! The coefficients that a statistician expects, as sums and differences of the weights.
//!
//! The model has a weight for each category and each class, which is more than the data can
//! determine. Only their differences from a reference level mean something.

use super::Linear;
use super::products::Sparse;
use crate::data::Variable;
use crate::error::Result;
use crate::network::Team;
use crate::problems::samples::rows;
use crate::problems::study::INTERCEPT;

/// A coefficient of one score.
pub(super) struct Contrast {
    pub name: String,
    /// The ascending places of some weights, each with its sign. The intercept's place is 0, and the
    /// features follow. A reference level has none.
    pub terms: Sparse,
}

impl Contrast {
    /// The `weights` end in the intercept.
    pub fn of(&self, weights: &[f64]) -> f64 {
        let weight = |at: usize| weights[at.checked_sub(1).unwrap_or(weights.len() - 1)];
        self.terms
            .iter()
            .fold(0.0, |sum, &(at, sign)| sum + sign * weight(at))
    }
}

/// A column of categories.
struct Factor {
    first_feature: usize,
    /// The features of those that have rows, as they are listed. The first is the reference.
    present: Vec<usize>,
    /// Whether some rows are in none of them, and so make a level of their own.
    has_gaps: bool,
}

/// The categories and classes that the rows have, on the nodes that are not lost.
pub(super) struct Levels {
    factors: Vec<Factor>,
    /// The places of the scores, as they are listed. Of several, the first is the reference.
    pub classes: Vec<usize>,
    /// The features of the other categories.
    pub absent: Vec<usize>,
}

impl Levels {
    /// All nodes call this together.
    pub fn of(problem: &Linear, team: &mut Team) -> Result<Self> {
        let (table, samples) = (problem.table(), &problem.samples);
        let (variables, mut sums) = (table.encoding.factors(), vec![0.0; table.features]);
        rows(table).for_each(|row| row.add_to(1.0, &mut sums));
        let features = || variables.iter().flat_map(Variable::features);
        let mut counts = Vec::from_iter(features().map(|feature| sums[feature]));
        team.sum(&mut counts)?;
        features()
            .zip(counts)
            .for_each(|(feature, count)| sums[feature] = count);
        let factor = |variable: &Variable| {
            let listed = variable
                .order()
                .into_iter()
                .map(|at| variable.first_feature + at);
            Factor {
                first_feature: variable.first_feature,
                present: listed.filter(|&feature| sums[feature] > 0.0).collect(),
                has_gaps: sums[variable.features()].iter().sum::<f64>() < samples.count - 0.5,
            }
        };
        let mut classes = table.encoding.class_order();
        classes.retain(|&class| samples.class_rows[class] > 0);
        Ok(Self {
            factors: variables
                .iter()
                .map(factor)
                .filter(|it| !it.present.is_empty())
                .collect(),
            absent: features().filter(|&feature| sums[feature] == 0.0).collect(),
            classes,
        })
    }

    /// Those whose categories add up to the intercept's column.
    fn whole(&self) -> impl Iterator<Item = &Factor> {
        self.factors.iter().filter(|it| !it.has_gaps)
    }

    /// The references that the intercept stands for.
    pub fn skipped(&self) -> Vec<usize> {
        self.whole().map(|factor| factor.present[0]).collect()
    }

    /// The classes but for a reference.
    pub fn own_classes(&self) -> &[usize] {
        &self.classes[usize::from(self.classes.len() > 1)..]
    }

    /// Of the weights that fit equally well, takes those that are 0 for the references. `x` has
    /// `width` of them for each score.
    pub fn normalise(&self, x: &mut [f64], width: usize) {
        if let [reference, _, ..] = self.classes[..] {
            let shifts = x[reference * width..][..width].to_vec();
            (x.iter_mut().zip(shifts.iter().cycle())).for_each(|(weight, shift)| *weight -= shift);
        }
        for block in x.chunks_mut(width) {
            self.absent.iter().for_each(|&feature| block[feature] = 0.0);
            for Factor { present, .. } in self.whole() {
                let reference = block[present[0]];
                present
                    .iter()
                    .for_each(|&feature| block[feature] -= reference);
                block[width - 1] += reference;
            }
        }
    }

    /// The intercept, and then the `variables` in turn.
    pub fn contrasts(&self, variables: Vec<Variable>) -> Vec<Contrast> {
        let contrast = |name, features: &[(usize, f64)]| {
            let mut terms = Vec::from_iter(features.iter().map(|&(at, sign)| (at + 1, sign)));
            terms.sort_by_key(|term| term.0);
            Contrast { name, terms }
        };
        let references = Vec::from_iter(self.factors.iter().map(|it| (it.present[0], 1.0)));
        let mut all = vec![contrast(INTERCEPT.into(), &references)];
        all[0].terms.insert(0, (0, 1.0));
        let mut factors = self.factors.iter().peekable();
        for Variable {
            name,
            first_feature,
            categories,
            ..
        } in variables
        {
            let Some(categories) = categories else {
                all.push(contrast(name, &[(first_feature, 1.0)]));
                continue;
            };
            let is_own = |it: &&Factor| it.first_feature == first_feature && !categories.is_empty();
            if let Some(Factor {
                present, has_gaps, ..
            }) = factors.next_if(is_own)
            {
                for &feature in present {
                    let terms = [(feature, 1.0), (present[0], -1.0)];
                    let name = format!("{name}={}", categories[feature - first_feature]);
                    all.push(contrast(
                        name,
                        if feature == present[0] { &[] } else { &terms },
                    ));
                }
                all.extend(
                    has_gaps.then(|| contrast(format!("{name}=(missing)"), &[(present[0], -1.0)])),
                );
            }
        }
        all
    }
}
