//! The coefficients that a statistician expects, as sums and differences of the weights.
//!
//! The model has a weight for each category and each class, which is more than the data can
//! determine. Only their differences from a reference level mean something.

use std::ops::Range;

use super::Linear;
use crate::error::Result;
use crate::network::Team;
use crate::problems::samples::rows;
use crate::problems::study::INTERCEPT;

/// A coefficient of one score.
pub(super) struct Contrast {
    pub name: String,
    /// The places of some weights, each with its sign. A reference level has none.
    pub terms: Vec<(usize, f64)>,
}

impl Contrast {
    pub fn of(&self, weights: &[f64]) -> f64 {
        let terms = self.terms.iter();
        terms.fold(0.0, |sum, (at, sign)| sum + sign * weights[*at])
    }
}

/// A column of categories, of which the first is the reference.
struct Factor {
    features: Range<usize>,
    /// Whether some rows are in none of them, and so make a level of their own.
    has_gaps: bool,
}

impl Linear {
    /// One for each variable, which is `None` for a number. All nodes call this together.
    fn factors(&self, team: &mut Team) -> Result<Vec<Option<Factor>>> {
        let mut sums = vec![0.0; self.table().features];
        rows(self.table()).for_each(|row| row.add_to(1.0, &mut sums));
        let spans = Vec::from_iter(
            self.table()
                .encoding
                .variables()
                .into_iter()
                .map(|it| Some(it.first_feature..it.first_feature + it.categories?.len())),
        );
        let filled = |span: &Range<usize>| sums[span.clone()].iter().sum::<f64>();
        let mut counts = Vec::from_iter(spans.iter().flatten().map(filled));
        team.sum(&mut counts)?;
        let mut counts = counts.into_iter();
        let mut factor = |features: Range<usize>| {
            let has_gaps = counts.next()? < self.samples.count - 0.5;
            (!features.is_empty()).then_some(Factor { features, has_gaps })
        };
        Ok(spans.into_iter().map(|it| factor(it?)).collect())
    }

    /// Of the weights that fit equally well, takes those that are 0 for the references. A category
    /// that training never saw then counts as its column's reference. All nodes call this together.
    pub(super) fn normalise(&self, x: &mut [f64], team: &mut Team) -> Result<()> {
        let (width, outputs) = (self.width(), self.table().encoding.outputs());
        if outputs > 1 {
            // No shift of all classes' scores changes the loss, and a ridge is least for centred ones.
            let shift = |at: usize| match self.is_free() {
                true => x[at],
                false => x[at..].iter().step_by(width).sum::<f64>() / outputs as f64,
            };
            let shifts = Vec::from_iter((0..width).map(shift));
            (x.iter_mut().zip(shifts.iter().cycle())).for_each(|(weight, shift)| *weight -= shift);
        }
        if !self.is_free() {
            return Ok(());
        }
        let factors = self.factors(team)?;
        for block in x.chunks_mut(width) {
            for Factor { features, .. } in factors.iter().flatten().filter(|it| !it.has_gaps) {
                let reference = block[features.start];
                (block[features.clone()].iter_mut()).for_each(|weight| *weight -= reference);
                block[width - 1] += reference;
            }
        }
        Ok(())
    }

    /// The intercept, and then the table's columns in turn. All nodes call this together.
    pub(super) fn contrasts(&self, team: &mut Team) -> Result<Vec<Contrast>> {
        let contrast = |name, terms| Contrast { name, terms };
        let mut all = vec![contrast(INTERCEPT.into(), vec![(self.width() - 1, 1.0)])];
        let variables = self.table().encoding.variables();
        for (variable, factor) in variables.into_iter().zip(self.factors(team)?) {
            let (name, first) = (variable.name, variable.first_feature);
            match (variable.categories, factor) {
                (Some(categories), Some(factor)) => {
                    all[0].terms.push((first, 1.0));
                    for (feature, category) in factor.features.zip(categories) {
                        let terms = (feature > first).then(|| vec![(feature, 1.0), (first, -1.0)]);
                        all.push(contrast(
                            format!("{name}={category}"),
                            terms.unwrap_or_default(),
                        ));
                    }
                    let gaps = contrast(format!("{name}=(missing)"), vec![(first, -1.0)]);
                    all.extend(factor.has_gaps.then_some(gaps));
                }
                (Some(_), None) => {}
                (None, _) => all.push(contrast(name, vec![(first, 1.0)])),
            }
        }
        Ok(all)
    }
}
