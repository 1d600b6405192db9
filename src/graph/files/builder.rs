//! Collects the nodes and edges of a file, and maps the nodes to ranks.

use std::collections::{HashMap, HashSet};

use crate::graph::adjacency::Adjacency;
use crate::graph::{MAX_EDGES, MAX_NODES, Topology};
use crate::io::text::quoted;

/// How far a row sum or a mirrored weight may be off, as files round their numbers.
const SUM_TOLERANCE: f64 = 1e-3;
const MIRROR_TOLERANCE: f64 = 1e-6;

/// Nodes are numbered here in the order in which the file first names them.
#[derive(Default)]
pub(super) struct Builder {
    by_id: HashMap<String, usize>,
    names: Vec<String>,
    /// Whether the nodes' order is already that of the ranks.
    pub ranked: bool,
    edges: HashMap<(usize, usize), Option<f64>>,
    /// The nodes with a self-loop, and its weight.
    loops: Vec<(usize, Option<f64>)>,
    repeats: usize,
    weight_defect: Option<String>,
    notes: Vec<String>,
}

impl Builder {
    pub fn nodes(&self) -> usize {
        self.names.len()
    }

    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    pub fn find(&self, id: &str) -> Option<usize> {
        self.by_id.get(id).copied()
    }

    /// Adds a node that edges refer to as `id`, and that users know as `name`.
    pub fn declare(&mut self, id: &str, name: &str) -> Result<usize, String> {
        if self.nodes() == MAX_NODES {
            return Err(format!(
                "the graph has more than {MAX_NODES} nodes, which is the limit"
            ));
        }
        if self.by_id.insert(id.into(), self.names.len()).is_some() {
            let id = quoted(id);
            return Err(format!("two nodes have the id {id}; give each its own"));
        }
        self.names.push(name.into());
        Ok(self.nodes() - 1)
    }

    /// Declares `count` nodes whose ids count from `first`. Those without a `name` go by their id.
    pub fn declare_numbered(
        &mut self,
        first: usize,
        count: usize,
        mut name: impl FnMut(&str) -> Option<String>,
    ) -> Result<(), String> {
        let mut ids = (first..).take(count).map(|id| id.to_string());
        ids.try_for_each(|id| {
            self.declare(&id, name(&id).as_ref().unwrap_or(&id))
                .map(drop)
        })
    }

    /// The node with this name, which is declared if it is new.
    pub fn mention(&mut self, name: &str) -> Result<usize, String> {
        self.find(name).map_or_else(|| self.declare(name, name), Ok)
    }

    /// Joins two nodes that have been declared.
    pub fn join_ids(&mut self, ids: [&str; 2], weight: Option<f64>) -> Result<(), String> {
        let [from, to] = ids.map(|id| {
            self.find(id).ok_or_else(|| {
                let (id, nodes) = (quoted(id), self.nodes());
                format!("an edge ends at {id}, which is not one of the file's {nodes} nodes")
            })
        });
        self.join(from?, to?, weight)
    }

    pub fn join(&mut self, from: usize, to: usize, weight: Option<f64>) -> Result<(), String> {
        if from == to {
            self.loops.push((from, weight));
            return Ok(());
        }
        let earlier = self.edges.insert((from.min(to), from.max(to)), weight);
        self.repeats += usize::from(earlier.is_some());
        if self.weight_defect.is_none() {
            self.weight_defect = edge_defect(weight, earlier.flatten()).map(|defect| {
                let [from, to] = [from, to].map(|node| quoted(&self.names[node]));
                format!("the edge between {from} and {to} {defect}")
            });
        }
        match self.edges.len() {
            ..=MAX_EDGES => Ok(()),
            _ => Err(format!(
                "the graph has more than {MAX_EDGES} edges, which is the limit"
            )),
        }
    }

    /// Records a reason why the weights cannot serve as W. The first one is kept.
    pub fn reject_weights(&mut self, defect: String) {
        self.weight_defect.get_or_insert(defect);
    }

    /// In a typed file, two names that differ only in case or a final full stop may be one node.
    pub fn note_lookalikes(&mut self) {
        let mut seen = HashMap::new();
        let pair = self.names.iter().find_map(|name| {
            let earlier = seen.insert(name.trim_end_matches('.').to_lowercase(), name)?;
            Some([quoted(earlier), quoted(name)])
        });
        if let Some([first, second]) = pair {
            self.note(format!("{first} and {second} are taken as two nodes"));
        }
    }

    /// A matrix lists every edge twice, which needs no note.
    pub fn forget_repeats(&mut self) {
        self.repeats = 0;
    }

    pub fn finish(mut self) -> Result<Topology, String> {
        if self.names.is_empty() {
            return Err("holds no graph; write one edge on each line, as in `0 1`".into());
        }
        let order = self.rank_order();
        let mut ranks = vec![0; order.len()];
        for (rank, &node) in order.iter().enumerate() {
            ranks[node] = rank;
        }
        let edges = self.edges.iter();
        let edges =
            edges.map(|(&(from, to), weight)| (ranks[from], ranks[to], weight.unwrap_or(1.0)));
        let graph = Adjacency::new(order.len(), edges);
        self.review_loops(&graph, &ranks);
        if let repeats @ 1.. = self.repeats {
            self.note(format!("parallel or reversed edges merged: {repeats}"));
        }
        let mut names: Vec<String> = order.iter().map(|&node| self.names[node].clone()).collect();
        if (0..names.len()).all(|rank| names[rank] == rank.to_string()) {
            names.clear();
        }
        let weighted = graph.edges().any(|(_, _, weight)| weight != 1.0);
        Ok(Topology {
            graph,
            names,
            weight_defect: self.weight_defect,
            weighted,
            notes: self.notes,
        })
    }

    /// Whole numbers take ranks in ascending order, and other names in the file's order.
    fn rank_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.nodes()).collect();
        let numbers: Option<Vec<i128>> = self.names.iter().map(|name| name.parse().ok()).collect();
        if let Some(numbers) = numbers.filter(|_| !self.ranked) {
            order.sort_by_key(|&node| numbers[node]);
        }
        order
    }

    /// A self-loop's weight is a diagonal entry of W, so it must complete its row's sum to 1.
    fn review_loops(&mut self, graph: &Adjacency, ranks: &[usize]) {
        let mut seen = HashSet::new();
        let mut dropped = 0;
        for (node, weight) in std::mem::take(&mut self.loops) {
            if !seen.insert(node) {
                continue;
            }
            let others: f64 = graph.neighbours(ranks[node]).iter().map(|to| to.1).sum();
            match weight.map(|weight| weight + others) {
                Some(sum) if (sum - 1.0).abs() <= SUM_TOLERANCE => continue,
                Some(sum) => self.reject_weights(format!(
                    "each row of W must sum to 1, but that of node {} sums to {sum}",
                    quoted(&self.names[node])
                )),
                None => {}
            }
            dropped += 1;
        }
        if dropped > 0 {
            self.note(format!("self-loops dropped: {dropped}"));
        }
    }
}

fn edge_defect(weight: Option<f64>, earlier: Option<f64>) -> Option<String> {
    let Some(weight) = weight else {
        return Some("has no weight".into());
    };
    if weight <= 0.0 || weight >= 1.0 {
        return Some(format!(
            "has the weight {weight}, but a positive definite W needs weights between 0 and 1"
        ));
    }
    let earlier = earlier.filter(|earlier| (earlier - weight).abs() > MIRROR_TOLERANCE)?;
    Some(format!(
        "has the weights {earlier} and {weight}, but W must be symmetric"
    ))
}
