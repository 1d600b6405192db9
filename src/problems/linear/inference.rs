//! Standard errors and intervals for a fit without a ridge, and the coefficients that can have none.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::contrasts::Levels;
use super::information::{Information, Undetermined};
use super::{Linear, MOST_WEIGHTS};
use crate::data::Target;
use crate::error::Result;
use crate::io::text::quoted_list;
use crate::network::Team;
use crate::problems::study::{Coefficient, REFERENCE, Study};

/// The normal distribution's quantile at 97.5%.
const NORMAL_QUANTILE: f64 = 1.959_963_984_540_054;
/// A fit is at its optimum if no coefficient is farther from it than so many standard errors.
const NEAR: f64 = 1e-2;
/// A node with less weight in the worst case has none.
const NO_WEIGHT: f64 = 1e-7;

const COLLINEAR: &str = "collinear";
const SEPARATION: &str = "separation";
const NOT_THERE: &str = "the fit is not at its optimum, or fits every row exactly";

/// What turns a variance for one row into a coefficient's, and the law of its standardised error.
type Law = (f64, StudentsT);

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
        let (levels, encoding) = (Levels::of(self, team)?, &self.table().encoding);
        let is_weighed = y.get(self.node).is_none_or(|&weight| weight > NO_WEIGHT);
        let weight = f64::from(is_weighed) * self.row_weight(y);
        let information = match self.entries() <= MOST_WEIGHTS {
            true => Information::at(self, &levels, x, weight, team)?,
            false => None,
        };
        let (names, contrasts) = (
            encoding.class_names(),
            levels.contrasts(encoding.variables()),
        );
        let (mut all, mut findings) = (Vec::new(), Vec::new());
        for &class in &levels.classes {
            let place = levels.own_classes().iter().position(|&own| own == class);
            for contrast in &contrasts {
                let place = place.filter(|_| !contrast.terms.is_empty());
                let found = place
                    .zip(information.as_ref())
                    .map(|(place, it)| it.judge(&contrast.terms, place));
                let note = match found {
                    _ if place.is_none() => REFERENCE,
                    Some(Err(Undetermined::Collinear)) => COLLINEAR,
                    Some(Err(Undetermined::Separation)) => SEPARATION,
                    _ => "",
                };
                let estimate = contrast.of(&x[class * self.width()..][..self.width()]);
                let has_odds = !names.is_empty() && ["", REFERENCE].contains(&note);
                findings.push(found.and_then(Result::ok));
                all.push(Coefficient {
                    class: String::from_iter(
                        names.get(class).filter(|_| encoding.outputs() > 1).cloned(),
                    ),
                    feature: contrast.name.clone(),
                    estimate,
                    odds_ratio: has_odds.then(|| estimate.exp()),
                    note: note.into(),
                    ..Coefficient::default()
                });
            }
        }
        study.caveats = caveats(&all, !y.is_empty());
        if y.is_empty() {
            let law = self.law(information.as_ref(), x, team)?;
            if let Err(why) = law.and_then(|law| add_errors(&mut all, &findings, law)) {
                study
                    .caveats
                    .push(format!("there are no standard errors, as {why}"));
            }
        }
        (study.coefficients, study.unfitted) = (all, levels.absent);
        Ok(())
    }

    /// Or else why there are no errors. All nodes call this together.
    fn law(
        &self,
        information: Option<&Information>,
        x: &[f64],
        team: &mut Team,
    ) -> Result<Result<Law, &'static str>> {
        if team.max(self.table().has_gaps.into())? > 0.0 {
            return Ok(Err(
                "missing cells were filled in, which biases the estimates; set `data.missing = \"drop\"` \
                 for the complete rows",
            ));
        }
        let Some(information) = information else {
            return Ok(Err(
                "the model has over 2,000 weights, or numbers too large to square",
            ));
        };
        let (count, mut dispersion, mut freedom) = (self.samples.count, 1.0, f64::INFINITY);
        if self.loss.target() == Target::Numbers {
            let mut loss = [self.total_loss(x, self.table())];
            team.sum(&mut loss)?;
            freedom = count - information.rank() as f64;
            dispersion = 2.0 * loss[0] / freedom;
            // Each of some correlated coefficients can be near while their scores are far off.
            if freedom > 0.0 && information.gain > NEAR * NEAR * dispersion {
                return Ok(Err(NOT_THERE));
            }
        }
        let student = StudentsT::new(0.0, 1.0, freedom);
        let law = student.map(|student| (dispersion / count, student));
        Ok(law.or(Err("there are no more rows than coefficients")))
    }
}

/// The `findings` have a variance and a distance from the optimum for some of the `coefficients`.
fn add_errors(
    coefficients: &mut [Coefficient],
    findings: &[Option<[f64; 2]>],
    (factor, student): Law,
) -> Result<(), &'static str> {
    let error = |variance: f64| (variance * factor).sqrt();
    let is_near = |&[variance, distance]: &[f64; 2]| distance < NEAR * error(variance);
    if !findings.iter().flatten().all(is_near) {
        return Err(NOT_THERE);
    }
    let quantile = match student.freedom().is_finite() {
        true => student.inverse_cdf(0.975),
        false => NORMAL_QUANTILE,
    };
    for (it, found) in coefficients.iter_mut().zip(findings) {
        if let Some(error) = found.map(|[variance, _]| error(variance)) {
            it.error = Some([
                error,
                it.estimate - quantile * error,
                it.estimate + quantile * error,
            ]);
            it.p_value = Some(2.0 * student.sf(it.estimate.abs() / error));
        }
    }
    Ok(())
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
