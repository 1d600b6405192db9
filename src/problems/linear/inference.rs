//! Standard errors and intervals for a fit without a ridge, and the coefficients that can have none.

use nalgebra::DVector;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Linear;
use super::contrasts::Contrast;
use super::information::Information;
use crate::data::Target;
use crate::error::Result;
use crate::io::text::quoted_list;
use crate::network::Team;
use crate::problems::study::{Coefficient, Study};

/// Beyond so many weights, their square matrix takes too long to send and to decompose.
const MOST_WEIGHTS: usize = 1000;
/// The normal distribution's quantile at 97.5%.
const NORMAL_QUANTILE: f64 = 1.959_963_984_540_054;
/// A fit is at its optimum if no coefficient is farther from it than so many standard errors.
const NEAR: f64 = 1e-2;
/// A node with less weight in the worst case has none.
const NO_WEIGHT: f64 = 1e-7;

const REFERENCE: &str = "reference";
const COLLINEAR: &str = "collinear";
const SEPARATION: &str = "separation";

impl Information {
    /// The variance of a `contrast` of this `score`, for one row and a dispersion of 1. Or else why
    /// the data do not determine it.
    fn variance(&self, contrast: &Contrast, score: usize) -> Result<f64, &'static str> {
        let width = self.shifts.len() + 1;
        let mut terms = DVector::zeros(width);
        (contrast.terms.iter()).for_each(|&(at, sign)| terms[at] += sign);
        // The intercept of the shifted features includes their shifts.
        let of_intercept = terms[width - 1];
        (terms.iter_mut().zip(&self.shifts))
            .for_each(|(term, shift)| *term -= of_intercept * shift);
        let parts = self.directions.rows(score * width, width).tr_mul(&terms);
        let mut variances = [0.0; 2];
        for ((part, curvature), &separates) in
            parts.iter().zip(&self.curvatures).zip(&self.separate)
        {
            variances[usize::from(separates)] += part * part / curvature;
        }
        let [finite, unbounded] = variances;
        if self.unseen.tr_mul(&terms).norm_squared() > 1e-12 * parts.norm_squared() {
            Err(COLLINEAR)
        } else if unbounded > finite {
            Err(SEPARATION)
        } else {
            Ok(finite)
        }
    }

    /// Twice what Newton's step would gain, in the directions that have an optimum.
    fn decrement(&self) -> f64 {
        let bounded = (0..self.slopes.len()).filter(|&at| !self.separate[at]);
        bounded
            .map(|at| self.slopes[at].powi(2) / self.curvatures[at])
            .sum()
    }
}

impl Linear {
    /// Gives the `study` its coefficients by reference levels. All nodes call this together.
    pub(super) fn infer(
        &self,
        [x, y]: [&[f64]; 2],
        study: &mut Study,
        team: &mut Team,
    ) -> Result<()> {
        if study.coefficients.is_empty() {
            return Ok(());
        }
        let contrasts = self.contrasts(team)?;
        let is_weighed = y.get(self.node).is_none_or(|&weight| weight > NO_WEIGHT);
        let weight = f64::from(is_weighed) * self.row_weight(y);
        let information = match self.entries() <= MOST_WEIGHTS {
            true => Information::at(self, x, weight, team)?,
            false => None,
        };
        let scale = match (&information, y.is_empty()) {
            (Some(information), true) => self.error_scale(information, x, team)?,
            (None, true) => Err("the model has over 1,000 weights, or numbers too large to square"),
            (_, false) => Err(""),
        };
        let (classes, outputs) = (self.table().encoding.class_names(), x.len() / self.width());
        let first = usize::from(outputs > 1);
        study.coefficients.clear();
        for (class, weights) in x.chunks(self.width()).enumerate() {
            for contrast in &contrasts {
                let estimate = contrast.of(weights);
                let variance = match class < first || contrast.terms.is_empty() {
                    true => Some(Err(REFERENCE)),
                    false => information
                        .as_ref()
                        .map(|it| it.variance(contrast, class - first)),
                };
                let known = variance.and_then(Result::ok).zip(scale.ok());
                let error = known.map(|(variance, [factor, quantile])| {
                    let error = (variance * factor).sqrt();
                    [
                        error,
                        estimate - quantile * error,
                        estimate + quantile * error,
                    ]
                });
                study.coefficients.push(Coefficient {
                    class: classes
                        .get(class)
                        .filter(|_| first > 0)
                        .cloned()
                        .unwrap_or_default(),
                    feature: contrast.name.clone(),
                    estimate,
                    error,
                    note: variance.and_then(Result::err).unwrap_or_default().into(),
                });
            }
        }
        study.caveats = caveats(&study.coefficients, !y.is_empty());
        let why_not = scale.err().filter(|why| !why.is_empty());
        (study.caveats)
            .extend(why_not.map(|why| format!("there are no standard errors, as {why}")));
        Ok(())
    }

    /// What turns a variance for one row into the coefficient's, and the quantile of its interval. Or
    /// else why there are no errors. All nodes call this together.
    fn error_scale(
        &self,
        information: &Information,
        x: &[f64],
        team: &mut Team,
    ) -> Result<Result<[f64; 2], &'static str>> {
        let (count, mut dispersion, mut quantile) = (self.samples.count, 1.0, NORMAL_QUANTILE);
        if self.loss.target() == Target::Numbers {
            let mut loss = [self.total_loss(x, self.table())];
            team.sum(&mut loss)?;
            let freedom = count - information.slopes.len() as f64;
            let Ok(student) = StudentsT::new(0.0, 1.0, freedom) else {
                return Ok(Err("there are no more rows than coefficients"));
            };
            (dispersion, quantile) = (2.0 * loss[0] / freedom, student.inverse_cdf(0.975));
        }
        let factor = dispersion / count;
        Ok(match information.decrement() <= NEAR * NEAR * factor {
            true => Ok([factor, quantile]),
            false => Err("the fit is not at its optimum, or fits every row exactly"),
        })
    }
}

fn caveats(coefficients: &[Coefficient], is_worst_case: bool) -> Vec<String> {
    let names = |note: &str| {
        let mut names = Vec::new();
        for Coefficient { feature, .. } in coefficients.iter().filter(|it| it.note == note) {
            names.extend((!names.contains(&feature)).then_some(feature));
        }
        quoted_list(names)
    };
    let rows = if is_worst_case {
        " in the rows of the worst nodes"
    } else {
        ""
    };
    let all = [
        (
            names(COLLINEAR),
            format!("are collinear{rows}, so other values would fit as well; leave one column out"),
        ),
        (
            names(SEPARATION),
            "have no finite estimate, as they separate some rows of one class from all others; \
             join or leave out such categories"
                .to_owned(),
        ),
    ];
    let found = all.into_iter().filter(|(names, _)| !names.is_empty());
    let caveat =
        |(names, what)| format!("the coefficients of {names} {what}, or set `problem.ridge`");
    found.map(caveat).collect()
}
