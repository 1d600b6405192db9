//! The mixing matrix W of a connected graph.

use std::path::Path;

use serde::Serialize;

use super::adjacency::Adjacency;
use super::{Settings, Topology, Weights, files, generators, spectrum, weights};
use crate::error::{Error, InFile, Result};

/// An eigenvalue nearer to zero than this is zero but for rounding.
const ROUNDING: f64 = 1e-13;

/// The eigenvalues of W that govern convergence. The largest is always 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Spectrum {
    /// The smallest eigenvalue, which must be positive. 1 on a single node.
    pub smallest: f64,
    /// One minus the second largest eigenvalue. 1 on a single node.
    pub gap: f64,
}

/// A connected graph with symmetric weights w_nm that meet the conditions on W.
///
/// The diagonal is implied by W1 = 1, so symmetry and unit row sums hold by construction.
#[derive(Clone, Debug)]
pub(crate) struct Mixing {
    pub(super) graph: Adjacency,
    pub(super) names: Vec<String>,
    spectrum: Spectrum,
    pub(super) diameter_bounds: [usize; 2],
    notes: Vec<String>,
}

impl Mixing {
    /// The graph of one node.
    pub fn single() -> Self {
        Self {
            graph: Adjacency::new(1, []),
            names: Vec::new(),
            spectrum: Spectrum {
                smallest: 1.0,
                gap: 1.0,
            },
            diameter_bounds: [0; 2],
            notes: Vec::new(),
        }
    }

    /// Reads or generates the graph, weighs it and checks W. The same on every rank.
    pub fn build(settings: &Settings, nodes: usize, seed: u64) -> Result<Self> {
        settings.validate()?;
        let Some(path) = &settings.file else {
            let topology = generators::generate(settings, nodes, seed).map_err(Error::input)?;
            return Self::weigh(topology, settings.weights).map_err(Error::input);
        };
        let topology = files::read(path)?.connected().in_file(path)?;
        match topology.graph.nodes() {
            size if size == nodes => Self::weigh(topology, settings.weights),
            size => Err(format!(
                "the graph has {size} nodes but the job has {nodes}; start it with \
                 `mpirun -n {size}`, or use a graph that fits any size, such as \
                 `--set graph.kind=ring`"
            )),
        }
        .in_file(path)
    }

    /// A graph of `nodes` nodes with these names, whose edges are pairs of positions among them.
    pub fn of_edges(names: &[String], edges: &[[usize; 2]], nodes: usize) -> Result<Self> {
        let weighed = || match names.len() {
            size if size == nodes => Self::weigh(
                files::of_edges(names, edges)?.connected()?,
                Weights::default(),
            ),
            size => Err(format!(
                "the graph has {size} nodes but the job has {nodes}; give it a node for each rank"
            )),
        };
        weighed().map_err(Error::input)
    }

    /// A run's graph.edges, with its own weights and any number of nodes.
    pub fn read_saved(path: &Path) -> Result<Self> {
        let topology = files::read(path)?.connected().in_file(path)?;
        Self::weigh(topology, Weights::File).in_file(path)
    }

    /// Puts weights on a connected topology.
    pub(super) fn weigh(topology: Topology, rule: Weights) -> Result<Self, String> {
        let Topology {
            mut graph,
            names,
            weight_defect,
            weighted,
            mut notes,
        } = topology;
        if graph.nodes() == 1 {
            return Ok(Self {
                names,
                notes,
                ..Self::single()
            });
        }
        if weighted && rule != Weights::File {
            notes
                .push("the file's weights are not used; graph.weights = \"file\" uses them".into());
        }
        match (rule, weight_defect) {
            (Weights::Laplacian, _) => weights::laplacian(&mut graph),
            (Weights::Metropolis, _) => weights::metropolis(&mut graph),
            (Weights::File, Some(defect)) => return Err(unfit(&defect)),
            (Weights::File, None) => {}
        }
        Ok(Self {
            spectrum: checked_spectrum(&graph)?,
            diameter_bounds: graph.diameter(),
            graph,
            names,
            notes,
        })
    }

    pub fn nodes(&self) -> usize {
        self.graph.nodes()
    }

    /// The neighbours of `node` with their weights, in ascending order.
    pub fn neighbours(&self, node: usize) -> &[(usize, f64)] {
        self.graph.neighbours(node)
    }

    pub fn largest_degree(&self) -> usize {
        self.graph.degrees().max().unwrap_or(0)
    }

    /// Each edge once, as (smaller node, larger node, weight).
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        self.graph.edges()
    }

    pub fn spectrum(&self) -> Spectrum {
        self.spectrum
    }

    /// At least the number of hops between any two nodes; exact unless the graph is large.
    pub fn diameter(&self) -> usize {
        self.diameter_bounds[1]
    }

    /// What the user should know of how the graph was made, such as edges that were dropped.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The text of a run's graph.edges, from which [`Settings::saved`] rebuilds the same bits.
    pub fn edge_list(&self) -> String {
        files::native::write(&self.graph, &self.names, true)
    }

    /// The edges alone, for a file that takes its weights from the configuration.
    pub fn unweighted_edge_list(&self) -> String {
        files::native::write(&self.graph, &self.names, false)
    }
}

/// Two mixings are equal if their W is, whatever file it came from.
impl PartialEq for Mixing {
    fn eq(&self, other: &Self) -> bool {
        self.graph == other.graph && self.spectrum == other.spectrum
    }
}

/// The spectrum, if 0 ≺ W and 1 is a simple eigenvalue. Positive weights already give W ⪯ I.
fn checked_spectrum(graph: &Adjacency) -> Result<Spectrum, String> {
    let [gap, largest] = spectrum::extremes(graph);
    let smallest = 1.0 - largest;
    if smallest <= ROUNDING {
        return Err(unfit(&format!(
            "W must be positive definite, but its smallest eigenvalue is {smallest:.4}; dividing \
             the edges' weights by {:.4} would mend that",
            weights::MARGIN * largest
        )));
    }
    if gap <= ROUNDING {
        return Err(unfit(
            "some weights are so small that the graph is as good as disconnected",
        ));
    }
    Ok(Spectrum { smallest, gap })
}

fn unfit(defect: &str) -> String {
    format!(
        "the weights do not form a mixing matrix: {defect}. Correct them, or set graph.weights \
         to \"laplacian\" or \"metropolis\""
    )
}
