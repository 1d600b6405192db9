//! The folder of a script that has its own training loop. Only one rank writes to it.

use std::path::Path;

use super::opening;
use super::options::Existing;
use crate::config::CONFIG_HEADER;
use crate::error::{Error, Result};
use crate::graph::Mixing;
use crate::network::Team;
use crate::report;
use crate::store::{self, COLUMNS, Folder, Item, Metrics, MetricsWriter, Status, Summary};

/// The costs that a resumed script counts from zero again.
const SUMMED: [&str; 4] = ["seconds", "bytes_sent", "compute_seconds", "wait_seconds"];

/// Where a script's metrics and report go.
pub struct ScriptRun {
    folder: Folder,
    graph: Mixing,
    /// From the first row on.
    metrics: Option<MetricsWriter>,
    columns: Vec<String>,
    /// What the earlier launches have cost, in the order of `SUMMED`.
    earlier: [f64; 4],
}

impl ScriptRun {
    /// Takes the folder, and changes nothing in it yet.
    pub(crate) fn claim(path: &Path, graph: &Mixing) -> Result<Self> {
        let folder = opening::claim(path, Existing::Resume, &mut Team::solo())?;
        if folder.has_solver_state()? {
            let problem = "this folder holds a run of dppsp's own solver; choose another `output`";
            return Err(Error::in_file(path, problem));
        }
        Ok(Self {
            folder,
            graph: graph.clone(),
            metrics: None,
            columns: COLUMNS.map(String::from).into(),
            earlier: [0.0; 4],
        })
    }

    /// The names that a script cannot give to a column of its own.
    pub fn reserved_names() -> Vec<&'static str> {
        [&COLUMNS[..], &Summary::KEYS].concat()
    }

    /// Comes before the first row. A script that has done some `rounds` already keeps their rows.
    /// Otherwise any earlier run is moved to a folder of its own.
    pub fn begin(&mut self, rounds: u64, settings: &toml::Table) -> Result<()> {
        self.folder.sweep()?;
        match rounds {
            0 => self.folder.keep_earlier_run()?,
            _ => self.folder.rewind(rounds, &[], true)?,
        }
        let body = toml::to_string(settings).map_err(Error::failure)?;
        let config = format!("{CONFIG_HEADER}\n{body}");
        (self.folder).describe(&config, &self.graph.edge_list(), true)?;
        let kept = Metrics::before(rounds + 1, &self.folder.path.join(store::METRICS))?;
        self.earlier = SUMMED.map(|column| kept.last(column).unwrap_or(0.0));
        self.metrics = Some(MetricsWriter::open(&self.folder, &self.columns, kept)?);
        Ok(())
    }

    /// Adds a row to `metrics.csv`, and any columns that are new.
    pub fn append(&mut self, cells: &[(String, f64)]) -> Result<()> {
        let known = self.columns.len();
        let mut row = Vec::new();
        for (name, value) in cells {
            if !self.columns.contains(name) {
                self.columns.push(name.clone());
            }
            let place = SUMMED.iter().position(|column| column == name);
            row.push((&**name, value + place.map_or(0.0, |it| self.earlier[it])));
        }
        if self.columns.len() > known {
            let kept = Metrics::read(&self.folder.path.join(store::METRICS))?;
            self.metrics = Some(MetricsWriter::open(&self.folder, &self.columns, kept)?);
        }
        self.metrics.iter_mut().try_for_each(|it| it.append(&row))
    }

    /// Writes the summary and the report. A script that was cut short gives the `reason`.
    pub fn finish(self, reason: Option<String>) -> Result<()> {
        let (folder, Some(writer)) = (&self.folder, &self.metrics) else {
            return Ok(());
        };
        writer.sync()?;
        let metrics = Metrics::read(&folder.path.join(store::METRICS))?;
        let columns = metrics.columns.iter();
        let last = columns.map(|name| (&**name, metrics.last(name).unwrap_or(f64::NAN)));
        let status = (reason.as_ref()).map_or(Status::Finished, |_| Status::Stopped);
        let mut summary = Summary::new(status, "script", self.graph.nodes(), last.collect());
        summary.add_reason(reason);
        folder.write(store::SUMMARY, Item::Summary, summary.to_json()?)?;
        let page = report::render(std::slice::from_ref(&folder.path))?;
        folder.write(store::REPORT, Item::Report, page)?;
        tracing::info!("report: {}", folder.path.join(store::REPORT).display());
        folder.delete_replaced()
    }
}
