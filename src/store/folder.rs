//! The output folder of a live job.
//!
//! Ranks on different hosts may each see a folder of their own under the one path. In each such
//! folder one rank owns the lock, and moves or deletes old files. Rank 0 always owns a lock.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::contents::{self, DESCRIPTION, Entry, OUTCOME, RESULTS, entries};
use super::guard;
use super::lock::{self, Lock};
use super::names::{self, CHECKPOINTS, CONFIG, GRAPH, METRICS, SAMPLES, SOLUTION, SUMMARY};
use super::provenance::{self, Item, Origin};
use crate::error::{Error, Result};
use crate::io::files::{self, Staged, cannot_write};
use crate::network::{Team, View};

/// The folder of single files that were in the way, which dppsp never deletes.
pub(super) const SET_ASIDE: &str = "set-aside";

pub(crate) struct Folder {
    pub path: PathBuf,
    /// Tells this launch from all others. It is the same on all ranks.
    pub launch: u64,
    pub(super) lock: Lock,
    /// Whether the folder, and the lock file, were missing. A job that never starts removes them again.
    was_missing: [bool; 2],
    has_started: Cell<bool>,
    /// In an elastic job, the ranks that see this folder: the lock owner, and then the others.
    successors: Vec<usize>,
}

impl Folder {
    /// All ranks call this together.
    pub fn claim(path: &Path, team: &mut Team) -> Result<Self> {
        let lock_file = Item::Lock.origin(&path.join(lock::NAME))?;
        if lock_file == Origin::Unknown {
            return Err(not_a_runs(path, lock::NAME));
        }
        let was_missing = [!files::exists(path)?, lock_file == Origin::Absent];
        let launch = team.gather(&RandomState::new().hash_one(std::process::id()))?[0];
        let claim = || {
            files::create_folder(path).map_err(|error| cannot_write(path, &error))?;
            Ok(Self {
                lock: Lock::acquire(path, launch)?,
                path: path.to_owned(),
                launch,
                was_missing,
                has_started: Cell::new(false),
                successors: Vec::new(),
            })
        };
        let first = (team.rank() == 0).then(claim).transpose()?;
        team.barrier()?;
        let folder = first.map_or_else(claim, Ok)?;
        if team.is_site() && !folder.owns_lock() {
            let problem = "another site writes to this folder; give each its own `output.dir`";
            return Err(Error::in_file(path, problem));
        }
        Ok(folder)
    }

    /// Prepares for the loss of the lock owner. All ranks call this together.
    pub fn find_successors(&mut self, team: &mut Team) -> Result<()> {
        if team.is_site() {
            self.successors = vec![team.rank()];
            return Ok(());
        }
        let all = team.gather(&(self.lock.taker.clone(), self.owns_lock()))?;
        let is_here = |&rank: &usize| all[rank].0 == self.lock.taker;
        self.successors = (0..all.len()).filter(is_here).collect();
        self.successors.sort_by_key(|&rank| !all[rank].1);
        Ok(())
    }

    /// Gives the lock to the first successor among the `members`. One that has been lost before
    /// comes after the others, so that a return changes no owner.
    pub fn pass_lock(&mut self, members: &View, rank: usize) -> Result<()> {
        let successors = self.successors.iter().filter(|&&id| members.contains(id));
        match successors.min_by_key(|&&id| members.returns(id)) == Some(&rank) {
            true if !self.owns_lock() => self.lock.inherit()?,
            true => {}
            false => self.lock.hand_over(),
        }
        Ok(())
    }

    /// For a rank that leaves a job which may go on without it.
    pub fn hand_over(&mut self) {
        self.lock.hand_over();
    }

    pub fn owns_lock(&self) -> bool {
        self.lock.is_held_here()
    }

    fn origin(&self, (name, item): &Entry) -> Result<Origin> {
        item.origin(&self.path.join(name))
    }

    pub(super) fn holds_any(&self, entries: &[Entry]) -> Result<bool> {
        let mut origins = entries.iter().map(|entry| self.origin(entry));
        let found = origins.find(|origin| !matches!(origin, Ok(Origin::Absent | Origin::Unknown)));
        Ok(found.transpose()?.is_some())
    }

    /// Whether the folder has a summary, a solution or checkpoints.
    pub fn has_results(&self) -> Result<bool> {
        Ok(self.holds_any(&entries(&[(SUMMARY, Item::Summary)]))? || self.has_solver_state()?)
    }

