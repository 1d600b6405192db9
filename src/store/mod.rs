//! A run's folder: who may write in it, and the files that it holds.
//!
//! dppsp deletes or replaces only files whose content shows that it wrote them, and only once the
//! new ones are on disk. [`guard`] is the only code that does either, after asking [`provenance`].

pub(crate) mod checkpoint;
mod contents;
mod folder;
mod formats;
mod guard;
mod lock;
mod metrics_writer;
mod names;
mod provenance;
mod retention;
#[cfg(all(test, feature = "gan"))]
mod tests;

use std::path::{Path, PathBuf};

pub(crate) use contents::pictures;
pub(crate) use folder::Folder;
pub(crate) use formats::checkpoint::{Form, Identity};
pub(crate) use formats::metrics::{COLUMNS, COSTS, Metrics};
pub use formats::summary::{Status, Summary};
pub(crate) use formats::{encoding, scores, study};
pub(crate) use guard::export;
pub(crate) use metrics_writer::MetricsWriter;
pub(crate) use names::{
    COEFFICIENTS, CONFIG, ENCODING, EVALUATION, GRAPH, METRICS, OWN_SOLUTION, REPORT, SOLUTION,
    SUMMARY, set_at, set_name,
};
pub(crate) use provenance::{Item, REPORT_HEAD};
#[cfg(feature = "sites")]
pub(crate) use {formats::sent, names::SENT};

use crate::error::{Error, Result};
use crate::io::files;

/// The full path of a folder that the user says is a run's.
pub(crate) fn existing_run(path: &Path) -> Result<PathBuf> {
    match files::with_retries(path, || path.canonicalize())? {
        Some(full) if files::exists(&full.join(CONFIG))? => Ok(full),
        _ => Err(Error::in_file(
            path,
            format!("this is not a run's folder, which has a {CONFIG}; name a run's `output.dir`"),
        )),
    }
}

/// The summary of a run whose solution is its own, and no older than its checkpoints. A resumed
/// run has no summary until it ends, although the earlier solution is still there.
pub(crate) fn summary_of_solution(run: &Path) -> Result<Option<Summary>> {
    if !files::exists(&run.join(SOLUTION))? {
        return Ok(None);
    }
    let summary = Summary::read(&run.join(SUMMARY))?;
    Ok(summary.filter(|summary| summary.status() != Status::Diverged))
}
