//! Checkpoints: a set of one file from each rank for a round, on whichever disk that rank sees.

mod catalogue;
mod set;
mod writer;

#[cfg(feature = "gan")]
pub(crate) use catalogue::newest_within_reach;
pub(crate) use catalogue::{Found, Search, newest_whole};
pub(crate) use set::CheckpointSet;
pub(crate) use writer::Writer;
