//! Takes the output folder, finds where the run stands, and makes way for it.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::debug_span;

use super::archive::Archive;
use super::options::Existing;
use super::resume;
use crate::config::{CONFIG_HEADER, Resolved, Schema};
use crate::error::{Error, Result};
use crate::io::files;
use crate::network::Team;
use crate::store::checkpoint::{CheckpointSet, Found, Writer};
use crate::store::{self, Folder, Identity, Metrics, MetricsWriter};

pub(super) fn claim(path: &Path, existing: Existing, team: &mut Team) -> Result<Folder> {
    let _phase = debug_span!("lock").entered();
    let folder = Folder::claim(path, team)?;
    if folder.owns_lock() {
        folder.refuse_foreign()?;
        if existing == Existing::Refuse && folder.has_results()? {
            let problem = "this folder already holds a run; continue it with --resume, replace it with --overwrite, or choose another with --set output.dir=DIR";
            return Err(Error::in_file(path, problem));
        }
    }
    Ok(folder)
}

/// A folder whose run has not been changed yet. All ranks take each step together.
pub(super) struct Opening {
    folder: Folder,
    existing: Existing,
    pub identity: Identity,
    /// The text of `graph.edges`.
    graph: String,
    found: Found,
}

impl Opening {
    /// To resume, it chooses the checkpoint and brings each rank's file to that rank's disk.
    pub fn new<T: Serialize + DeserializeOwned>(
        folder: Folder,
        existing: Existing,
        identity: Identity,
        graph: String,
        schema: &Schema<T>,
        rounds: u64,
        team: &mut Team,
    ) -> Result<Self> {
        let mut found = Found::Nothing;
        // Each site says for itself whether it resumes.
        let resumes = existing == Existing::Resume;
        if resumes || team.is_site() {
            let _phase = debug_span!("search").entered();
            found = resume::find(&folder, resumes, &identity, schema, rounds, team)?;
        }
        if let Some(set) = found.set() {
            // No rank may write before all have accepted the set.
            team.barrier()?;
            if folder.owns_lock() && !folder.is_described()? {
                folder.describe(&identity.config, &graph, false)?;
            }
            set.fetch(&folder, set.fits(team.size(), identity.is_elastic), team)?;
        }
        Ok(Self {
            folder,
            existing,
            identity,
            graph,
            found,
        })
    }

    /// The checkpoint that the run goes on from.
    pub fn set(&self) -> Option<&CheckpointSet> {
        self.found.set()
    }

    pub fn owns_lock(&self) -> bool {
        self.folder.owns_lock()
    }

    /// Makes the folder this run's, unless some rank has refused the run.
    pub fn finish(self, columns: &[String], keep: usize, team: &mut Team) -> Result<Archive> {
        let (resumed, is_first) = (self.set().map(|set| set.round), team.speaks());
        let history = match resumed.filter(|_| is_first) {
            Some(round) => Metrics::before(round, &self.folder.path.join(store::METRICS))?,
            None => Metrics::default(),
        };
        team.barrier()?;
        if self.owns_lock() {
            let has_run = self.make_way(is_first)?;
            self.folder
                .describe(&self.identity.config, &self.graph, has_run)?;
        }
        let metrics = is_first.then(|| {
            self.set().inspect(|set| announce(set, &self.identity));
            MetricsWriter::open(&self.folder, columns, history)
        });
        Ok(Archive {
            metrics: metrics.transpose()?,
            checkpoints: Writer::new(self.identity, team.rank(), keep, resumed),
            folder: self.folder,
        })
    }

    /// Leaves in the folder only what belongs to the run as it now starts. Returns whether a run
    /// has been here before.
    fn make_way(&self, is_first: bool) -> Result<bool> {
        let folder = &self.folder;
        folder.sweep()?;
        let Some(set) = self.set() else {
            // `--resume` gives no leave to destroy results, even those that cannot be continued.
            let is_kept = matches!(self.found, Found::OnlyDamage)
                || self.existing == Existing::Resume
                    && files::exists(&folder.path.join(store::SOLUTION))?;
            return folder.retire(is_kept);
        };
        // A launch with the wrong rank count must not cost the run its exact state. One that was
        // killed before its first checkpoint has already made the copy, and written its own graph.
        let (nodes, graph) = (
            set.identity.nodes,
            files::read(&folder.path.join(store::GRAPH))?,
        );
        if nodes != self.identity.nodes && graph.is_none_or(|old| old != self.graph.as_bytes()) {
            let copy = folder.keep_copy(set.round)?;
            if is_first {
                tracing::info!(
                    "the run as it was on {nodes} ranks stays in {}",
                    copy.display()
                );
            }
        }
        folder
            .rewind(set.round, &set.doubtful, is_first)
            .map(|()| true)
    }
}

/// The text of `config.toml`. It points at the folder's own graph, and at the folder itself.
pub(super) fn saved_config<T>(resolved: &Resolved<T>) -> Result<String> {
    let mut table = resolved.table.clone();
    let graph = resolved.settings.graph.saved(Path::new(store::GRAPH));
    table["graph"] = toml::Value::try_from(graph).map_err(Error::failure)?;
    table["output"]["dir"] = ".".into();
    let body = toml::to_string(&table).map_err(Error::failure)?;
    Ok(format!("{CONFIG_HEADER}\n{body}"))
}

fn announce(set: &CheckpointSet, now: &Identity) {
    tracing::info!("resuming from round {}", set.round);
    let (before, nodes) = (set.identity.nodes, now.nodes);
    let (cause, data) = match () {
        () if set.fits(nodes, now.is_elastic) => return,
        () if before != nodes => (
            format!("the checkpoint is for {before} ranks but this job has {nodes}"),
            "The data is dealt out anew, and is taken to be the same",
        ),
        () if set.is_whole() => (
            "the checkpoint is of the other `network.mode`".to_owned(),
            "That costs some progress",
        ),
        () => (
            format!(
                "the checkpoint has {} of the {nodes} ranks",
                set.members.len()
            ),
            "The others' shards are taken back in",
        ),
    };
    tracing::warn!(
        "{cause}. Carried over: the round count and the other counters, and the nodes' mean of the \
         iterate, of Adam's moments and of a GAN's averaged generator. The correction s restarts \
         at zero. {data}"
    );
}
