//! The summary of a graph that `dppsp check` and `dppsp graph info` print.

use std::fmt::{self, Display};

use serde::Serialize;

use super::adjacency::Adjacency;
use super::mixing::Spectrum;
use super::topology::list_parts;
use super::{Mixing, Topology, Weights};
use crate::io::text::listed;

#[derive(Debug, Serialize)]
pub(crate) struct Description {
    nodes: usize,
    edges: usize,
    connected: bool,
    degrees: Degrees,
    diameter: Option<usize>,
    /// False if `diameter` is only an upper bound.
    diameter_is_exact: bool,
    spectrum: Option<Spectrum>,
    /// Each rank's name in the file, if the names are not the ranks.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    names: Vec<String>,
    /// The connected parts, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    parts: Vec<Vec<String>>,
    notes: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Degrees {
    min: usize,
    mean: f64,
    max: usize,
}

impl Mixing {
    pub fn describe(&self) -> Description {
        Description {
            diameter: Some(self.diameter()),
            diameter_is_exact: self.diameter_bounds[0] == self.diameter(),
            spectrum: Some(self.spectrum()),
            ..Description::of_graph(&self.graph, &self.names, self.notes())
        }
    }
}

impl Description {
    /// Describes a graph that may be disconnected. Fails if `weights` give no valid W.
    pub fn of_topology(topology: Topology, weights: Weights) -> Result<Self, String> {
        let parts = topology.named_parts();
        if parts.len() == 1 {
            return Ok(Mixing::weigh(topology, weights)?.describe());
        }
        Ok(Self {
            connected: false,
            parts,
            ..Self::of_graph(&topology.graph, &topology.names, &topology.notes)
        })
    }

    fn of_graph(graph: &Adjacency, names: &[String], notes: &[String]) -> Self {
        Self {
            nodes: graph.nodes(),
            edges: graph.edge_count(),
            connected: true,
            degrees: Degrees {
                min: graph.degrees().min().unwrap_or(0),
                mean: 2.0 * graph.edge_count() as f64 / graph.nodes() as f64,
                max: graph.degrees().max().unwrap_or(0),
            },
            diameter: None,
            diameter_is_exact: false,
            spectrum: None,
            names: names.to_vec(),
            parts: Vec::new(),
            notes: notes.to_vec(),
        }
    }
}

/// One fact a line, with no line end after the last.
impl Display for Description {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Degrees { min, mean, max } = self.degrees;
        writeln!(out, "nodes      {}", self.nodes)?;
        writeln!(out, "edges      {}", self.edges)?;
        match self.connected {
            true => writeln!(out, "connected  yes")?,
            false => writeln!(out, "connected  no: {}", list_parts(&self.parts))?,
        }
        write!(out, "degrees    {min} to {max}, mean {mean:.2}")?;
        match (self.diameter, self.diameter_is_exact) {
            (Some(diameter), true) => write!(out, "\ndiameter   {diameter}")?,
            (Some(diameter), false) => write!(out, "\ndiameter   at most {diameter}")?,
            (None, _) => {}
        }
        if let Some(Spectrum { smallest, gap }) = self.spectrum {
            write!(out, "\nspectrum   gap {gap:.3e}, ")?;
            write!(out, "smallest eigenvalue {smallest:.4}")?;
        }
        if !self.names.is_empty() {
            let ranks = self.names.iter().enumerate();
            let ranks = listed(ranks.map(|(rank, name)| format!("{rank} = {name}")));
            write!(out, "\nranks      {ranks}")?;
        }
        self.notes
            .iter()
            .try_for_each(|note| write!(out, "\nnote       {note}"))
    }
}
