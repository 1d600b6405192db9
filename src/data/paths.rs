//! The value of a key that names data: one path, or one for each node.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::io::files;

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

    /// The highest rank whose path exists, if this holds `{rank}`.
    pub(super) fn highest_present(&self) -> Option<usize> {
        let Self::One(path) = self else { return None };
        let has_rank = |part: &&Path| part.to_string_lossy().contains(RANK);
        let pattern = path.ancestors().take_while(has_rank).last()?;
        let (before, _) = pattern.file_name()?.to_str()?.split_once(RANK)?;
        let rank_of = |name: String| {
            let rest = name.strip_prefix(before)?;
            let digits = rest.len() - rest.trim_start_matches(|c: char| c.is_ascii_digit()).len();
            // The pattern may go on with a digit.
            let ranks = (1..=digits).filter_map(|length| rest[..length].parse().ok());
            ranks
                .filter(|&rank| self.of(rank).is_some_and(|path| path.exists()))
                .max()
        };
        let names = files::list(pattern.parent()?).ok()?;
        names.into_iter().filter_map(rank_of).max()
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
