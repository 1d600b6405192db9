//! Gets a topology from where the settings say: a file or a generator.

use std::path::Path;

use super::topology::{Topology, list_parts};
use super::{Settings, files, generators};
use crate::error::{Error, Result};

impl Topology {
    pub fn read(path: &Path) -> Result<Self> {
        files::read(path)
    }

    /// The graph that `settings` describe, which must have `nodes` nodes.
    pub(super) fn build(settings: &Settings, nodes: usize, seed: u64) -> Result<Self> {
        settings.validate()?;
        let Some(path) = &settings.file else {
            return generators::generate(settings, nodes, seed);
        };
        let topology = Self::read_connected(path)?;
        let size = topology.graph.nodes();
        if size != nodes {
            let problem = format!(
                "the graph has {size} nodes but the job has {nodes}; start it with \
                 `mpirun -n {size}`, or use a graph that fits any size, such as \
                 `--set graph.kind=ring`"
            );
            return Err(Error::in_file(path, problem));
        }
        Ok(topology)
    }

    pub(super) fn read_connected(path: &Path) -> Result<Self> {
        (Self::read(path)?.connected()).map_err(|problem| Error::in_file(path, problem))
    }

    /// A graph that a program holds, which must have `nodes` nodes.
    pub(super) fn of_edges(
        names: &[String],
        edges: &[[usize; 2]],
        nodes: usize,
    ) -> Result<Self, String> {
        match names.len() {
            size if size == nodes => files::of_edges(names, edges)?.connected(),
            size => Err(format!(
                "the graph has {size} nodes but the job has {nodes}; give it a node for each rank"
            )),
        }
    }

    fn connected(self) -> Result<Self, String> {
        match &self.named_parts()[..] {
            [_] => Ok(self),
            parts => Err(format!(
                "the graph is disconnected, so its nodes cannot agree. Its {} parts are {}. Add \
                 edges that join them",
                parts.len(),
                list_parts(parts)
            )),
        }
    }
}
