//! `coefficients.csv` and `evaluation.csv`. Each one's header names its format.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::{REWRITE, number_cell, text_cell};
use crate::error::{InFile, Result};
use crate::io::files;
use crate::problems::{Coefficient, Evaluation, Figures};

/// With these the headers began before they gained more columns.
const COEFFICIENTS: &str = "feature,estimate,std_error,lower,upper,note";
const EVALUATION: &str = "node,rows_from,model,rows,loss,auc,accuracy,rmse";
/// It stands before those for a model of many classes.
const CLASS: &str = "class,";
const TEST: &str = ",p_value";
const ODDS: &str = ",odds_ratio,odds_lower,odds_upper";
const NOTE: &str = ",note";

pub(crate) fn coefficients_csv(all: &[Coefficient]) -> String {
    let has_classes = all.iter().any(|it| !it.class.is_empty());
    let has_odds = all.iter().any(|it| it.odds_ratio.is_some());
    let part = |text, is_there| if is_there { text } else { "" };
    let mut text = [
        part(CLASS, has_classes),
        COEFFICIENTS,
        TEST,
        part(ODDS, has_odds),
        "\n",
    ]
    .concat();
    for it in all {
        let [error, lower, upper] = [0, 1, 2].map(|part| it.error.map(|error| error[part]));
        let odds = [it.odds_ratio, lower.map(f64::exp), upper.map(f64::exp)];
        let mut cells = Vec::from_iter(has_classes.then(|| text_cell(&it.class)));
        cells.push(text_cell(&it.feature));
        cells.extend([Some(it.estimate), error, lower, upper].map(number_cell));
        cells.extend([it.note.clone(), number_cell(it.p_value)]);
        cells.extend(odds.into_iter().filter(|_| has_odds).map(number_cell));
        text += &(cells.join(",") + "\n");
    }
    text
}

pub(crate) fn evaluation_csv(all: &[Evaluation]) -> String {
    let line = |it: &Evaluation| {
        let measures = it.figures.measures().map(|(_, value)| number_cell(value));
        let (node, rows, measures) = (text_cell(&it.node), it.figures.rows, measures.join(","));
        format!(
            "{node},{},{},{rows},{measures},{}\n",
            it.rows_from,
            it.model,
            text_cell(&it.note)
        )
    };
    format!("{EVALUATION}{NOTE}\n") + &String::from_iter(all.iter().map(line))
}

/// Whether a file's `start` is the `header`, with one of the `endings`.
fn has_header(start: &[u8], header: &str, endings: &[&str]) -> bool {
    (endings.iter()).any(|ending| start.starts_with(format!("{header}{ending}\n").as_bytes()))
}

pub(in crate::store) fn are_coefficients(start: &[u8]) -> bool {
    let rest = start.strip_prefix(CLASS.as_bytes()).unwrap_or(start);
    has_header(rest, COEFFICIENTS, &["", TEST, &[TEST, ODDS].concat()])
}

pub(in crate::store) fn is_evaluation(start: &[u8]) -> bool {
    has_header(start, EVALUATION, &["", NOTE])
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
        p_value: Option<f64>,
        odds_ratio: Option<f64>,
    }
    let coefficient = |it: Line| Coefficient {
        error: (it.std_error.zip(it.lower).zip(it.upper)).map(|((a, b), c)| [a, b, c]),
        class: as_given(it.class),
        feature: as_given(it.feature),
        estimate: it.estimate,
        p_value: it.p_value,
        odds_ratio: it.odds_ratio,
        note: it.note,
    };
    Ok(Vec::from_iter(
        read(path, are_coefficients)?.into_iter().map(coefficient),
    ))
}

pub(crate) fn read_evaluation(path: &Path) -> Result<Vec<Evaluation>> {
    #[derive(serde::Deserialize)]
    struct Line {
        node: String,
        rows_from: String,
        model: String,
        rows: usize,
        loss: Option<f64>,
        auc: Option<f64>,
        accuracy: Option<f64>,
        rmse: Option<f64>,
        #[serde(default)]
        note: String,
    }
    let evaluation = |it: Line| Evaluation {
        node: as_given(it.node),
        rows_from: it.rows_from,
        model: it.model,
        figures: Figures {
            rows: it.rows,
            loss: it.loss,
            auc: it.auc,
            accuracy: it.accuracy,
            rmse: it.rmse,
        },
        note: it.note,
    };
    Ok(Vec::from_iter(
        read(path, is_evaluation)?.into_iter().map(evaluation),
    ))
}
