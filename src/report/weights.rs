//! The weights of a linear model, by name.

use html_escape::encode_text as escape;

use super::html;
use super::record::Record;
use crate::error::Result;
use crate::io::tensor;
use crate::io::text::short;
use crate::store;

const MOST_ROWS: usize = 200;

/// It is empty for a run whose weights have no names.
pub(super) fn table(run: &Record) -> Result<String> {
    let summary = store::summary_of_solution(&run.folder)?;
    let names = summary.map_or(Vec::new(), |summary| summary.features());
    if names.is_empty() {
        return Ok(String::new());
    }
    let solution = tensor::read(&run.folder.join(store::SOLUTION))?;
    let x: Vec<f64> = tensor::find(&solution, "x")?.values();
    if x.len() < names.len() {
        return Ok(String::new());
    }
    let mut weights: Vec<(&String, f64)> = names.iter().zip(x).collect();
    let mut caption =
        "A weight is in the units of its feature, so sizes do not rank them.".to_owned();
    if weights.len() > MOST_ROWS {
        weights.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        weights.truncate(MOST_ROWS);
        caption += &format!(" These are the largest {MOST_ROWS} of {}.", names.len());
    }
    let row = |(name, weight)| html::row("td", [&*escape(name), &short(weight)]);
    let rows: String = weights.into_iter().map(row).collect();
    Ok(html::table(
        "weights",
        &["feature", "weight"],
        &rows,
        &caption,
    ))
}
