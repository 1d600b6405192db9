//! Topologies, graph files, mixing weights and their spectrum.

mod adjacency;
mod description;
mod files;
mod generators;
mod masses;
mod mixing;
mod settings;
mod spectrum;
mod survivors;
mod topology;
mod weights;

pub(crate) use description::Description;
pub(crate) use files::native::is_native;
pub(crate) use files::read;
pub(crate) use masses::Masses;
pub(crate) use mixing::Mixing;
pub(crate) use settings::{Kind, Settings, Weights};
pub(crate) use survivors::Survivors;
pub(crate) use topology::Topology;

const MAX_NODES: usize = 100_000;
const MAX_EDGES: usize = 5_000_000;

#[cfg(test)]
mod tests;
