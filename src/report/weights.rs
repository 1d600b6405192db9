//! The weights of a linear model, by name.

use html_escape::encode_text as escape;

use super::record::Record;
use crate::error::Result;
use crate::io::tensor;
use crate::io::text::short;
use crate::store;

const MOST_ROWS: usize = 200;

/// It gives nothing for a run whose weights have no names.
pub(super) fn table(run: &Record) -> Result<Option<String>> {
    let summary = store::summary_of_solution(&run.folder)?;
    let names = summary
        .as_ref()
        .map_or(Vec::new(), |summary| summary.features());
    if names.is_empty() {
        return Ok(None);
    }
    let solution = tensor::read(&run.folder.join(store::SOLUTION))?;
    let x: Vec<f64> = tensor::find(&solution, "x")?.values();
    if x.len() < names.len() {
        return Ok(None);
    }
    let mut weights: Vec<(&str, f64)> = names.iter().copied().zip(x).collect();
    let mut caption =
        "A weight is in the units of its feature, so sizes do not rank them.".to_owned();
    if weights.len() > MOST_ROWS {
        weights.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        weights.truncate(MOST_ROWS);
        caption += &format!(" These are the largest {MOST_ROWS} of {}.", names.len());
    }
    let row = |(name, weight): &(&str, f64)| {
        format!(
            "<tr><td>{}</td><td>{}</td></tr>\n",
            escape(name),
            short(*weight)
        )
    };
    Ok(Some(format!(
        "<figure><table class=\"weights\">\n<tr><th>feature</th><th>weight</th></tr>\n{}</table>\
         <figcaption>{caption}</figcaption></figure>\n",
        weights.iter().map(row).collect::<String>()
    )))
}
