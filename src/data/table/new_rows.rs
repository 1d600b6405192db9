//! The rows that `dppsp predict` scores.

use std::path::Path;

use super::Table;
use super::encoding::Encoding;
use super::held_out;
use super::scan::Keep;
use super::source::{Body, CHANGED, Purpose, Source};
use crate::data::Settings;
use crate::data::rows::Layout;
use crate::data::settings::{Missing, Positive, Target};
use crate::error::{InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::counted;

pub(crate) struct NewRows {
    /// A label is NaN if it is missing, or if training has not shown what it means.
    pub table: Table,
    /// Each row's line or row in the file, and its label as text.
    pub lines: Vec<usize>,
    pub labels: Vec<String>,
    /// Why each row has no score, if it has none.
    pub obstacles: Vec<Option<String>>,
    /// The columns that were asked for, each with its title.
    pub kept: Vec<(String, Vec<String>)>,
    pub notes: Notes,
}

impl NewRows {
    /// The file needs no labels. `keep` has titles, or numbers from 1.
    pub fn read(
        path: &Path,
        encoding: &Encoding,
        training: &Settings,
        keep: &[String],
    ) -> Result<Self> {
        let settings = Settings {
            target: encoding.target,
            is_for_scores: true,
            missing: match training.missing {
                Missing::Auto if encoding.drops_incomplete => Missing::Drop,
                rule => rule,
            },
            ..held_out::settings_at(training, path.to_owned().into())
        };
        settings.validate()?;
        let purpose = Purpose {
            trained: Some(encoding),
            keep: Keep::All,
            shards: Some(1),
        };
        let mut source = Source::open(path, &settings, 0, purpose)?;
        held_out::faults(&source, encoding).refuse()?;
        let (kept, all) = (kept_columns(&source, keep)?, source.kept.clone());
        let rows = source.read(&all, encoding)?;
        let mut notes = held_out::notes_with_repairs(&source, encoding);
        let names = Vec::from_iter(encoding.used().map(|column| column.heading.plain_name()));
        let mut obstacles = vec![None; all.len()];
        for flaw in rows.flaws.iter().rev() {
            let what = ["a category that training never saw", "a missing cell"]
                [usize::from(flaw.is_missing)];
            obstacles[flaw.row] = Some(format!("{what} in {}", names[flaw.column]));
        }
        if let Some(first) = rows.flaws.first() {
            let count = counted(obstacles.iter().flatten().count(), "row");
            let why = obstacles[first.row].as_deref().unwrap_or_default();
            let warning =
                format!("no score for {count}, as for {why}; the column `note` tells why for each");
            notes.caution(path.display(), warning);
        }
        let (scan, find) = (&source.scan, encoding.class_finder());
        // Where each node codes its labels in its own way, this file's way is not known.
        let is_known = !matches!(settings.positive_label, Some(Positive::ByNode(_)));
        let label = |name: &str| find(name).filter(|_| is_known && !name.is_empty());
        let places = scan
            .labels
            .numbered(|name| label(name).map_or(u32::MAX, |it| it as u32));
        let label = |row: usize| match (encoding.target, places[row]) {
            (Target::Numbers, _) => scan.outcomes[row],
            (_, u32::MAX) => f64::NAN,
            (target, place) => Table::label_of(target, place as usize),
        };
        let text = |&row: &usize| scan.label(row).name().unwrap_or_default().into_owned();
        Ok(Self {
            labels: all.iter().map(text).collect(),
            lines: scan.numbers.clone(),
            table: Table {
                labels: (0..all.len()).map(label).collect(),
                total: all.len(),
                positions: all,
                ..Table::of(rows, encoding.clone())
            },
            obstacles,
            kept,
            notes,
        })
    }
}

fn kept_columns(source: &Source, names: &[String]) -> Result<Vec<(String, Vec<String>)>> {
    let rows = match &source.body {
        _ if names.is_empty() => return Ok(Vec::new()),
        Body::Columns(rows, _) => rows,
        Body::Indexed(_) => {
            return Err("has no columns to keep; remove --keep").in_file(&source.path);
        }
    };
    let columns = (names.iter())
        .map(|name| Layout::column(&rows.titles, rows.width, name))
        .collect::<Result<Vec<_>, _>>()
        .map_err(|problem| format!("--keep: {problem}"))
        .in_file(&source.path)?;
    let title = |&at: &usize| {
        rows.titles
            .get(at)
            .cloned()
            .unwrap_or(format!("column {}", at + 1))
    };
    let mut kept = Vec::from_iter(columns.iter().map(|column| (title(column), Vec::new())));
    rows.each(Some(&source.scan.numbers), |row, _| {
        for ((_, cells), &column) in kept.iter_mut().zip(&columns) {
            cells.push(row.verbatim(column).into_owned());
        }
        Ok(())
    })?;
    match kept[0].1.len() == source.scan.numbers.len() {
        true => Ok(kept),
        false => Err(CHANGED).in_file(&source.path),
    }
}
