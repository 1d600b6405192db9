//! The coefficients of a linear model by name, with their intervals.

use html_escape::encode_text as escape;

use super::html;
use super::record::Record;
use crate::data::Target;
use crate::error::Result;
use crate::io::tensor;
use crate::io::text::short;
use crate::problems::Coefficient;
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

/// The interval on a line with 0 in the middle. Its unit is a share of the standard error, so that
/// coefficients in different units can stand side by side.
fn interval(estimate: f64, [error, lower, upper]: [f64; 3], reach: f64) -> String {
    let place = |value: f64| 50.0 + 48.0 * (value / error / reach).clamp(-1.0, 1.0);
    let class = if lower > 0.0 || upper < 0.0 {
        "clear"
    } else {
        "unclear"
    };
    html::interval(class, [lower, estimate, upper].map(place))
}

/// It is empty for a run without coefficients.
pub(super) fn table(run: &Record) -> Result<String> {
    let mut all = read(run)?;
    let has_classes = all.iter().any(|it| !it.class.is_empty());
    let mut caption =
        "A weight is in the units of its feature, so sizes do not rank them.".to_owned();
    if let Some(encoding) = store::encoding::read(&run.folder.join(store::ENCODING))?
        && let (Target::TwoClasses, [_, positive]) = (encoding.target, &encoding.class_names()[..])
    {
        caption += &format!(" A positive one speaks for the label {}.", escape(positive));
    }
    let is_reference = |it: &Coefficient| it.note == "reference";
    if let Some(class) = (all.first()).filter(|it| has_classes && is_reference(it)) {
        let class = class.class.clone();
        caption += &format!(" Each class is set against the class {}.", escape(&class));
        all.retain(|it| it.class != class);
    }
    if all.is_empty() {
        return Ok(String::new());
    }
    if all.len() > MOST_ROWS {
        caption += &format!(" These are the largest {MOST_ROWS} of {}.", all.len());
        all.sort_by(|a, b| b.estimate.abs().total_cmp(&a.estimate.abs()));
        all.truncate(MOST_ROWS);
    }
    let sizes = all
        .iter()
        .filter_map(|it| Some(it.estimate.abs() / it.error?[0] + 2.0));
    let reach = sizes.reduce(f64::max).map(|reach| reach.min(10.0));
    let has_odds = reach.is_some() && run.loss.as_deref() != Some("squared");
    let mut headings = Vec::from_iter(has_classes.then_some("class"));
    headings.extend(["feature", "weight"]);
    if reach.is_some() {
        headings.extend(["standard error", "95% interval"]);
        headings.extend(has_odds.then_some("odds ratio"));
        caption += " Each bar is an interval in standard errors, and is dark if it excludes 0.";
    }
    headings.push("");
    let row = |it: &Coefficient| {
        let mut cells = Vec::from_iter(has_classes.then(|| escape(&it.class).into_owned()));
        cells.extend([escape(&it.feature).into_owned(), short(it.estimate)]);
        let Some((error @ [standard, lower, upper], reach)) = it.error.zip(reach) else {
            cells.resize(headings.len() - 1, String::new());
            cells.push(escape(&it.note).into_owned());
            return html::row("td", cells);
        };
        cells.extend([
            short(standard),
            format!("{} to {}", short(lower), short(upper)),
        ]);
        let [odds, low, high] = [it.estimate, lower, upper].map(|it| short(it.exp()));
        let odds = (it.feature != "intercept").then(|| format!("{odds} ({low} to {high})"));
        cells.extend(has_odds.then(|| odds.unwrap_or_default()));
        cells.push(interval(it.estimate, error, reach));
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
