//! `coefficients.csv` and `evaluation.csv`. Each one's header names its format.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::{REWRITE, number_cell, text_cell};
use crate::error::{InFile, Result};
use crate::io::files;
use crate::problems::{Coefficient, Evaluation, Figures};

const COEFFICIENTS: &str = "feature,estimate,std_error,lower,upper,note\n";
/// It stands before those for a model of many classes.
const CLASS: &str = "class,";
const EVALUATION: &str = "node,rows_from,model,rows,loss,auc,accuracy,rmse\n";

pub(crate) fn coefficients_csv(all: &[Coefficient]) -> String {
    let has_classes = all.iter().any(|it| !it.class.is_empty());
    let mut text = [if has_classes { CLASS } else { "" }, COEFFICIENTS].concat();
    for it in all {
        let mut cells = Vec::from_iter(has_classes.then(|| text_cell(&it.class)));
        cells.extend([text_cell(&it.feature), number_cell(Some(it.estimate))]);
        cells.extend((0..3).map(|part| number_cell(it.error.map(|error| error[part]))));
        text += &format!("{},{}\n", cells.join(","), it.note);
    }
    text
}

pub(crate) fn evaluation_csv(all: &[Evaluation]) -> String {
    let line = |it: &Evaluation| {
        let measures = it.figures.measures().map(|(_, value)| number_cell(value));
        let (node, rows, measures) = (text_cell(&it.node), it.figures.rows, measures.join(","));
        format!("{node},{},{},{rows},{measures}\n", it.rows_from, it.model)
    };
    EVALUATION.to_owned() + &String::from_iter(all.iter().map(line))
}

pub(in crate::store) fn are_coefficients(start: &[u8]) -> bool {
    let rest = start.strip_prefix(CLASS.as_bytes()).unwrap_or(start);
    rest.starts_with(COEFFICIENTS.as_bytes())
}

pub(in crate::store) fn is_evaluation(start: &[u8]) -> bool {
    start.starts_with(EVALUATION.as_bytes())
}

/// They are none unless the file is there and `is_own`.
fn read<T: DeserializeOwned>(path: &Path, is_own: fn(&[u8]) -> bool) -> Result<Vec<T>> {
    let bytes = files::read(path)?.filter(|bytes| is_own(bytes));
    let bytes = bytes.unwrap_or_default();
    let rows: Result<_, _> = csv::Reader::from_reader(&bytes[..]).deserialize().collect();
    (rows.map_err(|error| format!("is damaged ({error}); {REWRITE}"))).in_file(path)
}

/// A cell without the apostrophe that keeps a spreadsheet from running it.
fn as_given(cell: String) -> String {
    let rest = cell.strip_prefix('\'');
    let rest = rest.filter(|rest| text_cell(rest).trim_start_matches('"').starts_with('\''));
    rest.map_or(cell.clone(), str::to_owned)
}

pub(crate) fn read_coefficients(path: &Path) -> Result<Vec<Coefficient>> {
    #[derive(serde::Deserialize)]
    struct Line {
        #[serde(default)]
        class: String,
        feature: String,
        estimate: f64,
        std_error: Option<f64>,
        lower: Option<f64>,
        upper: Option<f64>,
        note: String,
    }
    let coefficient = |it: Line| Coefficient {
        error: (it.std_error.zip(it.lower).zip(it.upper)).map(|((a, b), c)| [a, b, c]),
        class: as_given(it.class),
        feature: as_given(it.feature),
        estimate: it.estimate,
        note: it.note,
    };
    Ok(Vec::from_iter(
        read(path, are_coefficients)?.into_iter().map(coefficient),
    ))
}

pub(crate) fn read_evaluation(path: &Path) -> Result<Vec<Evaluation>> {
    let evaluation = |(node, rows_from, model, rows, loss, auc, accuracy, rmse)| Evaluation {
        node: as_given(node),
        rows_from,
        model,
        figures: Figures {
            rows,
            loss,
            auc,
            accuracy,
            rmse,
        },
    };
    Ok(Vec::from_iter(
        read(path, is_evaluation)?.into_iter().map(evaluation),
    ))
}
