//! Connected graphs of each kind, for any number of nodes.

use std::collections::HashSet;

use ndarray_rand::rand::seq::index;

use super::adjacency::Adjacency;
use super::{Kind, MAX_EDGES, MAX_NODES, Settings, Topology};
use crate::random::rand_distr::Binomial;
use crate::random::{self, Rng, SliceRandom, Stream};

type Edges = Vec<(usize, usize)>;

pub(super) fn generate(settings: &Settings, nodes: usize, seed: u64) -> Result<Topology, String> {
    if !(1..=MAX_NODES).contains(&nodes) {
        return Err(format!(
            "a graph must have from 1 to {MAX_NODES} nodes, not {nodes}"
        ));
    }
    let stream = &mut random::stream(seed, "graph", &[]);
    let edges = match settings.kind.unwrap_or_default() {
        Kind::ErdosRenyi => return erdos_renyi(settings, nodes, stream),
        Kind::Regular => return regular(settings.degree, nodes, stream),
        Kind::Ring => circulant(nodes, [1]),
        Kind::Path => (1..nodes).map(|node| (node - 1, node)).collect(),
        Kind::Star => (1..nodes).map(|node| (0, node)).collect(),
        Kind::Complete => (0..within_limit(pair_count(nodes))?).map(pair).collect(),
        Kind::Grid => lattice(nodes, false),
        Kind::Torus => lattice(nodes, true),
        Kind::Exponential => circulant(nodes, (0..=nodes.ilog2()).map(|power| 1 << power)),
    };
    let graph = Adjacency::unweighted(nodes, edges);
    Ok(Topology::generated(graph, None))
}

fn within_limit(edges: usize) -> Result<usize, String> {
    match edges {
        ..=MAX_EDGES => Ok(edges),
        _ => Err(format!(
            "the graph would have {edges} edges, past the limit of {MAX_EDGES}; choose a sparser \
             one, such as graph.kind = \"exponential\""
        )),
    }
}

fn pair_count(nodes: usize) -> usize {
    nodes * (nodes - 1) / 2
}

/// The pairs in the order (0, 1), (0, 2), (1, 2), (0, 3), ...
fn pair(index: usize) -> (usize, usize) {
    let larger = (8 * index + 1).isqrt().div_ceil(2);
    (index - pair_count(larger), larger)
}

fn ordered(from: usize, to: usize) -> (usize, usize) {
    (from.min(to), from.max(to))
}

/// Joins each node of a circle to those that are each of `offsets` further on.
fn circulant(nodes: usize, offsets: impl IntoIterator<Item = usize>) -> Edges {
    let around = |offset| (0..nodes).map(move |node| ordered(node, (node + offset) % nodes));
    offsets.into_iter().flat_map(around).collect()
}

/// A full rectangle if one is at most three times as wide as high, or else a short last row.
fn lattice(nodes: usize, wrap: bool) -> Edges {
    let fits = |rows: &usize| nodes.is_multiple_of(*rows) && nodes <= 3 * rows * rows;
    let rows = (1..=nodes.isqrt()).rfind(fits).unwrap_or(nodes.isqrt());
    let width = nodes.div_ceil(rows);
    let mut edges = Vec::new();
    for node in 0..nodes {
        let column = node % width;
        let right = (column + 1 < width && node + 1 < nodes).then_some(node + 1);
        let below = (node + width < nodes).then_some(node + width);
        let others = [
            right.or(wrap.then_some(node - column)),
            below.or(wrap.then_some(column)),
        ];
        edges.extend(others.into_iter().flatten().map(|other| (node, other)));
    }
    edges
}

/// A uniform draw among the connected graphs with that many edges, if a few tries find one.
fn erdos_renyi(settings: &Settings, nodes: usize, stream: &mut Stream) -> Result<Topology, String> {
    let mut count = 0;
    for _ in 0..(1_000_000 / nodes).min(200) {
        count = within_limit(edge_count(settings, nodes, stream)?)?;
        let edges = index::sample(stream, pair_count(nodes), count).into_iter();
        let graph = Adjacency::unweighted(nodes, edges.map(pair));
        if graph.parts().len() == 1 {
            return Ok(Topology::generated(graph, None));
        }
    }
    let mut order: Vec<usize> = (0..nodes).collect();
    order.shuffle(stream);
    let branch = |next| ordered(order[next], order[stream.random_range(0..next)]);
    let mut edges: HashSet<_> = (1..nodes).map(branch).collect();
    while edges.len() < count {
        edges.insert(pair(stream.random_range(0..pair_count(nodes))));
    }
    let note = format!(
        "so sparse a random graph is rarely connected, so its {} edges include a random tree",
        edges.len()
    );
    let graph = Adjacency::unweighted(nodes, edges);
    Ok(Topology::generated(graph, Some(note)))
}

fn edge_count(settings: &Settings, nodes: usize, stream: &mut Stream) -> Result<usize, String> {
    let (fewest, most) = (nodes - 1, pair_count(nodes));
    if let Some(edges) = settings.edges {
        return (fewest..=most).contains(&edges).then_some(edges).ok_or_else(|| {
            format!(
                "graph.edges is {edges}, but a connected graph of {nodes} nodes has from {fewest} \
                 to {most} edges; choose a number in that range")
        });
    }
    // Four times the threshold of connectivity, ln N / N, keeps large graphs sparse.
    let usual = (4.0 * (nodes as f64).ln() / nodes as f64).min(0.4);
    let probability = settings.probability.unwrap_or(usual);
    match Binomial::new(most as u64, probability) {
        Ok(binomial) if settings.probability != Some(0.0) => Ok(stream.sample(binomial) as usize),
        _ => Err(format!(
            "graph.probability must be above 0 and at most 1, not {probability}"
        )),
    }
}

/// A ring, which keeps the graph connected, and chords that random swaps have mixed.
fn regular(wanted: usize, nodes: usize, stream: &mut Stream) -> Result<Topology, String> {
    if wanted < 2.min(nodes - 1) {
        return Err(format!(
            "graph.degree is {wanted}, which cannot connect {nodes} nodes; set it to 2 or more"
        ));
    }
    let degree = wanted.min(nodes - 1);
    within_limit(nodes * degree / 2)?;
    let ring = circulant(nodes, [1]);
    let mut chords = circulant(nodes, 2..=degree / 2);
    if degree % 2 == 1 {
        chords.extend((0..nodes / 2).map(|node| (node, node + nodes / 2)));
    }
    let mut edges: HashSet<_> = ring.iter().chain(&chords).copied().collect();
    for _ in 0..(10 * chords.len()).min(MAX_EDGES) {
        let [first, second] = [(); 2].map(|()| stream.random_range(0..chords.len()));
        let ((a, b), (c, d)) = (chords[first], chords[second]);
        let (c, d) = if stream.random() { (c, d) } else { (d, c) };
        let swapped = [ordered(a, c), ordered(b, d)];
        if a != c && b != d && !swapped.iter().any(|edge| edges.contains(edge)) {
            edges.remove(&chords[first]);
            edges.remove(&chords[second]);
            edges.extend(swapped);
            [chords[first], chords[second]] = swapped;
        }
    }
    let note = (nodes * degree % 2 == 1).then(|| {
        format!("{nodes} nodes cannot all have {degree} neighbours, so the last has one fewer")
    });
    let graph = Adjacency::unweighted(nodes, edges);
    Ok(Topology::generated(graph, note))
}
