//! The content of the files that dppsp reads back.

pub(super) mod checkpoint;
pub(crate) mod encoding;
pub(super) mod metrics;
pub(crate) mod scores;
pub(super) mod summary;
