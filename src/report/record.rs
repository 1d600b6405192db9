//! What the report reads from a run's folder.

use std::path::{Path, PathBuf};

use super::chart;
use crate::error::{InFile, Result};
use crate::graph::Mixing;
use crate::io::text;
use crate::store::{self, Metrics, Status, Summary};

pub(super) struct Record {
    pub name: String,
    /// The name after a patch of the run's colour, as HTML.
    pub label: String,
    pub folder: PathBuf,
    pub config: String,
    pub method: String,
    /// `problem.loss`.
    pub loss: Option<String>,
    /// The names of the nodes' files, if `data.path` lists them.
    pub files: Vec<String>,
    pub graph: Mixing,
    pub metrics: Metrics,
    /// Missing while the run goes on, and after it was killed.
    pub summary: Option<Summary>,
}

/// Names each run by the part of its path that the runs do not share.
pub(super) fn read_all(folders: &[PathBuf]) -> Result<Vec<Record>> {
    let full = folders.iter().map(|path| store::existing_run(path));
    let full: Vec<PathBuf> = full.collect::<Result<_>>()?;
    let is_shared = |base: &&Path| {
        full.iter()
            .all(|path| path.starts_with(base) && path != base)
    };
    let mut bases = full.iter().take(1).flat_map(|first| first.ancestors());
    let base = bases.find(is_shared).unwrap_or(Path::new(""));
    let read = |(index, path): (usize, &PathBuf)| Record::read(index, path, base);
    full.iter().enumerate().map(read).collect()
}

impl Record {
    fn read(index: usize, path: &Path, base: &Path) -> Result<Self> {
        let config = text::read(&path.join(store::CONFIG))?;
        let table: toml::Table = config.parse().in_file(&path.join(store::CONFIG))?;
        let text_at = |name: &str, key: &str| Some(table.get(name)?.get(key)?.as_str()?.to_owned());
        let files = table.get("data").and_then(|it| it.get("path")?.as_array());
        let file_name = |path: &toml::Value| {
            Some(
                Path::new(path.as_str()?)
                    .file_name()?
                    .to_string_lossy()
                    .into_owned(),
            )
        };
        let name = path.strip_prefix(base).unwrap_or(path).to_string_lossy();
        let chart::Colour(red, green, blue) = chart::colour(index);
        let key =
            format!("<span class=\"key\" style=\"background:rgb({red},{green},{blue})\"></span>");
        Ok(Self {
            label: key + &html_escape::encode_text(&name),
            name: name.into_owned(),
            folder: path.to_owned(),
            method: text_at("solver", "method").unwrap_or_default(),
            files: files.into_iter().flatten().filter_map(file_name).collect(),
            loss: text_at("problem", "loss"),
            config,
            graph: Mixing::read_saved(&path.join(store::GRAPH))?,
            metrics: Metrics::read(&path.join(store::METRICS))?,
            summary: Summary::read(&path.join(store::SUMMARY))?,
        })
    }

    pub fn last(&self, column: &str) -> Option<f64> {
        self.metrics.last(column)
    }

    /// The summary's reason as HTML, if it has one.
    pub fn note(&self) -> String {
        let reason = self
            .summary
            .as_ref()
            .and_then(Summary::reason)
            .map(html_escape::encode_text);
        reason.map_or(String::new(), |it| {
            format!("<p class=\"note\">{}: {it}</p>\n", self.label)
        })
    }

    pub fn status(&self) -> &'static str {
        match self.summary.as_ref().map(Summary::status) {
            Some(Status::Converged) => "converged",
            Some(Status::Finished) => "finished",
            Some(Status::Stopped) => "stopped",
            Some(Status::Diverged) => "diverged",
            None => "unfinished",
        }
    }
}
