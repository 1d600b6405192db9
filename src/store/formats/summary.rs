//! How a run ended: the content of `summary.json`.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::data::Account;
use crate::error::Result;
use crate::io::text::listed;
use crate::problems::{Coverage, Pictures};

const FORMAT: u32 = 1;
const BY_NODE: [&str; 3] = ["node_steps", "node_compute_seconds", "node_wait_seconds"];

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The residual and the consensus error fell below `solver.tolerance`.
    Converged,
    /// All `solver.rounds` were done.
    Finished,
    /// A signal or the time limit stopped it with a checkpoint.
    Stopped,
    /// A value was not finite, or the model was ruined.
    Diverged,
}

/// The outcome of a run, with the last value of each column of `metrics.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    format: u32,
    version: String,
    pub(crate) kind: String,
    status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    pub(crate) nodes: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) image_shape: Option<[usize; 3]>,
    #[serde(flatten)]
    values: Map<String, Value>,
}

impl Summary {
    /// The keys that are not columns.
    pub(crate) const KEYS: [&str; 7] = [
        "format",
        "version",
        "kind",
        "status",
        "reason",
        "nodes",
        "image_shape",
    ];

    pub(crate) fn new(status: Status, kind: &str, nodes: usize, cells: Vec<(&str, f64)>) -> Self {
        let entry = |(name, value): (&str, f64)| (name.to_owned(), json_number(name, value));
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            kind: kind.to_owned(),
            status,
            reason: None,
            nodes,
            image_shape: None,
            values: cells.into_iter().map(entry).collect(),
        }
    }

    /// How the run ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Why the run broke off or missed its tolerance, or a note on how it converged or what it lost.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The last value of a column, such as `residual` or `objective`.
    pub fn value(&self, column: &str) -> Option<f64> {
        self.values.get(column)?.as_f64()
    }

    /// A problem of the user's may have a column under either key, which then stays.
    pub(crate) fn name_weights(&mut self, label: Option<Value>, features: Option<Vec<String>>) {
        if let Some(label) = label {
            self.values.entry("label_column").or_insert(label);
        }
        if let Some(features) = features {
            self.values.entry("features").or_insert(features.into());
        }
    }

    /// Gives the job so many `nodes`, of which the `living` have these steps and seconds.
    pub(crate) fn set_nodes(&mut self, nodes: usize, living: &[usize], costs: &[[f64; 3]]) {
        self.nodes = nodes;
        for (index, key) in BY_NODE.into_iter().enumerate() {
            let mut values = vec![Value::Null; nodes];
            for (&rank, costs) in living.iter().zip(costs) {
                let rounded = (costs[index] * 1e6).round() / 1e6;
                values[rank] = json_number(key.trim_start_matches("node_"), rounded);
            }
            self.values.entry(key).or_insert(values.into());
        }
    }

    /// For each rank that was not lost: its steps, and its seconds of computing and of waiting.
    pub(crate) fn by_node(&self) -> Vec<Option<[f64; 3]>> {
        let [steps, computing, waiting] = BY_NODE.map(|key| self.list::<Option<f64>>(key));
        let node = |rank| {
            Some([
                steps[rank]?,
                (*computing.get(rank)?)?,
                (*waiting.get(rank)?)?,
            ])
        };
        (0..steps.len()).map(node).collect()
    }

    /// For an elastic run, after [`set_nodes`](Self::set_nodes).
    pub(crate) fn set_losses(&mut self, living: &[usize], added_edges: &[[usize; 2]]) {
        let lost = (0..self.nodes).filter(|rank| living.binary_search(rank).is_err());
        let edges = added_edges.iter().map(|edge| Value::from(&edge[..]));
        self.values.insert("lost_nodes".into(), lost.collect());
        self.values.insert("added_edges".into(), edges.collect());
        self.add_reason(self.note_of_losses());
    }

    pub(crate) fn add_study(&mut self, node_weights: &[f64], caveats: &[String]) {
        if !node_weights.is_empty() {
            self.values
                .insert("node_weights".into(), node_weights.into());
        }
        (caveats.iter()).for_each(|caveat| self.add_reason(Some(caveat.clone())));
    }

    pub(crate) fn add_account(&mut self, account: &Account) {
        if let Ok(Value::Object(keys)) = serde_json::to_value(account) {
            self.values.extend(keys);
        }
    }

    pub(crate) fn account(&self) -> Option<Account> {
        Account::deserialize(&self.values).ok()
    }

    /// For a run that has ended its rounds, but not all that follows them.
    pub(crate) fn stop(&mut self, reason: &str) {
        self.status = Status::Stopped;
        self.add_reason(Some(reason.to_owned()));
    }

    pub(crate) fn describe_pictures(&mut self, pictures: &Pictures) {
        self.image_shape = Some(pictures.shape);
        if let Some(range) = pictures.pixel_range {
            self.values.insert("pixel_range".into(), range.into());
        }
    }

    /// Black and white, if the run has found them in its pictures.
    #[cfg(feature = "gan")]
    pub(crate) fn pixel_range(&self) -> Option<[f64; 2]> {
        self.list("pixel_range").try_into().ok()
    }

    pub(crate) fn add_coverage(&mut self, coverage: &Coverage, caveat: Option<String>) {
        let coverage = serde_json::to_value(coverage).unwrap_or_default();
        self.values.insert("coverage".into(), coverage);
        self.add_reason(caveat);
    }

    pub(crate) fn coverage(&self) -> Option<Coverage> {
        Coverage::deserialize(self.values.get("coverage")?).ok()
    }

    /// The worst case's weight on each rank, if that was the objective.
    pub(crate) fn node_weights(&self) -> Vec<f64> {
        self.list("node_weights")
    }

    pub(crate) fn add_reason(&mut self, reason: Option<String>) {
        let reasons = self.reason.take().into_iter().chain(reason);
        self.reason = reasons.reduce(|first, second| format!("{first}; {second}"));
    }

    /// The ranks that an elastic run has lost. Its solution is for the others' data.
    pub fn lost_nodes(&self) -> Vec<usize> {
        self.list("lost_nodes")
    }

    pub(crate) fn added_edges(&self) -> Vec<[usize; 2]> {
        self.list("added_edges")
    }

    fn note_of_losses(&self) -> Option<String> {
        let lost = self.lost_nodes();
        let ranks = listed(&lost);
        let subject = match lost.len() {
            0 => return None,
            1 => format!("rank {ranks} was"),
            _ => format!("ranks {ranks} were"),
        };
        Some(format!(
            "{subject} lost, so the answer is for the other nodes' data; --resume on {} ranks takes \
             all of it back in",
            self.nodes
        ))
    }

    fn list<T: DeserializeOwned>(&self, key: &str) -> Vec<T> {
        let list = self.values.get(key).map(Vec::deserialize);
        list.and_then(Result::ok).unwrap_or_default()
    }

    /// The names of the first entries of x, if they have any.
    pub(crate) fn features(&self) -> Vec<String> {
        self.list("features")
    }

    pub(crate) fn to_json(&self) -> Result<String> {
        super::to_json(self)
    }

    /// `None` while the run goes on, and after it was killed.
    pub(crate) fn read(path: &Path) -> Result<Option<Self>> {
        super::read_json(path, "format", FORMAT)
    }
}

/// Counts are whole numbers, and a value that is not finite is null.
pub(in crate::store) fn json_number(column: &str, value: f64) -> Value {
    match column {
        "round" | "steps" | "bytes_sent" | "evaluations" => (value as u64).into(),
        _ => value.into(),
    }
}
