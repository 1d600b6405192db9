//! Which file a node reads: the one that all share, or its own.

use std::path::{Path, PathBuf};

use super::Settings;
use crate::error::{Error, InFile, Result};

const RANK: &str = "{rank}";
const MIN_COUNT_BETWEEN_SITES: usize = 5;

impl Settings {
    /// Makes them those of a separate site, which has this `rank` if that is known.
    pub(crate) fn suit_site(&mut self, rank: Option<usize>) {
        self.is_site = true;
        self.min_count.get_or_insert(MIN_COUNT_BETWEEN_SITES);
        for path in [&mut self.path, &mut self.test_path, &mut self.labels_path] {
            if let (Some(path), Some(rank)) = (path, rank) {
                *path = for_rank(path, rank);
            }
        }
    }

    /// Whether each node has a file of its own, so that nothing is split.
    pub(crate) fn is_per_node(&self) -> bool {
        self.is_site || self.has_pattern()
    }

    fn has_pattern(&self) -> bool {
        let pattern = self.path.as_deref().and_then(Path::to_str);
        pattern.is_some_and(|pattern| pattern.contains(RANK))
    }

    /// Checks the settings, and returns the path that `rank` reads, which must exist. `advice` is
    /// for a user who has no data.
    pub(super) fn path_of(&self, rank: usize, advice: &str) -> Result<PathBuf> {
        self.validate()?;
        let Some(pattern) = &self.path else {
            return Err(Error::input(format!("data.path is not set. {advice}")));
        };
        let advice = match self.has_pattern() {
            true => "With {rank} in the path, every rank from 0 needs a file of its own",
            false => advice,
        };
        let path = for_rank(pattern, rank);
        match path.try_exists() {
            Ok(false) => Err(format!("no such file or folder. {advice}")).in_file(&path),
            _ => Ok(path),
        }
    }

    /// How many different paths a job of `nodes` nodes reads.
    pub(super) fn paths_for(&self, nodes: usize) -> usize {
        if self.has_pattern() && !self.is_site {
            nodes
        } else {
            1
        }
    }

    /// How many different paths exist, counting from rank 0; at least 1.
    pub(super) fn paths_present(&self) -> usize {
        let pattern = self
            .path
            .as_ref()
            .filter(|_| self.has_pattern() && !self.is_site);
        let exists = |&rank: &usize| pattern.is_some_and(|path| for_rank(path, rank).exists());
        1 + (1..).take_while(exists).count()
    }
}

pub(super) fn for_rank(pattern: &Path, rank: usize) -> PathBuf {
    match pattern.to_str() {
        Some(text) => text.replace(RANK, &rank.to_string()).into(),
        None => pattern.into(),
    }
}
