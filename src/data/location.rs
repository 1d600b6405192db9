//! Which file a node reads: the one that all share, or its own.

use std::path::PathBuf;

use super::Settings;
use super::paths::Paths;
use super::settings::Positive;
use crate::error::{Error, InFile, Result};
use crate::io::text::counted;

const MIN_COUNT_BETWEEN_SITES: usize = 5;

impl Settings {
    /// Makes them those of a separate site, which has this `rank` if that is known.
    pub(crate) fn suit_site(&mut self, rank: Option<usize>) {
        self.is_site = true;
        self.min_count.get_or_insert(MIN_COUNT_BETWEEN_SITES);
        let Some(rank) = rank else {
            return;
        };
        self.site = rank;
        let all = [&mut self.path, &mut self.test_path, &mut self.labels_path];
        for paths in all.into_iter().flatten() {
            *paths = paths.of(rank).map_or(paths.clone(), Paths::One);
        }
    }

    /// Whether each node has a file of its own, so that nothing is split.
    pub(crate) fn is_per_node(&self) -> bool {
        self.is_site || self.path.as_ref().is_some_and(Paths::is_per_node)
    }

    /// What messages call the data set.
    pub(crate) fn name(&self) -> PathBuf {
        match &self.path {
            Some(Paths::One(path)) => path.clone(),
            _ => "the nodes' data".into(),
        }
    }

    /// Refuses a list that does not have an entry for each of so many `nodes`, and a file that none
    /// of them would read.
    pub(super) fn require_lists_for(&self, nodes: usize) -> Result<()> {
        let listed = |paths: &Option<Paths>| paths.as_ref().and_then(Paths::listed);
        let positives = match &self.positive_label {
            Some(Positive::ByNode(lists)) => Some(lists.len()),
            _ => None,
        };
        for (key, count) in [
            ("path", listed(&self.path)),
            ("test_path", listed(&self.test_path)),
            ("labels_path", listed(&self.labels_path)),
            ("positive_label", positives),
        ] {
            if let Some(count) = count.filter(|&count| count != nodes) {
                return Err(Error::input(format!(
                    "data.{key} has entries for {}, but the job has {nodes}; give one for each, or \
                     start as many nodes, as with `mpirun -n {count}` or `--local-nodes {count}`",
                    counted(count, "node"),
                )));
            }
        }
        let own = self.path.as_ref().filter(|_| !self.is_site);
        let highest = own.and_then(|paths| Some((paths, paths.highest_present()?)));
        if let Some((paths, rank)) = highest.filter(|&(_, rank)| rank >= nodes) {
            return Err(format!(
                "would be left out, as the job has {}; start {}, as with `mpirun -n {1}`, or list \
                 the paths that you want in data.path",
                counted(nodes, "node"),
                rank + 1,
            ))
            .in_file(&paths.of(rank).unwrap_or_default());
        }
        let is_shared = |paths: &Paths| !self.is_site && !paths.is_per_node();
        if positives.is_some() && self.path.iter().chain(&self.test_path).any(is_shared) {
            return Err(Error::input(
                "data.positive_label has a list for each node, which needs a file for each in \
                 data.path and in any data.test_path",
            ));
        }
        Ok(())
    }

    /// Checks the settings, and returns the path that `rank` reads, which must exist. `advice` is
    /// for a user who has no data.
    pub(super) fn path_of(&self, rank: usize, advice: &str) -> Result<PathBuf> {
        self.validate()?;
        let Some(paths) = &self.path else {
            return Err(Error::input(format!("data.path is not set. {advice}")));
        };
        let advice = match (paths.is_per_node(), paths.listed()) {
            (true, None) => "With {rank} in the path, every rank from 0 needs a file of its own",
            _ => advice,
        };
        let unlisted = || Error::input(format!("data.path has no entry for rank {rank}; add one"));
        let path = paths.of(rank).ok_or_else(unlisted)?;
        match path.try_exists() {
            Ok(false) => Err(format!("no such file or folder. {advice}")).in_file(&path),
            _ => Ok(path),
        }
    }

    /// How many different paths a job of `nodes` nodes reads.
    pub(super) fn paths_for(&self, nodes: usize) -> usize {
        if self.is_per_node() && !self.is_site {
            nodes
        } else {
            1
        }
    }

    /// How many different paths a run has read, which had so many `nodes` if that is known.
    #[cfg(feature = "gan")]
    pub(crate) fn files_of_run(&self, nodes: Option<usize>) -> usize {
        let listed = self.path.as_ref().and_then(Paths::listed);
        (listed.or(nodes)).map_or_else(|| self.paths_present(), |nodes| self.paths_for(nodes))
    }

    /// How many different paths are listed, or else exist, counting from rank 0; at least 1.
    pub(crate) fn paths_present(&self) -> usize {
        let Some(paths) = self.path.as_ref().filter(|_| self.paths_for(2) > 1) else {
            return 1;
        };
        let exists = |&rank: &usize| paths.of(rank).is_some_and(|path| path.exists());
        let present = || 1 + (1..).take_while(exists).count();
        paths.listed().unwrap_or_else(present).max(1)
    }
}
