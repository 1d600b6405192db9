//! The value of a key that names data: one path, or one for each node.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

const RANK: &str = "{rank}";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a path in quotes, or a list with one for each node"
)]
pub(crate) enum Paths {
    /// It may hold `{rank}`.
    One(PathBuf),
    ByNode(Vec<PathBuf>),
}

impl From<PathBuf> for Paths {
    fn from(path: PathBuf) -> Self {
        Self::One(path)
    }
}

impl Paths {
    /// `None` beyond the end of a list.
    pub(super) fn of(&self, rank: usize) -> Option<PathBuf> {
        match self {
            Self::One(path) => Some(match path.to_str() {
                Some(text) => text.replace(RANK, &rank.to_string()).into(),
                None => path.clone(),
            }),
            Self::ByNode(paths) => paths.get(rank).cloned(),
        }
    }

    pub(super) fn is_per_node(&self) -> bool {
        self.of(0) != self.of(1) || self.listed().is_some()
    }

    pub(super) fn listed(&self) -> Option<usize> {
        match self {
            Self::One(_) => None,
            Self::ByNode(paths) => Some(paths.len()),
        }
    }
}
