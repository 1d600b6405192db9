//! The coefficients of a linear model by name, with their intervals.

use html_escape::encode_text as escape;

use super::forest::{Axis, plain};
use super::html;
use super::record::Record;
use crate::data::Target;
use crate::error::Result;
use crate::io::tensor;
use crate::problems::{Coefficient, INTERCEPT, REFERENCE};
use crate::store;

const MOST_ROWS: usize = 200;

/// A run of a release that wrote no `coefficients.csv` has names in its summary.
fn read(run: &Record) -> Result<Vec<Coefficient>> {
    let Some(summary) = store::summary_of_solution(&run.folder)? else {
        return Ok(Vec::new());
    };
    let all = store::study::read_coefficients(&run.folder.join(store::COEFFICIENTS))?;
    let names = summary.features();
    if !all.is_empty() || names.is_empty() {
        return Ok(all);
    }
    let solution = tensor::read(&run.folder.join(store::SOLUTION))?;
    let x: Vec<f64> = tensor::find(&solution, "x")?.values();
    let coefficient = |(feature, &estimate)| Coefficient {
        feature,
        estimate,
        ..Coefficient::default()
    };
    let fits = x.len() >= names.len();
    Ok(names
        .into_iter()
        .zip(&x)
        .filter(|_| fits)
        .map(coefficient)
        .collect())
}

/// The estimate and the interval's ends, as odds ratios if it `has_odds`.
fn figures(it: &Coefficient, has_odds: bool) -> [String; 2] {
    let shown = |value: f64| if has_odds { value.exp() } else { value };
    let ends = it.error.map(|[_, lower, upper]| [lower, upper].map(shown));
    let width = ends.map_or(0.0, |[lower, upper]| upper - lower);
    let interval = ends.map(|ends| ends.map(|end| plain(end, width)).join(" to "));
    match it.note.as_str() {
        "" | REFERENCE => [
            plain(shown(it.estimate), width),
            interval.unwrap_or_default(),
        ],
        _ => Default::default(),
    }
}

fn p_value(p: f64) -> String {
    if p < 0.001 {
        "&lt; 0.001".to_owned()
    } else {
        format!("{p:.3}")
    }
}

/// It is empty for a run without coefficients.
pub(super) fn table(run: &Record) -> Result<String> {
    let mut all = read(run)?;
    let has_classes = all.iter().any(|it| !it.class.is_empty());
    let has_intervals = all.iter().any(|it| it.error.is_some());
    let has_odds = has_intervals && run.loss.as_deref() != Some("squared");
    let mut caption =
        "Each is for one unit of its feature, so their sizes do not rank them.".to_owned();
    if let Some(encoding) = store::encoding::read(&run.folder.join(store::ENCODING))?
        && let (Target::TwoClasses, [_, positive]) = (encoding.target, &encoding.class_names()[..])
    {
        let which = if has_odds {
            "An odds ratio above 1"
        } else {
            "A positive weight"
        };
        caption += &format!(" {which} speaks for the label {}.", escape(positive));
    }
    if let Some(class) = (all.first()).filter(|it| has_classes && it.note == REFERENCE) {
        let class = class.class.clone();
        caption += &format!(" Each class is set against the class {}.", escape(&class));
        all.retain(|it| it.class != class);
    }
    if all.is_empty() {
        return Ok(String::new());
    }
    if all.len() > MOST_ROWS {
        let which = if has_intervals { "first" } else { "largest" };
        caption += &format!(
            " These are the {which} {MOST_ROWS} of {} in coefficients.csv.",
            all.len()
        );
        if !has_intervals {
            all.sort_by(|a, b| b.estimate.abs().total_cmp(&a.estimate.abs()));
        }
        all.truncate(MOST_ROWS);
    }
    // The intercept is no effect, and would swamp those that are.
    let plotted = |it: &Coefficient| {
        let [_, lower, upper] = it.error.filter(|_| it.feature != INTERCEPT)?;
        Some([lower, it.estimate, upper])
    };
    let intervals = all
        .iter()
        .filter_map(plotted)
        .map(|[lower, _, upper]| [lower, upper]);
    let axis = has_intervals.then(|| Axis::new(intervals, has_odds));
    let scale = axis.as_ref().map(Axis::scale).unwrap_or_default();
    let mut headings = Vec::from_iter(has_classes.then_some("class"));
    headings.push("feature");
    match has_intervals {
        true => headings.extend([
            if has_odds { "odds ratio" } else { "estimate" },
            "95% interval",
            "p",
        ]),
        false => headings.push("weight"),
    }
    headings.push(&scale);
    if has_intervals {
        caption += " A bar is dark if it excludes the line of no effect.";
        caption += if has_odds {
            " The intercept's figure is the odds where all features are 0 or at their reference."
        } else {
            ""
        };
    }
    let row = |it: &Coefficient| {
        let [estimate, interval] = figures(it, has_odds);
        let mut cells = Vec::from_iter(has_classes.then(|| escape(&it.class).into_owned()));
        cells.extend([escape(&it.feature).into_owned(), estimate]);
        if has_intervals {
            cells.extend([interval, it.p_value.map(p_value).unwrap_or_default()]);
        }
        let bar = axis
            .as_ref()
            .zip(plotted(it))
            .map(|(axis, it)| axis.interval(it));
        cells.push(bar.unwrap_or_else(|| escape(&it.note).into_owned()));
        html::row("td", cells)
    };
    let class = if has_classes {
        "weights by-class"
    } else {
        "weights"
    };
    Ok(html::table(
        class,
        &headings,
        &String::from_iter(all.iter().map(row)),
        &caption,
    ))
}
