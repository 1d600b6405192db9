//! The numbers of one logged round.

use super::accuracy::Accuracy;
use crate::error::{Error, Result};
use crate::methods::Effort;
use crate::problems::Health;
use crate::store::{COLUMNS, Summary};

/// All columns, given the problem's `own`. Those also stand beside the keys of the summary.
pub(super) fn columns(own: Vec<String>) -> Result<Vec<String>> {
    let is_taken = |name: &&String| {
        COLUMNS
            .iter()
            .chain(&Summary::KEYS)
            .any(|taken| taken == name)
    };
    match own.iter().find(is_taken) {
        Some(name) => Err(Error::failure(format!(
            "the column name `{name}` is taken; choose another"
        ))),
        None => Ok(COLUMNS.map(str::to_owned).into_iter().chain(own).collect()),
    }
}

/// NaN stands for a value that was not measured.
pub(super) struct Row {
    pub round: u64,
    pub effort: Effort,
    pub seconds: f64,
    pub residual: f64,
    pub consensus: f64,
    /// The problem's column `duality_gap`, if it has one.
    pub gap: f64,
    /// The length of the nodes' mean, in the user's units.
    pub length: f64,
    /// Why no tolerance can be met, if this row proves that.
    pub refutation: Option<String>,
    /// Of the model that a solution would hold.
    pub health: Health,
    /// Only for a tolerance.
    pub accuracy: Option<Accuracy>,
    pub bytes_sent: u64,
    pub compute_seconds: f64,
    pub wait_seconds: f64,
    /// Each node's steps, and its seconds of computing and of waiting.
    pub by_node: Vec<[f64; 3]>,
    /// Each node's warning, if it has a new one. Until the nodes measure, this node's alone.
    pub warnings: Vec<Option<String>>,
    /// The problem's own columns.
    pub own: Vec<f64>,
}

impl Row {
    pub fn absolute_error(&self) -> f64 {
        self.residual.max(self.consensus).max(self.gap)
    }

    /// The values with the names of their [`columns`].
    pub fn cells<'a>(&self, columns: &'a [String]) -> Vec<(&'a str, f64)> {
        let to_microseconds = |seconds: f64| (seconds * 1e6).round() / 1e6;
        let shared = [
            self.round as f64,
            self.effort.steps as f64,
            to_microseconds(self.seconds),
            self.residual,
            self.consensus,
            self.bytes_sent as f64,
            self.effort.evaluations as f64,
            to_microseconds(self.compute_seconds),
            to_microseconds(self.wait_seconds),
        ];
        let values = shared.iter().chain(&self.own).copied();
        columns.iter().map(String::as_str).zip(values).collect()
    }
}