    /// Whether it has a solution or checkpoints.
    pub fn has_solver_state(&self) -> Result<bool> {
        let solution = entries(&[(SOLUTION, Item::Solution)]);
        Ok(self.holds_any(&solution)? || !contents::sets(&self.path)?.is_empty())
    }

    pub fn is_described(&self) -> Result<bool> {
        provenance::is_signed_config(&self.path.join(CONFIG))
    }

    /// Refuses a folder in which the name of a run's file belongs to something else.
    pub fn refuse_foreign(&self) -> Result<()> {
        // A config.toml alone may be a copy. Only a checkpoint shows that a run took place here.
        let sets = contents::sets(&self.path)?;
        let has_run = self.holds_any(&sets)?;
        let is_described = has_run || self.is_described()?;
        for entry @ (name, item) in &entries(&[DESCRIPTION, RESULTS, OUTCOME].concat()) {
            let is_allowed = match (self.origin(entry)?, item) {
                (Origin::Absent, _) => true,
                (Origin::Dppsp, _) | (_, Item::Config | Item::Graph) => is_described,
                (_, Item::Metrics) => has_run && provenance::is_blank(&self.path.join(name))?,
                _ => has_run,
            };
            if !is_allowed {
                return Err(not_a_runs(&self.path, &name.to_string_lossy()));
            }
        }
        // Unrecognisable checkpoints are damaged ones only if there are metrics to go with them.
        if let Some((name, _)) = sets.first()
            && !has_run
            && !self.holds_any(&entries(RESULTS))?
        {
            return Err(not_a_runs(&self.path, &name.to_string_lossy()));
        }
        for name in [SAMPLES, CHECKPOINTS] {
            let path = self.path.join(name);
            if files::exists(&path)? && !(is_described && files::is_folder(&path)?) {
                return Err(not_a_runs(&self.path, name));
            }
        }
        Ok(())
    }

    /// Writes the file `name`, whole or not at all.
    pub fn write(&self, name: impl AsRef<Path>, item: Item, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write_with(name.as_ref(), item, |file| file.write_all(bytes.as_ref()))
    }

    pub(super) fn write_with(
        &self,
        name: &Path,
        item: Item,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let staged = Staged::new(&self.path.join(name), fill)?;
        self.lock.confirm()?;
        guard::replace(staged, item, &self.path.join(SET_ASIDE).join(name))
    }

    pub fn write_picture(&self, round: u64, png: &[u8]) -> Result<()> {
        self.write(names::picture_name(round), Item::Picture, png)
    }

    /// Writes `config.toml` and `graph.edges`, unless they already say the same.
    pub fn describe(&self, config: &str, graph: &str, has_run: bool) -> Result<()> {
        self.has_started.set(true);
        let meaning = |text: &str| text.parse::<toml::Table>().ok();
        for (name, item, text) in [(CONFIG, Item::Config, config), (GRAPH, Item::Graph, graph)] {
            let path = self.path.join(name);
            let old =
                files::read(&path)?.and_then(|bytes| crate::io::text::decode(&path, bytes).ok());
            let is_same =
                |old: &String| old == text || name == CONFIG && meaning(old) == meaning(text);
            if !old.as_ref().is_some_and(is_same) {
                // Where nothing has run, these files are copies that the user has put there.
                self.write(name, if has_run { item } else { Item::Empty }, text)?;
            }
        }
        Ok(())
    }

    /// The history up to `round` that belongs with rank 0's checkpoint.
    pub(super) fn history(&self, round: u64) -> Result<Vec<Entry>> {
        let mut all = contents::pictures_where(&self.path, |drawn| drawn <= round)?;
        all.push((METRICS.into(), Item::Metrics));
        self.own(&all)
    }

    /// Those of the `entries` that dppsp wrote.
    pub(super) fn own(&self, entries: &[Entry]) -> Result<Vec<Entry>> {
        let if_own = |entry| Ok((self.origin(entry)? == Origin::Dppsp).then(|| entry.clone()));
        entries
            .iter()
            .map(if_own)
            .filter_map(Result::transpose)
            .collect()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let [folder, lock_file] = self.was_missing;
        if self.owns_lock() && lock_file && !self.has_started.get() {
            let _ = guard::delete(&self.path.join(lock::NAME), Item::Lock);
            if folder {
                guard::delete_if_empty(&self.path);
            }
        }
    }
}

fn not_a_runs(folder: &Path, name: &str) -> Error {
    let problem = format!(
        "a run would replace its `{name}`, which is not a run's; set `output.dir` to a new folder, or move that away"
    );
    Error::in_file(folder, problem)
}
