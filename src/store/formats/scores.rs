//! The CSV file that `dppsp predict` writes.

use super::{number_cell, text_cell};
use crate::data::{NewRows, Target};
use crate::problems::{Model, Prediction};

const SCORE: &str = "line,score,label";
const PROBABILITY: &str = "line,score,probability,label";
const CLASS: &str = "line,score,probability,prediction,label";
const NUMBER: &str = "line,score,prediction,label";
/// A probability for each class follows.
const MANY_CLASSES: &str = "line,prediction,label";
/// It comes last, if some row has no score.
const NOTE: &str = "note";

/// The most that a kind of problem tells of a row.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Columns {
    Score,
    Probability,
    Prediction,
}

pub(crate) fn to_csv(rows: &NewRows, model: Model, columns: Columns) -> String {
    let encoding = &rows.table.encoding;
    let own = match (columns, encoding.target) {
        (Columns::Score, _) => SCORE,
        (Columns::Probability, _) => PROBABILITY,
        (_, Target::TwoClasses) => CLASS,
        (_, Target::Numbers) => NUMBER,
        (_, Target::Classes) => MANY_CLASSES,
    };
    let classes = encoding.class_names();
    let many = if own == MANY_CLASSES {
        &classes[..]
    } else {
        &[]
    };
    let mut titles = Vec::from_iter(own.split(',').map(str::to_owned));
    titles.extend(many.iter().map(|class| format!("probability_{class}")));
    let has_notes = rows.obstacles.iter().any(Option::is_some);
    for (title, _) in &rows.kept {
        let suffix = if titles.contains(title) || has_notes && title == NOTE {
            "_kept"
        } else {
            ""
        };
        titles.push(format!("{title}{suffix}"));
    }
    titles.extend(has_notes.then(|| NOTE.to_owned()));
    let mut text = Vec::from_iter(titles.iter().map(|title| text_cell(title))).join(",") + "\n";
    for (row, line) in rows.lines.iter().enumerate() {
        let made = rows.obstacles[row]
            .is_none()
            .then(|| model.predict(&rows.table, row));
        let number = |pick: &dyn Fn(&Prediction) -> f64| number_cell(made.as_ref().map(pick));
        let cell = |title| match (title, &made) {
            ("line", _) => line.to_string(),
            ("label", _) => text_cell(&rows.labels[row]),
            ("score", _) => number(&|it| it.scores[0]),
            ("prediction", Some(made)) if !classes.is_empty() => text_cell(&classes[made.class]),
            _ => number(&|it| it.expected[0]),
        };
        let mut cells = Vec::from_iter(own.split(',').map(cell));
        cells.extend((0..many.len()).map(|class| number(&|it| it.expected[class])));
        cells.extend(rows.kept.iter().map(|(_, kept)| text_cell(&kept[row])));
        cells.extend(
            has_notes.then(|| text_cell(rows.obstacles[row].as_deref().unwrap_or_default())),
        );
        text += &(cells.join(",") + "\n");
    }
    text
}

/// Whether a file starts with one of the headers, perhaps with more columns, and then a row.
pub(in crate::store) fn is_own(start: &[u8]) -> bool {
    let has_row = |rest: &[u8]| {
        let mut lines = rest.split(|&byte| byte == b'\n');
        matches!(lines.next(), Some([] | [b',', ..]))
            && matches!(lines.next(), Some([b'0'..=b'9', ..]))
    };
    let mut headers = [SCORE, PROBABILITY, CLASS, NUMBER, MANY_CLASSES].into_iter();
    headers.any(|header| start.strip_prefix(header.as_bytes()).is_some_and(has_row))
}
