//! The names of a run's files, within its folder.

use std::path::{Path, PathBuf};

pub(crate) const CONFIG: &str = "config.toml";
pub(crate) const GRAPH: &str = "graph.edges";
pub(crate) const METRICS: &str = "metrics.csv";
pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const SOLUTION: &str = "solution.safetensors";
pub(crate) const ENCODING: &str = "table-encoding.json";
pub(crate) const COEFFICIENTS: &str = "coefficients.csv";
pub(crate) const EVALUATION: &str = "evaluation.csv";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const SENT: &str = "sent.csv";
/// The part of a solution that is about one node's rows.
pub(crate) const OWN_SOLUTION: &str = "own-rows.safetensors";
pub(super) const SAMPLES: &str = "samples";
pub(super) const CHECKPOINTS: &str = "checkpoints";

/// The file that says that all ranks have written theirs. A set is whole without it, but it tells
/// a set that has lost a file from one that was never finished.
pub(super) const MARKER: &str = "COMPLETE";

pub(super) fn round_name(round: u64) -> String {
    format!("round-{round:08}")
}

pub(super) fn picture_name(round: u64) -> PathBuf {
    Path::new(SAMPLES).join(round_name(round) + ".png")
}

/// The folder of one round's checkpoints, within the run's.
pub(crate) fn set_name(round: u64) -> PathBuf {
    Path::new(CHECKPOINTS).join(round_name(round))
}

/// The run's folder and the round, if `path` is the folder of a set of checkpoints.
pub(crate) fn set_at(path: &Path) -> Option<(PathBuf, u64)> {
    let path = std::path::absolute(path).ok()?;
    let round = path
        .file_name()?
        .to_str()?
        .strip_prefix("round-")?
        .parse()
        .ok()?;
    let run = path.ancestors().nth(2)?.to_owned();
    path.ends_with(set_name(round)).then_some((run, round))
}

pub(super) fn file_name(rank: usize) -> String {
    format!("rank-{rank:05}.bin")
}

pub(super) fn rank_of(name: &str) -> Option<usize> {
    let digits = name.strip_prefix("rank-")?.strip_suffix(".bin")?;
    let rank = digits.parse().ok()?;
    (file_name(rank) == name).then_some(rank)
}

/// A rank's file of a round, within the run's folder.
pub(super) fn checkpoint_name(round: u64, rank: usize) -> PathBuf {
    set_name(round).join(file_name(rank))
}
