//! The numbers of one logged round.

use super::accuracy::{Accuracy, squared_length};
use crate::constraints::Constraints;
use crate::error::{Error, Result};
use crate::methods::{Effort, Method, Preconditioner};
use crate::network::Peers;
use crate::problems::{DUALITY_GAP, Observation, Task};
use crate::real::Real;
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
    pub refutation: Option<&'static str>,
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

/// Completes the `row` with what all nodes compute together.
pub(super) fn together<S: Real>(
    row: &mut Row,
    task: &mut dyn Task<S>,
    method: &mut dyn Method<S>,
    preconditioner: &mut Preconditioner<S>,
    constraints: &Constraints,
    is_last: bool,
    peers: &mut Peers,
) -> Result<()> {
    let all = peers.team.gather(&(
        row.effort.steps,
        row.effort.evaluations,
        row.compute_seconds,
        row.wait_seconds,
        row.warnings.pop().flatten(),
    ))?;
    row.by_node = all
        .iter()
        .map(|node| [node.0 as f64, node.2, node.3])
        .collect();
    // A round lasts as long as its busiest node, so the effort is that node's.
    row.effort.steps = all.iter().map(|node| node.0).max().unwrap_or(0);
    row.effort.evaluations = all.iter().map(|node| node.1).max().unwrap_or(0);
    row.compute_seconds = all.iter().map(|node| node.2).sum::<f64>() / all.len() as f64;
    row.wait_seconds = all.iter().map(|node| node.3).sum::<f64>() / all.len() as f64;
    row.warnings = all.into_iter().map(|node| node.4).collect();

    let (local, [mean, operator]) = method.lend();
    mean.copy_from_slice(local);
    preconditioner.apply(mean);
    let converted = (!preconditioner.is_identity()).then(|| mean.to_vec());
    let local = converted.as_deref().unwrap_or(local);
    row.consensus = peers.mean_and_consensus(mean)?;
    if !mean.iter().all(|value| value.is_finite()) {
        return Ok(());
    }
    task.evaluate_exactly(mean, operator)?;
    peers.team.mean(operator)?;
    if !operator.iter().all(|value| value.is_finite()) {
        return Ok(());
    }
    row.length = squared_length(mean).sqrt();
    let at = &mut Observation {
        mean,
        local,
        team: peers.team,
        round: row.round,
        operator,
        constraints,
        is_last,
    };
    (row.own, row.refutation) = (task.measure(at)?, task.refutation(at)?);
    let (columns, expected) = (task.columns(), task.columns().len());
    if row.own.len() != expected {
        let problem = format!(
            "`measure` gave {} values for {expected} columns",
            row.own.len()
        );
        return Err(Error::failure(problem));
    }
    let gap = columns.iter().position(|name| name == DUALITY_GAP);
    row.gap = gap.map_or(f64::NAN, |index| row.own[index]);
    row.residual = constraints.residual(mean, task.dimensions().x, operator);
    Ok(())
}
