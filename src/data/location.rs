//! Which file a node reads: the one that all share, or its own through `{rank}`.

use std::path::{Path, PathBuf};

use super::Settings;
use crate::error::{Error, Result};

const RANK: &str = "{rank}";

pub(super) struct Location<'a> {
    pattern: &'a Path,
    /// What to tell a user who has no data.
    advice: &'static str,
}

impl<'a> Location<'a> {
    /// The training data of valid settings.
    pub fn of(settings: &'a Settings, advice: &'static str) -> Result<Self> {
        settings.validate()?;
        match &settings.path {
            Some(pattern) => Ok(Self::new(pattern, advice)),
            None => Err(Error::input(format!("data.path is not set. {advice}"))),
        }
    }

    pub fn new(pattern: &'a Path, advice: &'static str) -> Self {
        Self { pattern, advice }
    }

    pub fn is_per_node(&self) -> bool {
        has_rank(self.pattern)
    }

    /// The path that `rank` reads, which must exist.
    pub fn path(&self, rank: usize) -> Result<PathBuf> {
        let path = for_rank(self.pattern, rank);
        let advice = match self.is_per_node() {
            true => "With {rank} in the path, every rank from 0 needs a file of its own",
            false => self.advice,
        };
        match path.try_exists() {
            Ok(false) => Err(Error::in_file(
                &path,
                format_args!("no such file or folder. {advice}"),
            )),
            _ => Ok(path),
        }
    }

    /// How many different paths a job of `nodes` nodes reads.
    pub fn paths_for(&self, nodes: usize) -> usize {
        if self.is_per_node() { nodes } else { 1 }
    }

    /// How many different paths exist, counting from rank 0; at least 1.
    pub fn paths_present(&self) -> usize {
        let exists = |&rank: &usize| self.is_per_node() && for_rank(self.pattern, rank).exists();
        1 + (1..).take_while(exists).count()
    }
}

impl Settings {
    /// Whether each node has a file of its own, so that nothing is split.
    pub(crate) fn is_per_node(&self) -> bool {
        self.path.as_deref().is_some_and(has_rank)
    }
}

fn has_rank(pattern: &Path) -> bool {
    pattern.to_str().is_some_and(|text| text.contains(RANK))
}

pub(super) fn for_rank(pattern: &Path, rank: usize) -> PathBuf {
    match pattern.to_str() {
        Some(text) => text.replace(RANK, &rank.to_string()).into(),
        None => pattern.into(),
    }
}
