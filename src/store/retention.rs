//! Moves, keeps or deletes a folder's files when newer ones take their place. Only the lock owner
//! does any of this.

use std::path::{Path, PathBuf};

use super::contents::{self, DESCRIPTION, Entry, OUTCOME, RESULTS, entries};
use super::folder::SET_ASIDE;
use super::{Folder, Item, SOLUTION, guard, names};
use crate::error::Result;
use crate::io::files;

/// Folders of files that are kept only until the run has written a new solution.
const REPLACED: &str = "replaced-by-dppsp-";
/// Folders of earlier runs and solutions, which dppsp never deletes.
const EARLIER: &str = "earlier-";

impl Folder {
    /// Deletes the files that a killed job was writing.
    pub fn sweep(&self) -> Result<()> {
        self.lock.confirm()?;
        sweep(&self.path)
    }

    /// Clears the way for a new run, and says whether there was an old one. That is kept for good
    /// if it `is_kept`, and otherwise until the new one has a solution.
    pub fn retire(&self, is_kept: bool) -> Result<bool> {
        let has_results = self.has_results()?;
        let Some(into) = self.move_run(if is_kept { EARLIER } else { REPLACED })? else {
            return Ok(false);
        };
        let into = into.display();
        if is_kept {
            tracing::warn!(
                "no checkpoint is usable, so the run starts afresh; the earlier results are now in {into}"
            );
        } else if has_results {
            tracing::info!("the earlier run stays in {into} until this one has a solution");
        }
        Ok(true)
    }

    /// Clears the way for a new run of a script, and keeps any old one for good.
    pub fn keep_earlier_run(&self) -> Result<()> {
        if let Some(into) = self.move_run(EARLIER)? {
            tracing::info!("the earlier run is now in {}", into.display());
        }
        Ok(())
    }

    /// Moves the folder's run, if it has one, to a new folder with this `prefix`.
    fn move_run(&self, prefix: &str) -> Result<Option<PathBuf>> {
        let sets = contents::sets(&self.path)?;
        let others = entries(&[OUTCOME, RESULTS].concat());
        if sets.is_empty() && !self.holds_any(&others)? {
            return Ok(None);
        }
        let into = self.new_folder(prefix)?;
        self.copy(&entries(DESCRIPTION), &into)?;
        // Damaged checkpoints go along, since a later resume would take them for the new run's.
        self.move_all(&sets, &into)?;
        self.move_own(&others, &into)?;
        self.move_own(&contents::pictures_where(&self.path, |_| true)?, &into)?;
        delete_empty_folders(&self.path)?;
        Ok(Some(into))
    }

    /// Moves away what describes the rounds after `round`, which the run is about to make again.
    /// The sets of the `doubtful` rounds were once whole, so they are kept for good. In the
    /// folder that `gets_solution`, the old solution stays until the new one replaces it.
    pub fn rewind(&self, round: u64, doubtful: &[u64], gets_solution: bool) -> Result<()> {
        let into = self.new_folder(REPLACED)?;
        self.move_own(&entries(OUTCOME), &into)?;
        if !gets_solution {
            self.move_own(&entries(&[(SOLUTION, Item::Solution)]), &into)?;
        }
        for later in contents::set_rounds(&self.path)? {
            let set = contents::set(&self.path, later)?;
            if doubtful.contains(&later) {
                self.move_all(&set, &self.path.join(SET_ASIDE))?;
            } else if later > round {
                self.move_own(&set, &into)?;
            }
        }
        let pictures = contents::pictures_where(&self.path, |drawn| drawn > round)?;
        self.move_own(&pictures, &into)?;
        delete_empty_folders(&self.path)
    }

    /// Moves away the sets after `round`, so that nothing takes them up unasked. Returns the round of
    /// the newest set that stays.
    pub fn set_aside_after(&self, round: u64) -> Result<Option<u64>> {
        let rounds = contents::set_rounds(&self.path)?;
        let (earlier, later) = rounds.split_at(rounds.partition_point(|&saved| saved <= round));
        if self.owns_lock() {
            for &later in later {
                let set = contents::set(&self.path, later)?;
                self.move_own(&set, &self.path.join(SET_ASIDE))?;
            }
            delete_empty_folders(&self.path)?;
        }
        Ok(earlier.last().copied())
    }

