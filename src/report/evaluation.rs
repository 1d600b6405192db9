//! The nodes side by side: the joint model on each one's rows, and the model that it would fit alone.

use html_escape::encode_text as escape;

use super::html;
use super::record::Record;
use crate::error::Result;
use crate::io::text::short;
use crate::problems::{ALL_NODES, Evaluation};
use crate::store::{self, Summary};

const MOST_NODES: usize = 64;

/// It is empty for a run without `evaluation.csv`.
pub(super) fn tables(run: &Record) -> Result<String> {
    let all = store::study::read_evaluation(&run.folder.join(store::EVALUATION))?;
    let weights = run
        .summary
        .as_ref()
        .map_or(Vec::new(), Summary::node_weights);
    let of = |rows_from| Vec::from_iter(all.iter().filter(|it| it.rows_from == rows_from));
    let fair = "No model has seen these rows. The better of each pair is bold.";
    let flattering = "A node's own model has been fitted to these very rows, so only \
                      held-out rows can show what joining gains (data.test_share).";
    let titled = |title: &str, table: String| match table.is_empty() {
        true => table,
        false => format!("<h4>{title}</h4>\n{table}"),
    };
    let held_out = titled("Held-out rows", table(run, &of("test"), &[], fair));
    Ok(held_out
        + &titled(
            "Training rows",
            table(run, &of("train"), &weights, flattering),
        ))
}

fn table(run: &Record, lines: &[&Evaluation], weights: &[f64], caption: &str) -> String {
    let (mut joint, alone): (Vec<&Evaluation>, Vec<_>) =
        lines.iter().partition(|it| it.model == "joint");
    let is_known = |at: &usize| {
        joint
            .iter()
            .any(|it| it.figures.measures()[*at].1.is_some())
    };
    let measures = Vec::from_iter((0..4).filter(is_known));
    let Some(first) = joint.first().map(|it| it.figures.measures()) else {
        return String::new();
    };
    let mut caption = caption.to_owned();
    let weights = weights.iter().filter(|_| weights.len() + 1 == joint.len());
    let mut weights = Vec::from_iter(weights.map(|weight| format!("{weight:.3}")));
    if joint.len() > MOST_NODES {
        caption += &format!(" These are the {MOST_NODES} with the highest loss.");
        let loss = |it: &Evaluation| it.figures.loss.filter(|_| it.node != ALL_NODES);
        joint.sort_by(|a, b| {
            loss(b)
                .unwrap_or(f64::MAX)
                .total_cmp(&loss(a).unwrap_or(f64::MAX))
        });
        joint.truncate(MOST_NODES + 1);
        weights.clear();
    }
    for it in alone
        .iter()
        .filter(|it| !it.note.is_empty())
        .take(MOST_NODES)
    {
        caption += &format!(
            " Node {} has no model of its own, as {}.",
            escape(&it.node),
            escape(&it.note)
        );
    }
    let mut headings = vec!["node".to_owned(), "rows".to_owned()];
    headings.extend((!weights.is_empty()).then(|| "weight in the worst case".to_owned()));
    for name in measures.iter().map(|&at| first[at].0) {
        let name = if name.len() < 5 && name != "loss" {
            name.to_uppercase()
        } else {
            name.into()
        };
        headings.extend([format!("{name}, joint"), format!("{name}, alone")]);
    }
    let row = |(place, it): (usize, &&Evaluation)| {
        let file = it
            .node
            .parse()
            .ok()
            .and_then(|rank: usize| run.files.get(rank));
        let node = file.map_or(it.node.clone(), |file| format!("{}: {file}", it.node));
        let mut cells = vec![escape(&node).into_owned(), it.figures.rows.to_string()];
        cells
            .extend((!weights.is_empty()).then(|| weights.get(place).cloned().unwrap_or_default()));
        let own = alone.iter().find(|other| other.node == it.node);
        for &at in &measures {
            let (name, value) = it.figures.measures()[at];
            let pair = [value, own.and_then(|own| own.figures.measures()[at].1)];
            let sign = if matches!(name, "auc" | "accuracy") {
                1.0
            } else {
                -1.0
            };
            let cell = |side: usize| match (pair[side], pair[1 - side]) {
                (Some(value), Some(other))
                    if it.rows_from == "test" && sign * (value - other) > 0.0 =>
                {
                    format!("<b>{}</b>", short(value))
                }
                (value, _) => value.map_or("–".into(), short),
            };
            cells.extend([0, 1].map(cell));
        }
        html::row("td", cells)
    };
    let rows = String::from_iter(joint.iter().enumerate().map(row));
    let headings = Vec::from_iter(headings.iter().map(String::as_str));
    html::table("evaluation", &headings, &rows, &caption)
}
