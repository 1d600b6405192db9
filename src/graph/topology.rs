//! A graph as it was generated or read, before it is known to be fit for a run.

use super::adjacency::Adjacency;
use crate::io::text::listed;

pub(crate) struct Topology {
    pub(super) graph: Adjacency,
    /// Each rank's name in the file; empty if the names are the ranks.
    pub(super) names: Vec<String>,
    /// Why the weights in `graph` cannot serve as W, if they cannot.
    pub(super) weight_defect: Option<String>,
    /// Whether the file gives any edge a weight other than 1.
    pub(super) weighted: bool,
    pub(super) notes: Vec<String>,
}

impl Topology {
    pub(super) fn generated(graph: Adjacency, note: Option<String>) -> Self {
        Self {
            graph,
            names: Vec::new(),
            weight_defect: None,
            weighted: false,
            notes: note.into_iter().collect(),
        }
    }

    /// The names of the nodes in each connected part.
    pub(super) fn named_parts(&self) -> Vec<Vec<String>> {
        let name = |rank: usize| self.names.get(rank).cloned().unwrap_or(rank.to_string());
        let named = |part: Vec<usize>| part.into_iter().map(name).collect();
        self.graph.parts().into_iter().map(named).collect()
    }

    pub(super) fn connected(self) -> Result<Self, String> {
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

pub(super) fn list_parts(parts: &[Vec<String>]) -> String {
    listed(parts.iter().map(|part| format!("{{{}}}", listed(part))))
}