    /// Copies the run as it stands at `round` to a folder from which it can be resumed.
    pub fn keep_copy(&self, round: u64) -> Result<PathBuf> {
        let into = self.new_folder(EARLIER)?;
        let files = entries(&[DESCRIPTION, RESULTS, OUTCOME].concat());
        self.copy(&[files, contents::set(&self.path, round)?].concat(), &into)?;
        Ok(into)
    }

    /// Moves away a solution of an earlier launch, which must not pass for that of this one.
    pub fn retire_solution(&self) -> Result<()> {
        let solution = entries(&[(SOLUTION, Item::Solution)]);
        if self.holds_any(&solution)? {
            let into = self.new_folder(EARLIER)?;
            self.copy(&entries(DESCRIPTION), &into)?;
            self.move_own(&solution, &into)?;
            let into = into.display();
            tracing::info!("the solution of an earlier launch is now in {into}");
        }
        Ok(())
    }

    /// Deletes what this run has replaced. Its own solution must be on disk, on rank 0's host.
    pub fn delete_replaced(&self) -> Result<()> {
        self.lock.confirm()?;
        for name in files::list(&self.path)? {
            let old = self.path.join(&name);
            let is_numbered = |number: &str| number.parse::<u32>().is_ok();
            if !name.strip_prefix(REPLACED).is_some_and(is_numbered)
                || !files::entry(&old)?.is_some_and(|entry| entry.is_dir())
            {
                continue;
            }
            let all = [
                contents::sets(&old)?,
                contents::pictures_where(&old, |_| true)?,
                entries(&[OUTCOME, RESULTS, DESCRIPTION].concat()),
            ];
            for (name, item) in all.concat() {
                guard::delete(&old.join(name), item)?;
            }
            sweep(&old)?;
            delete_empty_folders(&old)?;
            guard::delete_if_empty(&old);
        }
        Ok(())
    }

    /// Deletes the set of `round`, as far as it is provably dppsp's.
    pub(super) fn delete_set(&self, round: u64) -> Result<()> {
        self.lock.confirm()?;
        for (name, item) in contents::set(&self.path, round)? {
            guard::delete(&self.path.join(name), item)?;
        }
        guard::delete_if_empty(&self.path.join(names::set_name(round)));
        Ok(())
    }

    fn new_folder(&self, prefix: &str) -> Result<PathBuf> {
        self.lock.confirm()?;
        files::first_free(|number| self.path.join(format!("{prefix}{number}")))
    }

    fn move_all(&self, entries: &[Entry], into: &Path) -> Result<()> {
        let mut names = entries.iter().map(|(name, _)| name);
        names.try_for_each(|name| guard::relocate(&self.path.join(name), &into.join(name)))
    }

    fn move_own(&self, entries: &[Entry], into: &Path) -> Result<()> {
        self.move_all(&self.own(entries)?, into)
    }

    fn copy(&self, entries: &[Entry], into: &Path) -> Result<()> {
        let mut own = self.own(entries)?.into_iter();
        own.try_for_each(|(name, _)| guard::copy(&self.path.join(&name), &into.join(&name)))
    }
}

fn sweep(run: &Path) -> Result<()> {
    for folder in contents::folders(run)?.iter().chain([&run.to_owned()]) {
        let names = files::list(folder)?.into_iter();
        let mut hidden = names.filter(|name| name.starts_with('.') && name.contains("partial-"));
        hidden.try_for_each(|name| guard::delete(&folder.join(name), Item::Partial))?;
    }
    Ok(())
}

fn delete_empty_folders(run: &Path) -> Result<()> {
    for folder in contents::folders(run)? {
        guard::delete_if_empty(&folder);
    }
    Ok(())
}
