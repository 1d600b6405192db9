//! `dppsp graph`: writes and describes graph files.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use crate::error::{Error, InFile, Result};
use crate::graph::{self, Description, Kind, Mixing, Settings, Weights};
use crate::store::{self, Item};

#[derive(Subcommand)]
pub(crate) enum GraphCommand {
    /// Write a connected graph as an edge list
    Generate(Generate),
    /// Describe a graph file: size, connectivity, degrees and spectrum
    Info(Info),
}

#[derive(Args)]
pub(crate) struct Generate {
    /// The family of the graph
    kind: Kind,
    /// The number of nodes
    #[arg(long, short)]
    nodes: usize,
    /// erdos-renyi: the chance of each edge [default: 0.4, less past 35 nodes]
    #[arg(long, short, visible_alias = "p", conflicts_with = "edges")]
    probability: Option<f64>,
    /// erdos-renyi: the exact number of edges
    #[arg(long)]
    edges: Option<usize>,
    /// regular: the number of neighbours [default: 4]
    #[arg(long)]
    degree: Option<usize>,
    /// The seed of a random graph
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Also write each edge's weight under this rule
    #[arg(long)]
    weights: Option<Weights>,
    /// The file to write [default: standard output]
    #[arg(long, short)]
    out: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Info {
    /// An edge list, a matrix, or a GML or GraphML file
    file: PathBuf,
    /// The weights whose spectrum is shown
    #[arg(long, value_enum, default_value_t)]
    weights: Weights,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl GraphCommand {
    /// The text for standard output, with no line end after its last line.
    pub(crate) fn run(self) -> Result<String> {
        match self {
            Self::Generate(command) => command.run(),
            Self::Info(command) => command.run(),
        }
    }
}

impl Generate {
    fn run(self) -> Result<String> {
        let mixing = Mixing::build(&self.settings()?, self.nodes, self.seed)?;
        let text = match self.weights {
            Some(_) => mixing.edge_list(),
            None => mixing.unweighted_edge_list(),
        };
        let Some(out) = self.out else {
            return Ok(text.trim_end().to_owned());
        };
        store::export(&out, Item::Graph, text)?;
        Ok(mixing.describe().to_string())
    }

    fn settings(&self) -> Result<Settings> {
        if self.kind != Kind::ErdosRenyi && (self.probability.is_some() || self.edges.is_some()) {
            return Err(Error::input(
                "--probability and --edges apply to erdos-renyi only",
            ));
        }
        if self.kind != Kind::Regular && self.degree.is_some() {
            return Err(Error::input("--degree applies to regular only"));
        }
        Ok(Settings {
            kind: Some(self.kind),
            file: None,
            weights: self.weights.unwrap_or_default(),
            probability: self.probability,
            edges: self.edges,
            degree: self.degree.unwrap_or(Settings::default().degree),
        })
    }
}

impl Info {
    fn run(self) -> Result<String> {
        let topology = graph::read(&self.file)?;
        let description = Description::of_topology(topology, self.weights).in_file(&self.file)?;
        match self.json {
            true => serde_json::to_string_pretty(&description).map_err(Error::failure),
            false => Ok(description.to_string()),
        }
    }
}
